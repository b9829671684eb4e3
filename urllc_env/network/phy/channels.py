"""The true channels of one slot, from every station to every user. No scheduler may read them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.network.phy.reception import Reception, SingleComplexes, receive


class Channels(ABC):
    """Of N episodes. `np.asarray(channels)` is (N, B, U, S, Nt), with the path gains, for y = Hx.

    A slot needs only a part of that array, so a subclass may work out less.
    """

    @abstractmethod
    def array(self) -> SingleComplexes:
        """(N, B, U, S, Nt). It may be overwritten in the next slot."""

    @abstractmethod
    def at_pilots(self, rows: Ints) -> "Channels":
        """Those of the episodes `rows`, as this slot's pilots met them, `estimate_age` ago."""

    def own(self) -> SingleComplexes:
        """(N, B, U, Nt) from each user's own station."""
        return own_links(self.array())

    def to_users(self, chosen: Bools) -> SingleComplexes:
        """(n, S, Nt) for the n entries of the mask `chosen` (N, B, U), in their order."""
        return self.array()[chosen]

    def receive(self, beams: Complexes) -> Reception:
        """What `beams` (N, B, Nt, U) bring, each from its user's own station."""
        return Reception(*receive(self.array(), beams))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.array(), dtype)


class ArrayChannels(Channels):
    """Channels that are held whole.

    Args:
        fading: (N, B, U, S, Nt), of mean gain 1.
        path_gains: (N, U, S) linear, or None if `fading` holds them already.
        earlier: Gives the fading of some rows when their pilots were sent, if that was not now.
    """

    def __init__(
        self,
        fading: SingleComplexes,
        path_gains: Floats | None = None,
        earlier: Callable[[Ints], SingleComplexes] | None = None,
    ) -> None:
        self.fading = fading
        self._path_gains = path_gains
        self._earlier = earlier
        self._array = fading if path_gains is None else None

    def array(self) -> SingleComplexes:
        if self._array is None:
            assert self._path_gains is not None
            amplitudes = np.sqrt(self._path_gains).astype(np.float32)
            self._array = self.fading * amplitudes[:, None, :, :, None]
        return self._array

    def at_pilots(self, rows: Ints) -> "ArrayChannels":
        fading = self.fading[rows] if self._earlier is None else self._earlier(rows)
        return ArrayChannels(fading, None if self._path_gains is None else self._path_gains[rows])


def own_links(links: NDArray[Any], user_axis: int = 2) -> NDArray[Any]:
    """`links` (..., U, S, ...) without the station's axis: each user's entry for its own."""
    users, stations = links.shape[user_axis : user_axis + 2]
    every_user = np.arange(users)
    by_link = links.reshape(*links.shape[:user_axis], -1, *links.shape[user_axis + 2 :])
    own_stations = every_user // (users // stations)
    return np.asarray(by_link.take(every_user * stations + own_stations, user_axis))
