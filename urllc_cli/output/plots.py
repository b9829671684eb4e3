"""Plots of results. Import this module late: it loads Matplotlib."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from urllc_cli.output.tables import Row, estimate_in
from urllc_env.arrays import Floats
from urllc_env.storage import atomic_file

_AXIS_LABELS = {
    "num_users": "candidate users $K$",
    "num_antennas": "antennas $N_t$",
    "blocklength": "blocklength $n$",
    "error_prob": r"error probability $\epsilon$",
    "snr_db": "SNR (dB)",
    "csi_error_db": "estimation error (dB)",
    "speed": "speed (m/s)",
    "arrival_rate": "load (packets per slot and user)",
}
_MARKERS, _DASHES = "osD^vP*X<>", ("-", "--", "-.", ":")
_LONGEST_BESIDE, _LEGEND_ROW_INCHES = 24, 0.2


def new_figure(panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7 if panels == 1 else 4.2 * panels, 4.2), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def add_legend(figure: Figure) -> None:
    """Beside the plot, or under it where the labels would leave the plot no room."""
    labels = figure.axes[0].get_legend_handles_labels()[1]
    if (longest := max(map(len, labels))) <= _LONGEST_BESIDE:
        figure.legend(loc="outside right upper", frameon=False)
        return
    columns = 2 if longest <= 60 else 1
    rows = -(-len(labels) // columns)
    figure.set_size_inches(9, figure.get_figheight() + _LEGEND_ROW_INCHES * rows)
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize="small")


def as_text(label: str) -> str:
    """Matplotlib reads dollars as mathematics, and hides labels that start with an underscore."""
    return ("\u200b" if label.startswith("_") else "") + label.replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def draw_sweep(axes: Axes, rows: Sequence[Row], fields: Sequence[str]) -> None:
    """Against the first field, one line for each method and value of the other fields.

    Miss rates get a logarithmic axis, on which no miss is a triangle under its upper limit.
    """
    traffic = "miss_rate" in rows[0]
    metric, scale = ("miss_rate", 100) if traffic else ("mean_served", 1)
    unproven = {row["method"] for row in rows if row.get("unproven")}
    trusting = {row["method"] for row in rows if row.get("trusts_estimate")}
    lines = defaultdict(list)
    for row in rows:
        name = row["method"] + (" (not proven)" if row["method"] in unproven else "")
        name += " (takes the estimate as true)" * (row["method"] in trusting)
        lines[", ".join([name, *(f"{key}={row[key]}" for key in fields[1:])])].append(row)
    values = [row[fields[0]] for row in rows]
    numeric = not any(isinstance(value, str) for value in values)
    seen, lows, highs = _figures(rows, metric) * scale
    is_log = traffic and bool(np.all((seen > 0) | (highs > 0)))
    floor = _log_floor(seen, lows, highs) if is_log else 0
    methods = list(dict.fromkeys(row["method"] for row in rows))
    drawn: Counter[str] = Counter()
    for (label, points), marker in zip(lines.items(), cycle(_MARKERS)):
        style: dict[str, str] = {"marker": marker}
        # With few lines a method, each keeps its colour and the other fields set the dashes.
        if 1 < len(methods) < len(lines) <= len(_DASHES) * len(methods):
            number, dashes = methods.index(method := points[0]["method"]), _DASHES[drawn[method]]
            style = {
                "marker": _MARKERS[number % len(_MARKERS)],
                "color": f"C{number}",
                "ls": dashes,
            }
            drawn[method] += 1
        points.sort(key=lambda row: row[fields[0]] if numeric else 0)
        x = [row[fields[0]] if numeric else as_text(str(row[fields[0]])) for row in points]
        _draw_line(axes, x, _figures(points, metric) * scale, floor, as_text(label), **style)
        if not traffic and points[0]["method"] in trusting:
            believed = [row["mean_claimed"] or row["mean_served"] for row in points]
            colour, title = axes.containers[-1][0].get_color(), f"{points[0]['method']} believes"
            axes.plot(x, believed, linestyle="--", color=colour, label=as_text(title))
    if numeric and min(values) > 0 and max(values) >= 100 * min(values):
        axes.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if is_log:
        _use_log_scale(axes, floor, np.fmax(seen, highs).max())
    axes.set_xlabel(_AXIS_LABELS.get(fields[0], fields[0].replace("_", " ")))
    axes.set_ylabel("packets missed (%)" if traffic else "users served")
    axes.grid(alpha=0.3)
    notes = {
        "▼ no miss seen, dotted to its upper limit": is_log and not seen.all(),
        "no bar: one cluster, so no interval": np.isnan(highs).any(),
    }
    axes.set_title("; ".join(note for note in notes if notes[note]), loc="left", fontsize="small")
    if any("clusters" not in row for row in rows):
        warnings.warn(
            "some cells were stored with Student's intervals over all instances, which are too "
            "narrow for rare events and shared drops; for others, sweep into another --out",
            stacklevel=2,
        )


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
        x, np.where(unseen, np.nan, values), [values - lows, highs - values],
        markerfacecolor="none", capsize=3, label=label, **style,
    )  # fmt: skip
    if unseen.any():
        *_, (bars,) = axes.errorbar(
            x, np.where(unseen, floor, np.nan), [0 * highs, highs - floor], linestyle="none",
            marker="v", capsize=3, color=line.get_color(),
        )  # fmt: skip
        bars.set_linestyle(":")


def _log_floor(values: Floats, lows: Floats, highs: Floats) -> float:
    """A lower limit may lie decades below everything else, so it may run off the axis."""
    least = np.where(values > 0, values, highs).min()
    return float(max(np.fmin.reduce(lows, initial=least), least / 4))


def _use_log_scale(axes: Axes, bottom: float, top: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(bottom / 1.2, top * 1.2)
    axes.yaxis.set_major_formatter("{x:g}")
    if top < 10 * bottom:
        axes.yaxis.set_minor_formatter("{x:g}")


def draw_convergence(axes: Axes, courses: Sequence[Sequence[float]]) -> None:
    for course in courses:
        axes.plot(np.arange(len(course)), course, marker=".", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=r"iteration $\tau$", ylabel=r"objective $\varsigma$ of problem (13)")
    axes.grid(alpha=0.3)
