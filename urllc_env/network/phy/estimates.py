"""What the stations know of the channels in one slot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.network.phy.channels import own_links

CrossLinks = Callable[[Bools], tuple[Complexes, Floats]]


@dataclass(frozen=True, eq=False)
class AllLinks:
    """`CrossLinks` that are held whole."""

    channels: Complexes  # (N, B, U, S, Nt)
    error_variance: Floats  # (N, B, U, S)

    def __call__(self, chosen: Bools) -> tuple[Complexes, Floats]:
        return self.channels[chosen], self.error_variance[chosen]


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
        links = AllLinks(channels.astype(np.complex128, copy=False), error_variance)
        return cls(own_links(links.channels), own_links(error_variance), links)

    def all_links(self) -> AllLinks:
        """From every station to every user."""
        if isinstance(self.from_all_stations, AllLinks):
            return self.from_all_stations
        shape = self.error_variance.shape
        channels, variances = self.from_all_stations(np.ones(shape, np.bool_))
        by_link = (*shape, variances.shape[1])
        return AllLinks(channels.reshape(*by_link, -1), variances.reshape(by_link))

    def with_all_links(self) -> "Estimates":
        """The same, with `all_links` worked out once."""
        return self._replace(from_all_stations=self.all_links())


def no_cross_links(chosen: Bools) -> tuple[Complexes, Floats]:
    raise ValueError(
        "stations know the channels of others' users only with cooperation='beams' or 'joint'"
    )
