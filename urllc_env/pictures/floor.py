"""A network's floor, and who is on which block, as a Matplotlib figure."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from urllc_env.arrays import Complexes
from urllc_env.pictures.scene import NetworkScene, decibels

_MISSED = "#d00000"
_DARKEST_DB = -30


def floor_figure(scene: NetworkScene) -> Figure:
    figure = Figure(figsize=(9.6, 8), dpi=80, layout="constrained")
    if scene.drop.positions is None or scene.drop.station_positions is None:
        grid = figure.subplots()
    else:
        floor, grid = figure.subplots(2, height_ratios=(3, 1))
        _draw_floor(
            floor, scene, np.asarray(scene.drop.positions), np.asarray(scene.drop.station_positions)
        )
    image = grid.imshow(
        decibels(scene.shares),
        cmap="viridis",
        aspect="auto",
        interpolation="nearest",
        vmin=_DARKEST_DB,
        vmax=0,
    )
    figure.colorbar(image, ax=grid, label="share of the budget (dB)", extend="min")
    stations = np.arange(scene.station_of[-1] + 1)
    each = len(scene.station_of) // len(stations)
    for edge in stations[1:] * each - 0.5:
        grid.axvline(edge, color="black", linewidth=0.8)
    for user in np.flatnonzero(scene.just_missed):
        grid.axvspan(user - 0.5, user + 0.5, color=_MISSED, alpha=0.25, linewidth=0)
    named = stations[:: -(-len(stations) // 24)]
    grid.set_xticks(named * each + (each - 1) / 2, named.astype(str))
    grid.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    grid.set(xlabel="users, by station", ylabel="block")
    figure.suptitle(scene.headline)
    return figure


def _draw_floor(axes: Axes, scene: NetworkScene, users: Complexes, stations: Complexes) -> None:
    # Red is kept for the misses.
    palette = np.delete(colormaps["tab10"](np.arange(10)), 3, axis=0)
    colours = palette[np.arange(len(stations)) % len(palette)]
    sent = np.asarray(scene.shares.any(axis=0))
    own, size = colours[scene.station_of], float(np.clip(2400 / len(users), 8, 40))
    ends = np.stack([users, stations[scene.station_of]], axis=1)[sent]
    axes.add_collection(
        LineCollection(
            list(np.stack([ends.real, ends.imag], axis=2)), colors=own[sent], linewidths=1
        )
    )
    axes.scatter(
        users.real,
        users.imag,
        size,
        np.where(sent[:, None], own, 1),
        edgecolors=own.tolist(),
        zorder=2,
    )
    axes.scatter(
        stations.real, stations.imag, 150, colours, marker="^", edgecolors="black", zorder=3
    )
    for number, place in enumerate(stations if len(stations) <= 40 else ()):
        axes.annotate(str(number), (place.real, place.imag), (8, 4), textcoords="offset points")
    ever, now = users[scene.missed > 0], users[scene.just_missed > 0]
    axes.scatter([], [], 80, "gray", marker="^", edgecolors="black", label="station")
    axes.scatter([], [], 40, "white", edgecolors="gray", label="device")
    axes.scatter([], [], 40, "gray", label="sent to")
    axes.scatter(ever.real, ever.imag, 4 * size, "none", edgecolors=_MISSED, label="has missed")
    axes.scatter(now.real, now.imag, 3 * size, _MISSED, marker="x", zorder=4, label="missed now")
    axes.set(aspect="equal", adjustable="datalim", xlabel="metres", ylabel="metres")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
