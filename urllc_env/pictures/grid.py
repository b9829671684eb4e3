"""A band's grid of blocks and users as a Matplotlib figure."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from urllc_env.pictures.scene import BandScene, decibels

_SERVED = "#d55e00"


def band_figure(scene: BandScene) -> Figure:
    band = scene.band
    figure = Figure(figsize=(9.6, 4.8), dpi=80, layout="constrained")
    axes = figure.subplots()
    surplus = decibels(band.snr / band.sinr_targets)
    image = axes.imshow(
        surplus,
        cmap="Blues",
        aspect="auto",
        interpolation="nearest",
        vmin=0,
        vmax=max(1.0, np.fmax.reduce(surplus, axis=None, initial=0)),
    )
    figure.colorbar(image, label="SNR if alone, over the target (dB)", extend="min")
    users = np.flatnonzero(scene.block_of >= 0)
    size = min(120, 1.2e5 / max(band.num_users, 2 * band.num_blocks) ** 2 + 2)
    axes.scatter(users, scene.block_of[users], size, _SERVED, edgecolors="white", label="served")
    if 0 < scene.blocks_done < band.num_blocks:
        axes.axhline(scene.blocks_done - 0.5, color="black", label="filled so far")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(17, integer=True, min_n_ticks=1))
    axes.set(xlabel="user", ylabel="block")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(scene.headline)
    return figure
