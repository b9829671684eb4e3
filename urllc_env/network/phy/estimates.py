"""What the stations know of the channels in one slot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.network.phy.channels import own_links

CrossLinks = Callable[[Bools], tuple[Complexes, Floats]]


class Estimates(NamedTuple):
    """Of N episodes, with the path gains and without the transmit power."""

    channels: Complexes
    """(N, B, U, Nt) from each user's own station."""
    error_variance: Floats
    """(N, B, U) σ², the error's power per antenna. It is 0 for known channels."""
    from_all_stations: CrossLinks
    """Takes n entries of a mask (N, B, U). Gives their estimates (n, S, Nt) and σ² (n, S), in the
    order of `np.nonzero`. Stations have these only if they cooperate."""

    @classmethod
    def of_all_links(cls, channels: NDArray[Any], error_variance: Floats) -> "Estimates":
        """From (N, B, U, S, Nt) and (N, B, U, S)."""

        def from_all_stations(chosen: Bools) -> tuple[Complexes, Floats]:
            return channels[chosen].astype(np.complex128), error_variance[chosen]

        own = own_links(channels).astype(np.complex128, copy=False)
        return cls(own, own_links(error_variance), from_all_stations)


def no_cross_links(chosen: Bools) -> tuple[Complexes, Floats]:
    raise ValueError("stations know the channels of others' users only with cooperation='beams'")
