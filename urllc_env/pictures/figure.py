"""A scene as a Matplotlib figure. No window or pyplot state is involved."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.physics.packets import ERROR_PROB
from urllc_env.pictures.floor import floor_figure
from urllc_env.pictures.grid import band_figure
from urllc_env.pictures.scene import AnyScene, BandScene, NetworkScene, Scene, decibels

_SERVED, _UNSERVED, _DUE = "#0072b2", "#d0d0d0", "#d55e00"
_MOST_LABELS = 16


def as_figure(scene: AnyScene) -> Figure:
    if isinstance(scene, NetworkScene):
        return floor_figure(scene)
    if isinstance(scene, BandScene):
        return band_figure(scene)
    widths = {"cell": 4.0, "sinr": 5.2, "error": 3.2, "power": 0.4, "queue": 2.4}
    if scene.error_probability is None:
        del widths["error"]
    if scene.positions is None:
        del widths["cell"]
    if scene.queue is None:
        del widths["queue"]
    # Whole multiples of 16 pixels, which video encoders ask for.
    figure = Figure(figsize=(sum(widths.values()), 4.8), dpi=80, layout="constrained")
    all_axes = figure.subplots(1, len(widths), width_ratios=list(widths.values()))
    panels = dict(zip(widths, all_axes, strict=True))
    if scene.positions is not None:
        _draw_cell(panels["cell"], scene.positions, scene.served)
    _draw_sinr(panels["sinr"], scene)
    if scene.error_probability is not None and scene.problem.packets is not None:
        promised = scene.problem.packets[:, ERROR_PROB]
        _draw_errors(panels["error"], scene.error_probability, promised, scene.served)
    _draw_power(panels["power"], scene.power / scene.problem.power)
    if scene.queue is not None and scene.missed is not None:
        _draw_queues(panels["queue"], scene.queue, scene.missed)
    handles = [
        Patch(color=_SERVED, label="served: SINR"),
        Patch(color=_UNSERVED, label="not served: SNR if alone"),
        Line2D([], [], color="black", label="target"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(scene.headline)
    return figure


def as_pixels(scene: AnyScene) -> NDArray[np.uint8]:
    """(height, width, 3)."""
    canvas = FigureCanvasAgg(as_figure(scene))
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]


def _draw_cell(axes: Axes, positions: Complexes, served: Bools) -> None:
    for position in positions[served]:
        axes.plot([0, position.real], [0, position.imag], color=_SERVED, linewidth=1, zorder=0)
    few = len(positions) <= _MOST_LABELS
    groups = [(~served, _UNSERVED, "black", few), (served, _SERVED, "white", True)]
    for layer, (members, colour, ink, labelled) in enumerate(groups, start=1):
        spots = positions[members]
        axes.scatter(spots.real, spots.imag, 190 if labelled else 40, colour, zorder=layer)
        style = {"ha": "center", "va": "center_baseline", "size": 9, "color": ink, "zorder": layer}
        for user, spot in zip(np.flatnonzero(members), spots, strict=True) if labelled else ():
            axes.text(spot.real, spot.imag, str(user), style)
    axes.scatter([0], [0], 90, "black", marker="^")
    reach = 1.12 * max(float(np.abs(positions).max()), 1.0)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="metres from the base station")


def _draw_sinr(axes: Axes, scene: Scene) -> None:
    users, targets = np.arange(scene.problem.num_users), decibels(scene.problem.sinr_targets)
    levels = decibels(np.where(scene.served, scene.sinr, scene.problem.snr))
    floor = min(0.0, float(targets.min()) - 3)
    colours = np.where(scene.served, _SERVED, _UNSERVED).tolist()
    axes.bar(users, np.fmax(levels - floor, 0), bottom=floor, color=colours)
    axes.hlines(targets, users - 0.47, users + 0.47, color="black")
    axes.xaxis.set_major_locator(MaxNLocator(_MOST_LABELS + 1, integer=True, min_n_ticks=1))
    axes.set(xlabel="user", ylabel="dB", xlim=(-0.6, len(users) - 0.4))


def _draw_errors(axes: Axes, errors: Floats, promised: Floats, served: Bools) -> None:
    """Errors far below the promise stand on the floor."""
    users, floor = np.arange(len(errors)), promised.min() * 1e-6
    axes.set(yscale="log", ylim=(floor / 2, 1), xlim=(-0.6, len(users) - 0.4))
    axes.scatter(users[served], np.maximum(errors[served], floor), color=_SERVED)
    axes.hlines(promised, users - 0.47, users + 0.47, color="black")
    axes.xaxis.set_major_locator(MaxNLocator(_MOST_LABELS // 2 + 1, integer=True, min_n_ticks=1))
    axes.set(xlabel="user", ylabel="mean error probability")


def _draw_power(axes: Axes, share: float) -> None:
    axes.bar([0], [100 * share], width=1, color=_SERVED)
    axes.set(xticks=[], xlim=(-0.5, 0.5), ylim=(0, 100), ylabel="power used (%)")


def _draw_queues(axes: Axes, queue: Bools, missed: Ints) -> None:
    num_users, depth = queue.shape
    users, waits = np.nonzero(queue)
    size = min(150, 9000 / max(num_users, depth) ** 1.5)
    axes.scatter(waits + 1, users, size, np.where(waits, "#555555", _DUE).tolist(), marker="s")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(_MOST_LABELS // 2 + 1, integer=True, min_n_ticks=1))
    axes.set(xlim=(0.4, depth + 0.6), ylim=(num_users - 0.4, -0.6), ylabel="user")
    axes.set(xlabel="queued packets: slots left")
    if num_users <= _MOST_LABELS:
        counts = axes.secondary_yaxis("right")
        counts.set_ticks(range(num_users), [str(count) for count in missed])
        counts.set_ylabel("packets missed so far")
