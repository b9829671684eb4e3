"""The band's `optimal`: a schedule and an upper bound, proven where they meet.

For any weights λ in [0, 1], no schedule serves more than Σₖ(1 − λₖ) plus each block's heaviest set.
Column generation finds the best weights. If a gap is left, a better schedule can only use sets
that are nearly the heaviest, and an integer program over those finds it or proves that none exists.
"""

import math
from dataclasses import replace
from functools import cache
from time import perf_counter

import numpy as np

from baselines.band import columns, programs
from baselines.band.search import BandSearch, load_kernels, require_known_channels
from urllc_env.arrays import Bools, Floats, as_positive
from urllc_env.decoding.band import costs_of
from urllc_env.feasibility.uplink import FULL_LOAD
from urllc_env.physics.band import BandSchedule, block_masks
from urllc_env.physics.problem import BandProblem, SlotProblem

_FIRST_STEPS, _LATER_STEPS = 150, 1500  # of the search, per block
_PRICING_NODES, _LISTING_NODES = 20_000, 300_000
_MOST_SETS = 6000
_ROUNDING = 1e-5
# Users of weight 0 still fill a set, which makes it a better column.
_LEAST_WEIGHT = 1e-9
_SMOOTHING = 0.5


class BandOptimal:
    """After `time_limit` seconds it returns its best schedule, below its `upper_bound`."""

    def __init__(self, time_limit: float = 3.0) -> None:
        self.time_limit = (
            np.inf if time_limit == np.inf else float(as_positive("time_limit", time_limit))
        )
        _load_kernels()

    def __call__(self, band: SlotProblem) -> BandSchedule:
        require_known_channels(band, "optimal")
        proof = _Proof(band, perf_counter() + self.time_limit)
        proof.run()
        return replace(proof.search.schedule(), upper_bound=proof.search.most)


class _Proof:
    def __init__(self, band: SlotProblem, deadline: float) -> None:
        self.band, self.deadline = band, deadline
        self.search = BandSearch().start(band)
        self.offered = [np.flatnonzero(row <= FULL_LOAD) for row in costs_of(band)]
        self.sets: dict[tuple[int, bytes], Bools] = {}
        # The least bound so far, with its weights and each block's share of it.
        self.bound, self.weights, self.heaviest = np.inf, np.ones(band.num_users), np.zeros(0)

    @property
    def seconds_left(self) -> float:
        return self.deadline - perf_counter()

    @property
    def is_open(self) -> bool:
        return self.search.count < self.search.most and self.seconds_left > 0

    def run(self) -> None:
        self._search(_FIRST_STEPS, 0.2)
        self._generate_columns(perf_counter() + 0.7 * self.seconds_left)
        self._search(_LATER_STEPS, 0.3)
        if self.is_open and self.bound < np.inf:
            self._close_gap()
        if self.deadline < np.inf:
            self.search.run_until(self.deadline)

    def _search(self, steps_per_block: int, share_of_time: float) -> None:
        until, rounds = perf_counter() + share_of_time * self.seconds_left, 15
        for _ in range(rounds):
            self.search.run_until(until, steps_per_block * self.band.num_blocks // rounds)
            for block, mask in enumerate(block_masks(self.search.block_of, self.band.num_blocks)):
                self.sets[block, mask.tobytes()] = mask
            if perf_counter() > until:
                break

    def _generate_columns(self, until: float) -> None:
        while self.is_open and (seconds := until - perf_counter()) > 0:
            if (relaxed := programs.relax(self._stacked(self.sets), seconds)) is None:
                return
            value, duals = relaxed
            if value >= self.bound - 0.02 and math.floor(value + _ROUNDING) >= self.search.most:
                return
            # Duals swing between extremes. Points nearer the best so far give better columns.
            known = len(self.sets)
            for share in (_SMOOTHING, 0.0) if self.bound < np.inf else (0.0,):
                self._price(share * self.weights + (1 - share) * duals)
            if len(self.sets) == known:
                return

    def _price(self, weights: Floats) -> None:
        band, weights = self.band, np.maximum(weights, _LEAST_WEIGHT)
        heaviest = np.empty(band.num_blocks)
        for block, users in enumerate(self.offered):
            if self.seconds_left <= 0:
                return
            chosen, heaviest[block] = columns.price(
                band.by_block[block], band.sinr_targets, band.power, users, weights, _PRICING_NODES
            )
            mask = np.zeros(band.num_users, np.bool_)
            mask[chosen] = True
            self.sets[block, mask.tobytes()] = mask
        if (bound := float(heaviest.sum() + (1 - weights).sum())) < self.bound:
            self.bound, self.weights, self.heaviest = bound, weights, heaviest
            self.search.most = min(self.search.most, math.floor(bound + _ROUNDING))

    def _close_gap(self) -> None:
        band, goal = self.band, self.search.count + 1
        sets: dict[tuple[int, bytes], Bools] = {}
        is_complete = True
        for block, users in enumerate(self.offered):
            found = np.zeros((max(1, _MOST_SETS // band.num_blocks), band.num_users), np.bool_)
            least = self.heaviest[block] - (self.bound - goal) - _ROUNDING
            count, is_complete = columns.list_heavy_sets(
                band.by_block[block],
                band.sinr_targets,
                band.power,
                users,
                self.weights,
                least,
                found,
                _LISTING_NODES,
            )
            sets |= {(block, mask.tobytes()): mask for mask in found[:count]}
            if not is_complete or self.seconds_left <= 0:
                break
        if (seconds := self.seconds_left) <= 0:
            return
        chosen = self._stacked(sets if is_complete else self.sets)
        block_of, is_final = programs.solve(chosen, goal, seconds * (0.9 if is_complete else 0.5))
        if block_of is not None:
            self.search.best[:] = block_of
        if is_complete and is_final:
            self.search.most = self.search.count

    def _stacked(self, sets: dict[tuple[int, bytes], Bools]) -> programs.Sets:
        blocks = np.array([block for block, _ in sets], np.int64)
        members = np.array(list(sets.values()), np.bool_).reshape(-1, self.band.num_users)
        return programs.Sets(blocks, members, self.band.num_blocks)


@cache
def _load_kernels() -> None:
    load_kernels()
    proof = _Proof(BandProblem(np.ones((1, 2, 1)), 2, 10), np.inf)
    proof._price(proof.weights)
    proof._close_gap()
