"""One played slot's channels and beams, in a layout that holds under every cooperation."""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.network.phy.reception import SingleComplexes
from urllc_env.network.simulation import Network, NetworkReport


class Links(NamedTuple):
    """Of N episodes. C counts the stations that may send a user's beam: 1, or all S jointly."""

    true: SingleComplexes
    """(N, B, U, C, Nt)."""
    estimates: Complexes
    """(N, B, U, C, Nt)."""
    error_variance: Floats
    """(N, B, U, C)."""
    serves: Bools
    """(N, U, C) whether that station serves the user."""
    beams: Complexes
    """(N, B, C, Nt, U)."""
    beams_together: int
    """The users, side by side, whose beams come from the same C stations: K, or U."""
    foreign: Floats
    """(N, B, U) the power heard from the stations beyond those C, over the noise."""


def links_of(network: Network, report: NetworkReport) -> Links:
    """Between `play_slot`, which gave the `report`, and `open_slot`."""
    count, blocks, users = network.shape
    stations, users_per_station, _, antennas = network.source.size
    estimates = network.estimates
    if network.source.cluster_size is not None:
        known = estimates.all_links()
        return Links(
            true=network.true_channels.array(),
            estimates=known.channels,
            error_variance=known.error_variance,
            serves=network.serving,
            beams=report.beamformers.reshape(count, blocks, stations, antennas, users),
            beams_together=users,
            foreign=np.zeros(network.shape),
        )
    return Links(
        true=network.true_channels.own()[:, :, :, None],
        estimates=estimates.channels[:, :, :, None],
        error_variance=estimates.error_variance[:, :, :, None],
        serves=np.ones((count, users, 1), np.bool_),
        beams=report.beamformers[:, :, None],
        beams_together=users_per_station,
        foreign=report.interference,
    )
