"""The report's figures, each with its data. Import this module late: it loads Matplotlib."""

import io
import warnings
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from urllc_cli.output.plots import add_legend, as_text, new_figure, rate_tick
from urllc_cli.output.table_files import columns_as_csv
from urllc_cli.report.words import CAUSES
from urllc_env.evaluation.traffic_result import NetworkResult

_DASHES = ("-", "--", "-.", ":")
_CAUSE_COLOURS = ("#332288", "#bbbbbb", "#44aa99", "#cc6677", "#ddcc77")
_SINR_TAIL = 1e-6
_LONGEST_LABEL = 40


class Chart(NamedTuple):
    name: str
    """Of its files."""
    figure: Figure
    data: list[dict[str, Any]]
    """As `columns_as_csv` takes it."""

    def as_bytes(self, form: str) -> bytes:
        """As "svg", "pdf" or "png", or its data as "csv"."""
        if form == "csv":
            return columns_as_csv(self.data).encode()
        file = io.BytesIO()
        with warnings.catch_warnings():
            # A name in another script shows as boxes in a figure. The page's tables have it whole.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.figure.savefig(file, format=form, dpi=160)
        return file.getvalue()


def label(name: str) -> str:
    """A user's name for a figure, where a long one would leave no room."""
    shown = "".join(char if char.isprintable() else " " for char in name)
    return as_text(shown if len(shown) <= _LONGEST_LABEL else shown[: _LONGEST_LABEL - 1] + "…")


def latency_chart(results: Sequence[NetworkResult], *, has_frame: bool) -> Chart:
    """The share of all packets that have not arrived by each time. It ends at the loss."""
    figure, (axes,) = new_figure()
    unit = "ms" if has_frame else "slots"
    data: list[dict[str, Any]] = []
    for result, dashes in zip(results, cycle(_DASHES)):
        histogram = result.delay_histogram
        assert histogram is not None
        times = histogram.edges[:-1]
        later = result.miss_rate + (1 - result.miss_rate) * histogram.ccdf[1:]
        times, later = np.append(0, times), np.append(1, later)
        data.append({"method": result.method, f"latency_{unit}": times, "ccdf": later})
        shown = np.append(later, later[-1])
        ends = np.append(times, histogram.edges[-1])
        axes.step(ends, shown, dashes, where="post", label=label(result.method))
    least = min(part["ccdf"].min(where=part["ccdf"] > 0, initial=0.1) for part in data)
    if (target := results[0].target) is not None:
        axes.axhline(target, color="black", linewidth=0.7, linestyle="--", label="target")
        least = min(least, target)
    axes.set_ylim(least / 3, 1.5)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(rate_tick))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if not has_frame:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=f"latency ({unit})", ylabel="share of packets that take longer (CCDF)")
    axes.grid(alpha=0.3)
    add_legend(figure)
    return Chart("latency", figure, data)


def sinr_chart(results: Sequence[NetworkResult]) -> Chart:
    figure, (axes,) = new_figure()
    data = []
    for result, dashes in zip(results, cycle(_DASHES)):
        histogram = result.sinr_histogram
        assert histogram is not None
        levels, below = histogram.edges, histogram.cdf
        data.append({"method": result.method, "sinr_db": levels, "cdf": below})
        is_inside = (below > _SINR_TAIL) & (np.roll(below, 1) < 1 - _SINR_TAIL)
        axes.plot(levels[is_inside], below[is_inside], dashes, label=label(result.method))
    axes.set(xlabel="true SINR of a beam in a block (dB)", ylabel="share of beams below (CDF)")
    axes.set_ylim(0, 1.02)
    axes.grid(alpha=0.3)
    add_legend(figure)
    return Chart("sinr", figure, data)


def methods_chart(results: Sequence[NetworkResult]) -> Chart:
    """Each method's loss with its interval, beside the shares of its causes."""
    figure = Figure(figsize=(8.4, 1.5 + 0.36 * len(results)), layout="constrained")
    by_loss, by_cause = figure.subplots(1, 2, sharey=True)
    names = ("miss_rate", "low95", "high95")
    figures = np.array([[getattr(own, name) for name in names] for own in results], np.float64)
    losses, lows, highs = figures.T
    places = np.arange(len(results))
    target = results[0].target
    shown = np.append(figures[:, ::2], target or np.nan)
    left = shown.min(where=shown > 0, initial=0.1) / 5
    by_loss.hlines(places, np.maximum(lows, left), highs)
    by_loss.plot(np.where(losses > 0, losses, np.nan), places, "o")
    if target is not None:
        by_loss.axvline(target, color="black", linewidth=0.7, linestyle="--")
    by_loss.set_xlim(left, min(3 * shown.max(where=shown > 0, initial=10 * left), 1.2))
    by_loss.set(xscale="log", xlabel="packet loss, with its 95 % interval")
    by_loss.xaxis.set_major_formatter(FuncFormatter(rate_tick))
    by_loss.xaxis.set_minor_formatter(NullFormatter())
    by_loss.set_yticks(places, [label(own.method) for own in results])
    by_loss.set_ylim(len(results) - 0.4, -0.6)
    by_loss.grid(alpha=0.3, axis="x")

    shares = {name: np.array([(own.causes or {})[name] for own in results]) for name in CAUSES}
    so_far = np.zeros(len(results))
    for (name, share), colour in zip(shares.items(), _CAUSE_COLOURS, strict=True):
        by_cause.barh(places, 100 * share, 0.6, 100 * so_far, color=colour, label=CAUSES[name][0])
        so_far += share
    by_cause.set(xlim=(0, 100), xlabel="causes, in % of the lost packets")
    figure.legend(loc="outside lower center", ncols=len(CAUSES), frameon=False, fontsize="small")
    methods = np.array([own.method for own in results])
    data = {"method": methods, **dict(zip(names, figures.T, strict=True)), **shares}
    return Chart("methods", figure, [data])
