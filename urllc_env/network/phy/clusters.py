"""Which stations serve each user, and the links that joint beams are designed from."""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.physics.sinr import row_gain

_FEWEST_NEAR_STATIONS = 8
_NEAR_PER_SERVING = 2


class JointLinks(NamedTuple):
    """From S stations to m users in a block each. Powers count in one station's budget.

    A user's L strongest stations are near it: twice its cluster of C, and at least eight. Beams
    avoid the user only from those, which keeps a beam's cost apart from the size of the floor.
    """

    channels: Complexes
    """(m, S·Nt) the estimates, over the noise amplitude, and 0 from stations that are not near."""
    variances: Floats
    """(m, S) the power per antenna that `channels` leaves out: the error, and all of a far link."""
    strongest: Ints
    """(m,) each user's strongest station."""
    clusters: Ints
    """(m, C) the stations that serve it, in rising order."""
    near: Ints
    """(m, L) in rising order."""
    is_near: Bools
    """(m, S) the same as a mask."""


def ranked_stations(path_gains: Floats) -> Ints:
    """(..., S) from the strongest to the weakest."""
    return np.argsort(-path_gains, axis=-1, kind="stable")


def serving_stations(path_gains: Floats, cluster_size: int | None) -> Bools:
    """(U, S) each user's `cluster_size` strongest stations, or for None its own station."""
    users, stations = path_gains.shape
    if cluster_size is None:
        return np.eye(stations, dtype=np.bool_).repeat(users // stations, axis=0)
    serving = np.zeros(path_gains.shape, np.bool_)
    np.put_along_axis(serving, ranked_stations(path_gains)[:, :cluster_size], True, axis=1)
    return serving


def joint_links(
    channels: Complexes, variances: Floats, ranking: Ints, cluster_size: int, budget: float
) -> JointLinks:
    """From the estimates (m, S, Nt), their σ² (m, S), and `ranked_stations` (m, S).

    The first two are overwritten.
    """
    near_stations = max(_NEAR_PER_SERVING * cluster_size, _FEWEST_NEAR_STATIONS)
    near = np.sort(ranking[:, :near_stations], axis=1)
    is_near = _scale_and_cut(channels, variances, near, budget)
    return JointLinks(
        channels.reshape(len(channels), channels.shape[1] * channels.shape[2]),
        variances,
        ranking[:, 0].copy(),
        np.sort(ranking[:, :cluster_size], axis=1),
        near,
        is_near,
    )


@compiled
def _scale_and_cut(channels: Complexes, variances: Floats, near: Ints, budget: float) -> Bools:
    count, stations, antennas = channels.shape
    amplitude = np.sqrt(budget)
    is_near = np.zeros((count, stations), np.bool_)
    for link in range(count):
        for place in range(near.shape[1]):
            is_near[link, near[link, place]] = True
        for station in range(stations):
            scale = amplitude
            if not is_near[link, station]:
                variances[link, station] += row_gain(channels[link, station]) / antennas
                scale = 0.0
            variances[link, station] *= budget
            for antenna in range(antennas):
                entry = channels[link, station, antenna]
                channels[link, station, antenna] = complex(entry.real * scale, entry.imag * scale)
    return is_near
