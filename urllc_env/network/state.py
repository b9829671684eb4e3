"""What a network's stations know at the start of a slot."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Floats, Ints
from urllc_env.simulation.queues import TrafficState


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkState(TrafficState):
    """A `TrafficState` of all U users in N episodes. Each station knows its own users' entries.

    `problems` is a band: `channels` (N, B, U, Nt) are the estimates from each user's own station.
    `mean_snr` follows from the path gain.
    """

    station_of: Ints
    """(N, U). Each station's K users stand together, in the order of the stations."""
    path_gains: Floats
    """(N, U, S) linear, per antenna, and without the transmit power."""
    interference: Floats
    """(N, B, U) from other stations, over the noise power: a running mean of the earlier slots."""
    last_interference: Floats
    """(N, B, U) the same in the last slot alone."""
    gathered: Floats
    """(N, U) the information that each oldest packet has gathered, as a share of its size."""
    closeness: Floats
    """(N, S, S) how near the stations stand, as known when the network is planned."""
    cooperation: str

    @property
    def num_stations(self) -> int:
        return int(self.path_gains.shape[2])

    @property
    def own_gains(self) -> Floats:
        """(N, U) the path gain from each user's own station."""
        assert self.problems.path_gains is not None
        return self.problems.path_gains

    @property
    def geometry(self) -> Floats:
        """(N, U) the mean SINR per antenna if all stations sent at full power, unfocused."""
        others = np.einsum("nus->nu", self.path_gains) - self.own_gains
        return np.asarray(self.own_gains / (np.maximum(others, 0) + 1 / self.problems.power))


class NetworkScheduler(Protocol):
    def select(self, state: NetworkState) -> NDArray[Any]:
        """(N, B, U): floats are each beam's share of its block's budget, and booleans a mask."""
