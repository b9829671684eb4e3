"""The harm that a station's power does to the others, as far as its own users tell."""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.compiler import compiled
from urllc_env.network.state import NetworkState

_BUSY_SHARE = 0.05
"""Of its budget, which a station of a busy network spends. The price is stated at this activity."""
LEAST_ACTIVITY = 1e-3
"""The share that the neighbours are taken to spend even where no report shows any."""


class Neighbours(NamedTuple):
    path_gains: Floats
    """(N, U) to each user from all stations but its own, summed."""
    reach: Floats
    """(N·S,) from 0 to 1: the share of interference in what its users hear, in a busy network."""
    activity: Floats
    """(N·S,) the share of their budgets that its neighbours spend, as its users' reports show."""

    def prices(self, price: float) -> Floats:
        """(N·S,) each station's, which is nothing with no neighbour in reach.

        It rises with the neighbours' activity, or stations would raise their powers in turn.
        """
        return np.asarray(price * self.reach * np.sqrt(self.activity / _BUSY_SHARE))


def neighbours_of(state: NetworkState) -> Neighbours:
    """A station's users hear its neighbours about as theirs hear it."""
    return Neighbours(*_neighbours(state.path_gains, state.interference, state.problems.power))


@compiled
def _neighbours(
    path_gains: Floats, interference: Floats, budget: float
) -> tuple[Floats, Floats, Floats]:
    count, num_users, num_stations = path_gains.shape
    num_blocks = interference.shape[1]
    places = num_users // num_stations
    from_others = np.zeros((count, num_users))
    reach = np.zeros(count * num_stations)
    activity = np.zeros(count * num_stations)
    for turn in range(count * num_stations):
        row, station = divmod(turn, num_stations)
        devices = 0
        for user in range(station * places, (station + 1) * places):
            if path_gains[row, user, station] == 0:  # an empty place
                continue
            gain = 0.0
            for other in range(num_stations):
                gain += path_gains[row, user, other] if other != station else 0.0
            heard = 0.0
            for block in range(num_blocks):
                heard += interference[row, block, user] / num_blocks
            busy = _BUSY_SHARE * budget * gain
            from_others[row, user] = gain
            reach[turn] += busy / (1 + busy)
            activity[turn] += _BUSY_SHARE * heard / (1 + busy)
            devices += 1
        activity[turn] = activity[turn] / max(reach[turn], 1e-300) + LEAST_ACTIVITY
        reach[turn] /= max(devices, 1)
    return from_others, reach, activity
