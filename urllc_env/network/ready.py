"""The users who have a packet ready, as one short list over all episodes.

In a large network most users have nothing to send in a slot. Rules and features that work on this
list spend no time on those.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.state import NetworkState
from urllc_env.physics.problem import require_packets


class ReadyUsers:
    """The M users with `state.ready` above 0, in the order of episodes and then of users.

    An attribute that `NetworkState` also has means the same here. Its axes N and U are replaced by
    M, so (N, U) becomes (M,) and (N, B, U) becomes (B, M).

    Args:
        state: Of N episodes.
        repeats: (N, U) further users to list, whose packet may be repeated blindly.

    Attributes:
        places: (M,) each one's index in a flattened (N, U) array.
        station_starts: (N·S + 1,) where the users of each episode's stations begin in the list.
        packets: (M, 5) as in `packet_table`.
    """

    def __init__(self, state: NetworkState, repeats: Bools | None = None) -> None:
        self.state = state
        ready = state.ready
        is_listed = ready > 0 if repeats is None else (ready > 0) | repeats
        self.places, self._block_places, self.station_starts = _list_users(
            is_listed, state.interference.shape[1], state.num_stations
        )
        self.ready = ready.take(self.places)
        self.gathered = state.gathered.take(self.places)
        self.interference = state.interference.take(self._block_places)
        self.packets = self.pick_rows(require_packets(state.problems.packets))

    @property
    def slots_left(self) -> Ints:
        return self.state.slots_left.take(self.places)

    @property
    def geometry(self) -> Floats:
        return self.state.geometry.take(self.places)

    @property
    def last_interference(self) -> Floats:
        return self.state.last_interference.take(self._block_places)

    @property
    def channels(self) -> Complexes:
        """(B, M, Nt) the estimates from each user's own station."""
        return self.pick_blocks(self.state.problems.channels)

    @property
    def error_variance(self) -> Floats:
        """(B, M) of each entry of `channels`; 0 where they are the truth."""
        variances = self.state.problems.error_variance
        if variances is None:
            return np.zeros(self._block_places.shape)
        return variances.take(self._block_places)

    def pick_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """(M, X) a copy of these users' part of `values` (N, U, X)."""
        return values.reshape(-1, values.shape[2]).take(self.places, axis=0)

    def pick_blocks(self, values: NDArray[Any]) -> NDArray[Any]:
        """(B, M, ...) a copy of these users' part of `values` (N, B, U, ...)."""
        return values.reshape(-1, *values.shape[3:]).take(self._block_places, axis=0)

    def among_all(self, values: Floats) -> Floats:
        """(N, B, U) from `values` (B, M), with zeros for the other users."""
        whole = np.zeros(self.state.interference.shape)
        whole.ravel()[self._block_places] = values
        return whole


@compiled
def _list_users(is_listed: Bools, num_blocks: int, num_stations: int) -> tuple[Ints, Ints, Ints]:
    """Their flat indices into (N, U) and into (N, B, U), and the stations' starts."""
    num_episodes, num_users = is_listed.shape
    users_per_station = num_users // num_stations
    total = np.count_nonzero(is_listed)
    places = np.empty(total, np.int64)
    block_places = np.empty((num_blocks, total), np.int64)
    station_starts = np.zeros(num_episodes * num_stations + 1, np.int64)
    listed = 0
    for row in range(num_episodes):
        for station in range(num_stations):
            for user in range(station * users_per_station, (station + 1) * users_per_station):
                if is_listed[row, user]:
                    places[listed] = row * num_users + user
                    for block in range(num_blocks):
                        block_places[block, listed] = (row * num_blocks + block) * num_users + user
                    listed += 1
            station_starts[row * num_stations + station + 1] = listed
    return places, block_places, station_starts
