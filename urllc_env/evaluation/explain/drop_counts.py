"""Each device's counts in one drop, in a form that can be added up in any process."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.network.phy.channels import own_links
from urllc_env.physics.floor import NetworkDrop

BATCHES = 64
"""A drop's episodes are dealt into so many sums, so that memory does not grow with the run."""
Sum = TypeVar("Sum", Floats, "DropCounts")


class Roster(NamedTuple):
    """The n devices of a drop, in the order of its file, without its empty places."""

    users: Ints
    """(n,) each one's place among the U users."""
    numbers: Ints
    given_names: tuple[str, ...] | None
    """By place."""
    stations: Ints
    own_gains: Floats
    positions: Complexes
    """(n,) NaN where unknown."""
    station_names: tuple[str, ...]
    station_positions: Complexes

    @classmethod
    def of(cls, drop: NetworkDrop) -> "Roster":
        places, stations = drop.path_gains.shape
        numbers = np.arange(places) if drop.devices is None else np.asarray(drop.devices)
        users = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]
        return cls(
            users=users,
            numbers=numbers[users],
            given_names=drop.device_names,
            stations=users // (places // stations),
            own_gains=own_links(drop.path_gains, user_axis=0)[users],
            positions=_or_unknown(drop.positions, places)[users],
            station_names=drop.station_names or tuple(map(str, range(stations))),
            station_positions=_or_unknown(drop.station_positions, stations),
        )

    @property
    def names(self) -> list[str]:
        """A survey's own, or else the numbers."""
        if self.given_names is None:
            return list(map(str, self.numbers.tolist()))
        return [self.given_names[user] for user in self.users.tolist()]

    def names_by_user(self) -> dict[int, tuple[str, str]]:
        """Under each place, the names of its device and of its station."""
        stations = [self.station_names[station] for station in self.stations.tolist()]
        return dict(zip(self.users.tolist(), zip(self.names, stations, strict=True), strict=True))


def _or_unknown(positions: Complexes | None, count: int) -> Complexes:
    if positions is None:
        return np.full(count, complex(np.nan, np.nan))
    return np.asarray(positions, np.complex128)


class DropCounts(NamedTuple):
    """One scheduler's, over some episodes of one drop. Under splitting they are weighted."""

    roster: Roster
    episodes: int
    batches: dict[int, Floats]
    """(2, n) the packets lost and due, under the number of each batch that has episodes."""
    largest_loss: float
    """The most that a device lost in one episode."""
    delays: Floats
    """(n, D), or (n, 0) if they are not collected."""
    total_latency: Floats
    longest_latency: Floats
    causes: Floats
    """(n, 5) the lost packets, or (n, 0)."""

    def __add__(self, other: "DropCounts") -> "DropCounts":  # type: ignore[override]
        return DropCounts(
            self.roster,
            self.episodes + other.episodes,
            added(self.batches, other.batches),
            max(self.largest_loss, other.largest_loss),
            self.delays + other.delays,
            self.total_latency + other.total_latency,
            np.maximum(self.longest_latency, other.longest_latency),
            self.causes + other.causes,
        )


def added(*parts: Mapping[int, Sum]) -> dict[int, Sum]:
    """The sum under each key. No part is changed."""
    total: dict[int, Sum] = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return total
