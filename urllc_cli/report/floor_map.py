"""The floor, with each device coloured by its loss. It loads Matplotlib, so import it late."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, NullFormatter

from urllc_cli.output.plots import rate_tick
from urllc_cli.report.charts import Chart, label
from urllc_env.arrays import Floats
from urllc_env.evaluation.explain.devices import DeviceResults
from urllc_env.evaluation.traffic_result import WEAKEST_DEVICES, NetworkResult

_WIDTH = 8.4  # inches
_MOST_NAMED_STATIONS = 24
_MOST_DRAWN_AS_SHAPES = 600
"""More devices are drawn as pixels, which keeps the files small."""
_MOST_DECADES = 6
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def mapped_drop(results: Sequence[NetworkResult]) -> int | None:
    """That of the first method's weakest device. None if no device there has a position."""
    devices = results[0].devices
    assert devices is not None
    drop = int(devices.drop[devices.weakest(1)[0]])
    is_placed = np.isfinite(devices.position[devices.drop == drop]).all(axis=1)
    return drop if is_placed.any() else None


def map_chart(results: Sequence[NetworkResult], drop: int) -> Chart:
    """A panel for each method, all on one scale of colours."""
    by_method = {own.method: own.devices for own in results if own.devices is not None}
    losses = np.concatenate([own.miss_rate[own.drop == drop] for own in by_method.values()])
    scale = ScalarMappable(_decades(losses), _colours())
    first = next(iter(by_method.values()))
    width, depth = np.nanmax(first.position, axis=0) - np.nanmin(first.position, axis=0) + 1
    columns = min(len(by_method), 2)
    rows = math.ceil(len(by_method) / columns)
    height = (_WIDTH - 1.6) / columns * float(np.clip(depth / width, 0.3, 0.9)) + 0.6
    figure = Figure(figsize=(_WIDTH, 0.4 + rows * height), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, (method, devices) in zip(panels, by_method.items(), strict=False):
        _draw_floor(axes, devices, drop, scale, size=1 / columns)
        axes.set_title(label(method), loc="left", fontsize="medium")
    for axes in panels[len(by_method) :]:
        axes.remove()
    if losses.any():
        bar = figure.colorbar(scale, ax=figure.axes, label="a device's packet loss", aspect=30)
        bar.ax.yaxis.set_major_formatter(FuncFormatter(rate_tick))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    names = ("drop", "device", "station", "x", "y", "miss_rate", "low95", "high95")
    data = []
    for method, devices in by_method.items():
        table = devices.columns()
        data.append({"method": method} | {key: table[key][devices.drop == drop] for key in names})
    return Chart("map", figure, data)


def _decades(losses: Floats) -> LogNorm:
    lost = losses[losses > 0] if losses.any() else np.ones(1)
    top = math.ceil(math.log10(lost.max()))
    bottom = int(np.clip(math.floor(math.log10(lost.min())), top - _MOST_DECADES, top - 1))
    return LogNorm(10.0**bottom, 10.0**top, clip=True)


def _colours() -> ListedColormap:
    """From light to dark, so that they also read in grey."""
    return ListedColormap(colormaps["inferno_r"](np.linspace(0.08, 0.85, 64)))


def _draw_floor(
    axes: Axes, devices: DeviceResults, drop: int, scale: ScalarMappable, size: float
) -> None:
    is_here = devices.drop == drop
    count = int(is_here.sum())
    area = size * float(np.clip(12_000 / count, 9, 90))
    as_pixels = count > _MOST_DRAWN_AS_SHAPES
    x, y = devices.position[is_here & (devices.miss_rate == 0)].T
    axes.scatter(x, y, 0.6 * area, "white", edgecolors="0.6", lw=0.5, rasterized=as_pixels)
    # The worst are drawn last, and so on top.
    order = devices.weakest(len(devices))[::-1]
    losing = order[is_here[order] & (devices.miss_rate[order] > 0)]
    x, y = devices.position[losing].T
    colours = scale.to_rgba(devices.miss_rate[losing]) if len(losing) else None
    axes.scatter(x, y, area, colours, edgecolors="0.3", lw=0.3, rasterized=as_pixels)

    stations = devices.stations[drop]
    x, y = np.array(list(stations.values())).T
    axes.scatter(x, y, 70 * size + 20, "#0077bb", marker="^", edgecolors="white", lw=0.6)
    for name, place in stations.items() if len(stations) <= _MOST_NAMED_STATIONS else ():
        _write(axes, label(name), place, (0, -13), color="#005588", ha="center")
    for rank, device in enumerate(devices.weakest(WEAKEST_DEVICES), start=1):
        if is_here[device] and devices.miss_rate[device] > 0:
            _write(axes, f"#{rank}", tuple(devices.position[device]), (4, 4), weight="bold")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)


def _write(
    axes: Axes, text: str, place: tuple[float, ...], offset: tuple[int, int], **style: str
) -> None:
    if np.isfinite(place).all():
        x, y = place
        note = axes.annotate(text, (x, y), offset, textcoords="offset points", fontsize="x-small")
        note.set(path_effects=_HALO, in_layout=False, **style)
