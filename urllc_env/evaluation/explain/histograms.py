"""The distributions of delay and SINR, and each user's delays."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled

LOWEST_SINR_DB, HIGHEST_SINR_DB, SINR_STEP_DB = -40.0, 80.0, 0.25
SINR_BINS = round((HIGHEST_SINR_DB - LOWEST_SINR_DB) / SINR_STEP_DB)
ROUNDING = 1e-6
"""In steps of latency. One that is a whole number of them must not fall into the bin below."""


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts in n bins. Under splitting they are weighted, and so not whole."""

    edges: Floats
    """(n + 1,) rising. A bin holds the values from its lower edge up to its upper one."""
    counts: Floats
    """(n,)."""

    @property
    def cdf(self) -> Floats:
        """(n + 1,) the share of the values that lie below each edge. It is 0 if there are none."""
        below = np.concatenate([[0.0], np.cumsum(self.counts)])
        return below / below[-1] if below[-1] else below

    @property
    def ccdf(self) -> Floats:
        """(n + 1,) the share at or above each edge. Unlike 1 − `cdf`, it keeps a tiny tail."""
        above = np.concatenate([np.cumsum(self.counts[::-1])[::-1], [0.0]])
        return above / above[0] if above[0] else above


class Deliveries(NamedTuple):
    """Weighted sums over the counted slots of E episodes."""

    delays: Floats
    """(E, U, D) entry d holds the packets delivered after d + 1 slots."""
    total_latency: Floats
    """(E, U) in slots, with the wait for the first."""
    longest_latency: Floats
    """(E, U)."""
    latencies: Floats
    """(D + 1, steps) all users' packets, by the whole slots of their latency and the rest."""
    sinr: Floats
    """(SINR_BINS,) the pieces sent. The outer bins also hold those beyond them."""

    @classmethod
    def none(cls, episodes: int, users: int, longest_deadline: int, steps: int) -> "Deliveries":
        return cls(
            np.zeros((episodes, users, longest_deadline)),
            np.zeros((episodes, users)),
            np.zeros((episodes, users)),
            np.zeros((longest_deadline + 1, steps)),
            np.zeros(SINR_BINS),
        )


@compiled
def count_deliveries(
    sums: Deliveries, starts: Ints, weights: Floats, served: Bools, delay: Ints, latency: Floats
) -> None:
    """Of one slot (N, U), whose rows belong to the episodes `starts` and have `weights`."""
    steps = sums.latencies.shape[1]
    for row in range(len(served)):
        start = starts[row]
        for user in range(served.shape[1]):
            if not served[row, user]:
                continue
            slots = latency[row, user]
            sums.delays[start, user, delay[row, user] - 1] += weights[row]
            sums.total_latency[start, user] += weights[row] * slots
            sums.longest_latency[start, user] = max(sums.longest_latency[start, user], slots)
            whole, rest = divmod(min(int(slots * steps + ROUNDING), sums.latencies.size - 1), steps)
            sums.latencies[whole, rest] += weights[row]


@compiled
def count_pieces(counts: Floats, weights: Floats, sinr: Floats, power: Floats) -> None:
    """Add the true `sinr` (N, B, U) of each beam of one slot to `counts` (SINR_BINS,)."""
    for row in range(len(sinr)):
        for block in range(sinr.shape[1]):
            for user in range(sinr.shape[2]):
                if power[row, block, user] > 0:
                    decibels = 10 * math.log10(max(sinr[row, block, user], 1e-30))
                    place = math.floor((decibels - LOWEST_SINR_DB) / SINR_STEP_DB)
                    counts[min(max(place, 0), SINR_BINS - 1)] += weights[row]
