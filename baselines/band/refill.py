"""The search over a band: after a first pass, one block at a time is filled anew.

A block takes the heaviest set among its members and the users left out. Those left out gain
weight, so they push their way in, and whoever they push out gets its chance in the other blocks.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.decoding.band import CANDIDATES_PER_ANTENNA, decode, heaviest_among
from urllc_env.feasibility.bands import serve_band
from urllc_env.feasibility.growth import most_users
from urllc_env.feasibility.uplink import FULL_LOAD
from urllc_env.physics.band import UNSERVED, BandSchedule, block_masks
from urllc_env.physics.problem import SlotProblem

# Compiled code cannot be interrupted.
_MOST_STEPS_AT_ONCE = 256


class Pace(NamedTuple):
    """How the weights move during the search."""

    rise: float
    """The weight that a user gains by staying out for one step per block."""
    decay: float
    """The share of such gains that is lost in that time."""
    noise: float
    """Each step raises each weight by up to this share."""


AGENTS_PACE, AGENTS_LATER_POWER = Pace(0.04, 0.1, 0.0357), 0.2143
"""The agent's, and its `lookahead` power in the first pass. Its controls share them."""


class Refill:
    """A search with a `base` weight (B, K) for each pair. `first` (B, K) weights its first pass."""

    def __init__(
        self,
        band: SlotProblem,
        costs: Floats,
        first: Floats,
        base: Floats,
        pace: Pace,
        seed: int = 0,
    ) -> None:
        self.block_of = decode(band.by_block, band.sinr_targets, band.power, costs, first)
        self.best, self._gains = self.block_of.copy(), np.zeros(band.num_users)
        self._band, self._costs, self._base, self._pace = band, costs, base, pace
        self._random, self._steps = np.full(1, seed, np.uint64), 0
        servable = int(np.any(costs <= FULL_LOAD, axis=0).sum())
        self.most = min(
            servable, band.num_blocks * most_users(band.sinr_targets, band.num_antennas)
        )
        """No schedule serves more."""

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.best != UNSERVED))

    def advance(self, steps: int) -> None:
        band = self._band
        _refill(
            band.by_block,
            band.sinr_targets,
            band.power,
            self._costs,
            self._base,
            self._gains,
            self.block_of,
            self.best,
            self._random,
            self._steps,
            steps,
            self.most,
            *self._pace,
        )
        self._steps += steps

    def run_until(self, deadline: float, most_steps: float = np.inf) -> None:
        steps, last = 2, self._steps + most_steps
        while self.count < self.most and self._steps < last and (now := perf_counter()) < deadline:
            self.advance(steps)
            after = perf_counter()
            affordable = 0.8 * steps * (deadline - after) / (after - now)
            steps = int(max(1, min(affordable, 8 * steps, _MOST_STEPS_AT_ONCE, last - self._steps)))

    def schedule(self) -> BandSchedule:
        return serve_band(self._band, block_masks(self.best, self._band.num_blocks))


def agents_steps(num_blocks: int) -> int:
    """The agent's effort: it visits each block 5·B times, with B taken between 8 and 20."""
    return 5 * num_blocks * min(max(num_blocks, 8), 20)


@compiled
def _uniform(random: NDArray[np.uint64]) -> float:
    """A linear congruence is random enough to break ties, and costs next to nothing."""
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(random[0] >> np.uint64(11)) / 2.0**53


@compiled
def _refill(
    channels: Complexes,
    targets: Floats,
    budget: float,
    costs: Floats,
    base: Floats,
    gains: Floats,
    block_of: Ints,
    best: Ints,
    random: NDArray[np.uint64],
    first: int,
    steps: int,
    most: int,
    rise: float,
    decay: float,
    noise: float,
) -> None:
    num_blocks, num_users, num_antennas = channels.shape
    users, weights = np.empty(num_users, np.int64), np.empty(num_users)
    record = int(np.count_nonzero(best != UNSERVED))
    for step in range(first, first + steps):
        if record >= most:
            break
        # Every second round goes in order, so that no block is left alone for long.
        block = (
            step % num_blocks if step // num_blocks % 2 == 0 else int(_uniform(random) * num_blocks)
        )
        size, members = 0, 0
        for user in range(num_users):
            if costs[block, user] <= FULL_LOAD and block_of[user] in (block, UNSERVED):
                weights[user] = (base[block, user] + gains[user]) * (1 + noise * _uniform(random))
                users[size], size = user, size + 1
                if block_of[user] == block:
                    users[size - 1], users[members] = users[members], user
                    members += 1
        room = members + CANDIDATES_PER_ANTENNA * num_antennas // 2
        for position in range(members, room if size > room else 0):
            other = position + int(_uniform(random) * (size - position))
            users[position], users[other] = users[other], users[position]
        if size > members:
            offered = users[: min(size, room)]
            chosen = heaviest_among(channels[block], targets, budget, offered, weights, members)
            for position, user in enumerate(offered):
                block_of[user] = block if chosen[position] else UNSERVED
        count = 0
        for user in range(num_users):
            count += block_of[user] != UNSERVED
            gains[user] += (rise * (block_of[user] == UNSERVED) - decay * gains[user]) / num_blocks
        if count > record:
            record = count
            for user in range(num_users):
                best[user] = block_of[user]
