"""Plots of results. Import this module late: it loads Matplotlib."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from urllc_cli.output.axes import axis_of
from urllc_cli.output.figures import short_rate
from urllc_cli.output.tables import Row, estimate_in
from urllc_env.arrays import Floats
from urllc_env.evaluation.verdicts import MEETS
from urllc_env.storage import atomic_file

_MARKERS = "osD^vP*X<>"
_DASHES = ("-", "--", "-.", ":")
_LONGEST_BESIDE = 24  # characters of a label in a legend beside the plot
_LONGEST_IN_TWO_COLUMNS = 60
_LEGEND_ROW_INCHES = 0.2


def new_figure(panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7 if panels == 1 else 4.2 * panels, 4.2), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def add_legend(figure: Figure) -> None:
    """Beside the plot, or under it where the labels would leave the plot no room."""
    labels = figure.axes[0].get_legend_handles_labels()[1]
    if (longest := max(map(len, labels))) <= _LONGEST_BESIDE:
        figure.legend(loc="outside right upper", frameon=False)
        return
    columns = 2 if longest <= _LONGEST_IN_TWO_COLUMNS else 1
    rows = math.ceil(len(labels) / columns)
    figure.set_size_inches(9, figure.get_figheight() + _LEGEND_ROW_INCHES * rows)
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize="small")


def as_text(label: str) -> str:
    """Matplotlib reads dollars as mathematics, and hides labels that start with an underscore."""
    return ("\u200b" if label.startswith("_") else "") + label.replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def draw_sweep(
    axes: Axes, rows: Sequence[Row], fields: Sequence[str], targets: Collection[float] = ()
) -> None:
    """Against the first field, one line for each method and value of the other fields.

    Miss rates get a logarithmic axis, on which no miss is a triangle under its upper limit.
    Each of the `targets` is a dashed line, and a point that meets its own is filled.
    """
    traffic = "miss_rate" in rows[0]
    metric = "miss_rate" if traffic else "mean_served"
    trusting = {row["method"] for row in rows if row.get("trusts_estimate")}
    lines = _lines(rows, fields[1:], trusting)
    values = [row[fields[0]] for row in rows]
    numeric = not any(isinstance(value, str) for value in values)
    axis = axis_of(fields[0], rows[0])
    seen, lows, highs = _figures(rows, metric)
    is_log = traffic and bool(np.all((seen > 0) | (highs > 0)))
    floor = min([_log_floor(seen, lows, highs), *(x / 2 for x in targets)]) if is_log else 0
    styles = _styles([points[0]["method"] for points in lines.values()])
    for (label, points), style in zip(lines.items(), styles, strict=True):
        points.sort(key=lambda row: row[fields[0]] if numeric else 0)
        x = [row[fields[0]] for row in points]
        x = [value / axis.unit if numeric else as_text(str(value)) for value in x]
        _draw_line(axes, x, _figures(points, metric), floor, as_text(label), **style)
        if is_met := [row.get("verdict") == MEETS for row in points if targets]:
            _fill(axes, np.where(is_met, x, np.nan), np.fmax(_figures(points, metric)[0], floor))
        if not traffic and points[0]["method"] in trusting:
            believed = [row["mean_claimed"] or row["mean_served"] for row in points]
            colour = axes.containers[-1][0].get_color()
            title = f"{points[0]['method']} believes"
            axes.plot(x, believed, linestyle="--", color=colour, label=as_text(title))
    if numeric and min(values) > 0 and max(values) >= 100 * min(values):
        axes.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if is_log:
        _use_log_scale(axes, floor, max([np.fmax(seen, highs).max(), *targets]))
    for target in targets:
        axes.axhline(target, color="black", linewidth=0.7, linestyle="--")
    if traffic:
        axes.yaxis.set_major_formatter(FuncFormatter(rate_tick))
    axes.set_xlabel(axis.label)
    axes.set_ylabel("packet loss" if traffic else "users served")
    axes.grid(alpha=0.3)
    notes = {
        "▼ no miss seen, dotted to its upper limit": is_log and not seen.all(),
        "● meets the target": targets and any(row.get("verdict") == MEETS for row in rows),
        "no bar: one cluster, so no interval": np.isnan(highs).any(),
    }
    axes.set_title("; ".join(note for note in notes if notes[note]), loc="left", fontsize="small")
    if any("clusters" not in row for row in rows):
        warnings.warn(
            "some cells were stored with Student's intervals over all instances, which are too "
            "narrow for rare events and shared drops; for others, sweep into another --out",
            stacklevel=2,
        )


def _lines(rows: Sequence[Row], fields: Sequence[str], trusting: set[str]) -> dict[str, list[Row]]:
    """The rows of each line, by its label: a method, and its values of `fields`."""
    unproven = {row["method"] for row in rows if row.get("unproven")}
    lines = defaultdict(list)
    for row in rows:
        name = row["method"]
        if row["method"] in unproven:
            name += " (not proven)"
        if row["method"] in trusting:
            name += " (takes the estimate as true)"
        lines[", ".join([name, *(f"{key}={row[key]}" for key in fields)])].append(row)
    return lines


def _styles(method_of_line: Sequence[str]) -> Iterator[dict[str, str]]:
    """With few lines a method, each keeps its colour and the other fields set the dashes."""
    methods = list(dict.fromkeys(method_of_line))
    by_method = 1 < len(methods) < len(method_of_line) <= len(_DASHES) * len(methods)
    drawn: Counter[str] = Counter()
    for method, marker in zip(method_of_line, cycle(_MARKERS)):
        if not by_method:
            yield {"marker": marker}
            continue
        number = methods.index(method)
        yield {
            "marker": _MARKERS[number % len(_MARKERS)],
            "color": f"C{number}",
            "ls": _DASHES[drawn[method] % len(_DASHES)],
        }
        drawn[method] += 1


def _figures(rows: Sequence[Row], metric: str) -> Floats:
    """(3, rows) values, lower limits and upper limits, with NaN for no limit."""
    return np.array([estimate_in(row, metric) for row in rows], np.float64).T


def _draw_line(
    axes: Axes, x: Sequence[Any], figures: Floats, floor: float, label: str, **style: Any
) -> None:
    """Values below `floor`, which a logarithmic axis cannot show, stand on it."""
    values, lows, highs = figures
    unseen = values < floor
    line, *_ = axes.errorbar(
        x,
        np.where(unseen, np.nan, values),
        [values - lows, highs - values],
        markerfacecolor="none",
        capsize=3,
        label=label,
        **style,
    )
    if unseen.any():
        *_, (bars,) = axes.errorbar(
            x,
            np.where(unseen, floor, np.nan),
            [0 * highs, highs - floor],
            linestyle="none",
            marker="v",
            capsize=3,
            color=line.get_color(),
        )
        bars.set_linestyle(":")


def _fill(axes: Axes, x: Floats, y: Floats) -> None:
    """A dot on these points of the last line. NaN in `x` leaves one out."""
    axes.plot(x, y, "o", markersize=5, color=axes.containers[-1][0].get_color())


def _log_floor(values: Floats, lows: Floats, highs: Floats) -> float:
    """A lower limit may lie decades below everything else, so it may run off the axis."""
    least = np.where(values > 0, values, highs).min()
    return float(max(np.fmin.reduce(lows, initial=least), least / 4))


def _use_log_scale(axes: Axes, bottom: float, top: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(bottom / 1.2, top * 1.2)
    if top < 10 * bottom:
        axes.yaxis.set_minor_formatter(FuncFormatter(rate_tick))


def rate_tick(value: float, position: int | None) -> str:
    return short_rate(value)


def draw_convergence(axes: Axes, courses: Sequence[Sequence[float]]) -> None:
    for course in courses:
        axes.plot(np.arange(len(course)), course, marker=".", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=r"iteration $\tau$", ylabel=r"objective $\varsigma$ of problem (13)")
    axes.grid(alpha=0.3)
