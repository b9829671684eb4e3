"""A network's floor, and who is on which block, as a Matplotlib figure."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.pictures.scene import NetworkScene, decibels

_MISSED = "#d00000"
_RED_OF_TAB10 = 3
_DARKEST_DB = -30
_MOST_STATION_TICKS = 24
_MOST_STATION_LABELS = 40


def floor_figure(scene: NetworkScene) -> Figure:
    """The floor is left out unless some device has a position."""
    figure = Figure(figsize=(9.6, 8), dpi=80, layout="constrained")
    devices = _places(scene.drop.positions, len(scene.station_of))
    shown = scene.is_device & np.isfinite(devices)
    if shown.any():
        floor, grid = figure.subplots(2, height_ratios=(3, 1))
        _draw_floor(floor, scene, devices, shown)
    else:
        grid = figure.subplots()
    _draw_grid(figure, grid, scene)
    figure.suptitle(scene.headline)
    return figure


def _places(positions: Complexes | None, count: int) -> Complexes:
    """(count,) x + iy in metres, and NaN where unknown."""
    if positions is None:
        return np.full(count, complex(np.nan, np.nan))
    return np.asarray(positions, np.complex128)


def _draw_grid(figure: Figure, axes: Axes, scene: NetworkScene) -> None:
    """A column for each device and a row for each block."""
    image = axes.imshow(
        decibels(scene.shares[:, scene.is_device]),
        cmap="viridis",
        aspect="auto",
        interpolation="nearest",
        vmin=_DARKEST_DB,
        vmax=0,
    )
    figure.colorbar(image, ax=axes, label="share of the budget (dB)", extend="min")
    stations, sizes = np.unique(scene.station_of[scene.is_device], return_counts=True)
    right_edges = np.cumsum(sizes) - 0.5
    for edge in right_edges[:-1]:
        axes.axvline(edge, color="black", linewidth=0.8)
    for column in np.flatnonzero(scene.just_missed[scene.is_device]):
        axes.axvspan(column - 0.5, column + 0.5, color=_MISSED, alpha=0.25, linewidth=0)
    named = slice(None, None, math.ceil(len(stations) / _MOST_STATION_TICKS))
    axes.set_xticks((right_edges - sizes / 2)[named], stations[named].astype(str))
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.set(xlabel="users, by station", ylabel="block")


def _draw_floor(axes: Axes, scene: NetworkScene, places: Complexes, shown: Bools) -> None:
    """`places` (U,) are drawn where `shown` (U,), each in its station's colour."""
    # Red is kept for the misses.
    palette = np.delete(colormaps["tab10"](np.arange(10)), _RED_OF_TAB10, axis=0)
    colours = palette[np.arange(scene.num_stations) % len(palette)]
    stations = _places(scene.drop.station_positions, scene.num_stations)
    devices = places[shown]
    homes = scene.station_of[shown]
    sent = scene.sent_to[shown]
    size = float(np.clip(2400 / len(devices), 8, 40))

    linked = sent & np.isfinite(stations[homes])
    ends = np.stack([devices, stations[homes]], axis=1)[linked]
    links = list(np.stack([ends.real, ends.imag], axis=2))
    axes.add_collection(LineCollection(links, colors=colours[homes[linked]], linewidths=1))
    fills = np.where(sent[:, None], colours[homes], 1)  # 1 is white
    edges = colours[homes].tolist()
    axes.scatter(devices.real, devices.imag, size, fills, edgecolors=edges, zorder=2)
    _draw_stations(axes, stations, colours)
    axes.scatter([], [], 40, "white", edgecolors="gray", label="device")
    axes.scatter([], [], 40, "gray", label="sent to")

    ever = devices[scene.missed[shown] > 0]
    now = devices[scene.just_missed[shown] > 0]
    axes.scatter(ever.real, ever.imag, 4 * size, "none", edgecolors=_MISSED, label="has missed")
    axes.scatter(now.real, now.imag, 3 * size, _MISSED, marker="x", zorder=4, label="missed now")
    axes.set(aspect="equal", adjustable="datalim", xlabel="metres", ylabel="metres")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_stations(axes: Axes, stations: Complexes, colours: Floats) -> None:
    known = np.flatnonzero(np.isfinite(stations))
    if not known.size:
        return
    x, y = stations[known].real, stations[known].imag
    axes.scatter(x, y, 150, colours[known], marker="^", edgecolors="black", zorder=3)
    axes.scatter([], [], 80, "gray", marker="^", edgecolors="black", label="station")
    if len(known) <= _MOST_STATION_LABELS:
        for number, place in zip(known, zip(x, y, strict=True), strict=True):
            axes.annotate(str(number), place, (8, 4), textcoords="offset points")
