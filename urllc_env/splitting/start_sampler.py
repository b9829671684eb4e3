"""Keeping a few of the states that a population passes through, the risky ones most often.

A copy stands for 1/R ordinary states. Its size is that times its boost, which is how much more
often than in plain play it should be met. Priority sampling (Duffield, Lund and Thorup) keeps the
states with the largest size/u, for uniform u. If a kept state's size is then raised to the highest
priority that was left out, any sum over the kept states has the mean of that sum over all.
"""

import heapq
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.network.normals import Singles
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.network.source import NetworkSource
from urllc_env.splitting.joining import join_histories
from urllc_env.splitting.plan import Plan
from urllc_env.splitting.population import Copies, Steering
from urllc_env.splitting.starts import Starts

_OF_THE_PLAYED_SLOT = ("problems", "estimates", "true_channels", "_shared_state")
"""A copy shares these with its whole batch, until its next slot opens."""


class _Kept(NamedTuple):
    priority: float
    size: float
    boost: float
    state: Network


class StartSampler:
    """An observer of a population whose starts are not screened.

    Args:
        source: The setting.
        steering: The population's.
        plan: Likewise.
        count: The states to keep.
        slots: The length of an episode from one of them. It must fit before the source's end.
        rng: For the choice.
    """

    def __init__(
        self,
        source: NetworkSource,
        steering: Steering,
        plan: Plan,
        count: int,
        slots: int,
        rng: np.random.Generator,
    ) -> None:
        self._source = source
        self._threshold = steering.threshold
        self._most_boost = plan.most_copies
        self._count = count
        self._slots = slots
        self._rng = rng
        # Not the first counted slot, in which a replayed warm-up has yet to be forgotten.
        self._first_slots = range(plan.warm_up + 1, plan.warm_up + source.length - slots + 1)
        self._heap: list[_Kept] = []  # with one more than `count`, whose priority is needed

    def warm(self, copies: Copies, report: NetworkReport) -> None:
        pass

    def count(self, copies: Copies, report: NetworkReport, lost: Floats, twice: Floats) -> None:
        pass

    def see(self, copies: Copies, features: Singles, importances: Singles) -> None:
        if int(copies.network.slot[0]) not in self._first_slots:
            return
        totals = importances.sum(axis=1, dtype=np.float64)
        boosts = np.clip(totals / self._threshold, 1, self._most_boost)
        sizes = boosts / copies.levels
        priorities = sizes / (1 - self._rng.random(len(sizes)))
        for row, priority in enumerate(priorities.tolist()):
            is_full = len(self._heap) > self._count
            if is_full and priority <= self._heap[0].priority:
                continue
            kept = _Kept(priority, sizes[row], boosts[row], self._alone(copies.network, row))
            (heapq.heapreplace if is_full else heapq.heappush)(self._heap, kept)

    def starts(self, episodes: int) -> Starts:
        """After so many `episodes` have been played."""
        ranked = sorted(self._heap, reverse=True)
        kept, left_out = ranked[: self._count], ranked[self._count :]
        sizes = np.maximum([one.size for one in kept], left_out[0].priority if left_out else 0)
        mean_boost = sizes.sum() / (episodes * len(self._first_slots))
        weights = mean_boost / np.array([one.boost for one in kept])
        states = [one.state for one in kept]
        return Starts(self._source, self._slots, states, sizes / sizes.sum(), weights)

    def _alone(self, network: Network, row: int) -> Network:
        """One episode, which keeps none of its batch's arrays in memory."""
        state = network.copy_rows(np.array([row]), np.random.default_rng(0))  # it is never played
        for name in _OF_THE_PLAYED_SLOT:
            vars(state).pop(name, None)
        known = state.knowledge
        known.past_reports = join_histories([known.past_reports])
        known.past_powers = join_histories([known.past_powers])
        return state
