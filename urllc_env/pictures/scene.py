"""What a picture shows."""

from dataclasses import dataclass

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.names import counted
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.problem import BandProblem, Problem


@dataclass(frozen=True, eq=False)
class Scene:
    problem: Problem
    sinr: Floats
    """(K,) linear, zero for users not served."""
    power: float
    positions: Complexes | None = None
    """(K,) x + iy in metres, where known."""
    queue: Bools | None = None
    """(K, D) as in `TrafficState`."""
    missed: Ints | None = None
    """(K,) packets so far."""
    error_probability: Floats | None = None
    """(K,) under estimation error."""

    @property
    def served(self) -> Bools:
        return self.sinr > 0

    @property
    def headline(self) -> str:
        return (
            f"{self.served.sum()} of {self.problem.num_users} users served with "
            f"{self.power / self.problem.power:.0%} of the power budget"
        )


@dataclass(frozen=True, eq=False)
class BandScene:
    band: BandProblem
    block_of: Ints
    """(K,) each user's block, or −1."""
    blocks_done: int

    @property
    def headline(self) -> str:
        used = self.block_of[self.block_of >= 0]
        return (
            f"{len(used)} of {self.band.num_users} users served in "
            f"{len(np.unique(used))} of {self.band.num_blocks} blocks"
        )


@dataclass(frozen=True, eq=False)
class NetworkScene:
    drop: NetworkDrop
    station_of: Ints
    """(U,)."""
    shares: Floats
    """(B, U) each beam's share of its block's budget in the last slot."""
    just_missed: Ints
    """(U,) in that slot."""
    missed: Ints
    """(U,) packets so far, as is `delivered`."""
    delivered: Ints
    slots: int

    @property
    def is_device(self) -> Bools:
        """(U,) False at the empty places that make unequal stations one size."""
        if self.drop.devices is None:
            return np.ones(len(self.station_of), np.bool_)
        return np.asarray(self.drop.devices) >= 0

    @property
    def sent_to(self) -> Bools:
        """(U,) in the last slot."""
        return np.asarray(self.shares.any(axis=0) & self.is_device)

    @property
    def num_stations(self) -> int:
        return int(self.station_of[-1]) + 1

    @property
    def headline(self) -> str:
        return (
            f"{self.sent_to.sum()} of {self.is_device.sum()} users sent to; after "
            f"{counted(self.slots, 'slot')}, {self.delivered.sum()} delivered "
            f"and {self.missed.sum()} missed"
        )


AnyScene = Scene | BandScene | NetworkScene


def decibels(ratio: Floats) -> Floats:
    """NaN where the ratio is zero."""
    return 10 * np.log10(np.where(ratio > 0, ratio, np.nan))
