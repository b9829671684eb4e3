"""Pilot runs, from which the importance is learned. None of their losses counts in a result.

At a loss of 1e-6 a short run sees none. So the first runs have handicaps: some dB come off every
SINR, unknown to the scheduler, until losses are common. The model that they give steers runs with
no handicap, whose losses then correct it.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.network.normals import Singles
from urllc_env.network.simulation import Network
from urllc_env.network.source import NetworkSource
from urllc_env.splitting.handicap import handicap
from urllc_env.splitting.importance import Importance, Samples, fit
from urllc_env.splitting.plan import Plan
from urllc_env.splitting.population import Copies, Decider, Population, Steering, floor_of
from urllc_env.splitting.samples import Collector, Trail

Start = Callable[[NetworkSource, Sequence[Any]], tuple[Network, Decider]]
"""Starts episodes of a source, and gives the scheduler that will play them."""

_HANDICAPS_DB = (0.0, 2.0, 4.0, 6.0, 9.0, 13.0, 18.0, 24.0, 32.0, 42.0)
_COMMON_LOSSES = 200
_HEAVY_LOSS = 0.02
"""The handicap stops rising once a run loses so many packets, or this share of them."""
_SOME_LOSSES = 10
_DESCENT = (0.75, 0.45, 0.0, 0.0)
"""The steered runs go down the handicaps from the lowest that showed some losses."""
_SHARE_PER_HANDICAP = 0.06
_SHARE_PER_ROUND = 0.19
"""Of the pilot's slots."""
_COUNTED_HORIZONS, _MORE_COUNTED_SLOTS = 3, 24
"""Pilot episodes are short, so that they meet many drops."""
_SAMPLES_PER_SLOT, _MOST_SAMPLES = 5, 6_000
"""Of a run's devices that lost nothing and were not expected to."""
_NEARLY_ALL = 0.8
_STATE_BYTES = 2**24
_MEAN_COPIES = 3.0
"""The mean of R over ordinary slots. From 3 to 8 the workshop's estimates are about as good."""
_MEAN_COPIES_IF_SCREENED = 0.2
"""Screening takes about a tenth of an episode, so a much lower mean would save little."""
_FIRST_ITERATIONS, _LAST_ITERATIONS = 60, 120


class Pilot:
    """Learns how to steer one scheduler's copies.

    Args:
        source: The setting.
        start: Starts its episodes.
        plan: The warm-up, the horizon and the batch sizes.
        slots: About how many slots all runs and their copies may play together.
        rng: For the episodes, the copies and the fit.
    """

    def __init__(
        self, source: NetworkSource, start: Start, plan: Plan, slots: int, rng: np.random.Generator
    ) -> None:
        self._source = source
        self._shortened = copy.copy(source)
        self._shortened.length = _COUNTED_HORIZONS * plan.horizon + _MORE_COUNTED_SLOTS
        self._start = start
        self._plan = plan._replace(screening_slots=0)
        self._screens = plan.screening_slots > 0
        self._slots = slots
        self._rng = rng
        self._episodes = 0
        self._samples: dict[float, list[Samples]] = {}
        # By handicap and run: whole states, and how many ordinary slots each stands for.
        self._states: dict[float, list[list[tuple[Singles, float]]]] = {}

    def steering(self) -> Steering:
        """Raise the handicap until losses are common, and then steer runs back down to none."""
        lowest_with_losses = None
        for step, decibels in enumerate(_HANDICAPS_DB):
            lost, due = self._run(Steering(None), decibels, _SHARE_PER_HANDICAP)
            if lowest_with_losses is None and lost >= _SOME_LOSSES:
                lowest_with_losses = step
            if lost >= _COMMON_LOSSES or lost > _HEAVY_LOSS * due:
                break
        top = step if lowest_with_losses is None else lowest_with_losses
        for share in _DESCENT:
            decibels = _HANDICAPS_DB[int(share * top)]
            self._run(self._fitted(decibels, _FIRST_ITERATIONS), decibels, _SHARE_PER_ROUND)
        return self._fitted(0.0, _LAST_ITERATIONS, self._screens)

    def _run(self, steering: Steering, decibels: float, share: float) -> tuple[float, float]:
        """Play for a `share` of the slots. Returns the packets that were lost, and due."""
        plan, budget = self._plan, share * self._slots
        copies_each = 1.0 if steering.importance is None else _MEAN_COPIES
        slots_each = plan.warm_up + copies_each * self._shortened.length
        wanted_samples = min(_SAMPLES_PER_SLOT * budget, _MOST_SAMPLES)
        states: list[tuple[Singles, float]] = []
        played = lost = due = 0.0
        while played < _NEARLY_ALL * budget:
            count = int(np.clip(np.ceil((budget - played) / slots_each), 2, plan.starts_at_once))
            collector = Collector(plan.warm_up, plan.horizon)
            population = Population(steering, collector, plan, self._rng, most_slots=2 * budget)
            population.play(self._started(count, decibels))
            part = min(population.slots_played / budget, 1.0)
            samples = collector.samples(int(wanted_samples * part) + 1, self._rng)
            self._samples.setdefault(decibels, []).append(samples)
            states += self._some_states(collector, part)
            played += population.slots_played
            lost += collector.lost
            due += collector.due
        self._states.setdefault(decibels, []).append(states)
        return lost, due

    def _started(self, count: int, decibels: float) -> Copies:
        indices = range(self._episodes, self._episodes + count)
        self._episodes += count
        episodes = [self._source.draw(self._rng, index) for index in indices]
        network, decider = self._start(self._shortened, episodes)
        if decibels:
            handicap(network, decibels)
        copies = Copies.first(network, decider, self._plan, self._rng, decibels)
        copies.trail = Trail()
        return copies

    def _some_states(self, collector: Collector, part: float) -> list[tuple[Singles, float]]:
        """As many of the `collector`'s as this `part` of a run has room for."""
        size = sum(moment.features.nbytes for moment in collector.moments)
        share = min(part * _STATE_BYTES / size, 1.0)
        return [
            (moment.features[row, moment.has_device[row]], moment.weights[row] / share)
            for moment in collector.moments
            for row in np.flatnonzero(self._rng.random(len(moment.weights)) < share)
        ]

    def _fitted(self, decibels: float, iterations: int, screens: bool = False) -> Steering:
        groups = [Samples.join(parts) for parts in self._samples.values()]
        importance = fit(groups, self._rng, iterations)
        if importance is None:
            return Steering(None)
        states = [state for run in self._states[decibels][-2:] for state in run]
        return Steering(importance, self._threshold(importance, states, screens))

    def _threshold(
        self, importance: Importance, states: list[tuple[Singles, float]], screens: bool
    ) -> float:
        """At which the `states` get the wanted number of copies on average."""
        devices, weights = zip(*states, strict=True)
        firsts = np.cumsum([0, *map(len, devices[:-1])])
        each = importance.of_devices(np.concatenate(devices)).astype(np.float64)
        importances: Floats = np.add.reduceat(each, firsts)
        wanted = _MEAN_COPIES_IF_SCREENED if screens else _MEAN_COPIES
        highest = importances.max() / _MEAN_COPIES_IF_SCREENED**2
        for threshold in np.geomspace(highest, importances.min() / _MEAN_COPIES, 200):
            copies = importances / threshold
            floors = floor_of(copies) if screens else 1.0
            if np.average(copies.clip(floors, self._plan.most_copies), weights=weights) >= wanted:
                break
        return float(threshold)
