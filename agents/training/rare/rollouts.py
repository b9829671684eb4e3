"""Playing a setting for one update: some drops are warmed up, and forks of them go on.

Where losses are rare, splitting's importance chooses the states to fork, and the forks are split in
turn. Each loss then counts by its weight, so that sums keep their means.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from agents.priced.policy import Policy
from baselines.network.priced.timings import timing_of
from urllc_env.arrays import Floats, Ints
from urllc_env.evaluation.kinds import NetworkKind
from urllc_env.feasibility.checkers import Check
from urllc_env.network.normals import Singles
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkScheduler
from urllc_env.splitting.importance import Importance
from urllc_env.splitting.pilot import Pilot
from urllc_env.splitting.plan import Plan
from urllc_env.splitting.population import Copies, Decider, Population, Steering

_PILOT_SIZE = 60_000
"""Slots times the root of the devices, which is far fewer than an evaluation's pilot takes."""
_MOST_COPIES = 10.0
"""The largest R. A gradient needs no more, and an update should not take long."""
_MOST_SLOTS = 1.6
"""Times those of the forks alone. No more copies are made after that."""
_CANDIDATES = 2
"""Under splitting, so many drops are warmed up for each that is forked."""


class Player:
    """A `Decider` for a scheduler that remembers nothing."""

    def __init__(self, scheduler: NetworkScheduler) -> None:
        self.scheduler = scheduler

    def decide(self, network: Network) -> Floats:
        return self.scheduler.select(network.shared_state())

    def copy_rows(self, rows: Ints) -> Self:
        policy = self.scheduler
        if not isinstance(policy, Policy) or policy.own_offsets is None:
            return self
        return type(self)(policy._replace(own_offsets=policy.own_offsets[rows]))

    def restarted(self, count: int) -> Self:
        return self


class Tally:
    """An `Observer` of the weighted losses of each start. `weights` (starts,) are their own."""

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self.lost = np.zeros(len(weights))
        self.due = 0.0
        self.served: list[Ints] = []
        """The users served in each slot of each copy."""

    def weights_of(self, copies: Copies) -> Floats:
        return np.asarray(self.weights[copies.starts] / copies.levels)

    def warm(self, copies: Copies, report: NetworkReport) -> None:
        self.served.append(report.served.sum(axis=1))

    def count(self, copies: Copies, report: NetworkReport, lost: Floats, twice: Floats) -> None:
        self.warm(copies, report)
        weights = self.weights_of(copies)
        np.add.at(self.lost, copies.starts, weights * lost.sum(axis=1))
        self.due += float(report.packets.due.sum(axis=1) @ weights)

    def see(self, copies: Copies, features: Singles, importances: Singles) -> None:
        pass

    @property
    def loss(self) -> float:
        return float(self.lost.sum() / max(self.due, 1e-300))


class Origins(NamedTuple):
    """States after a warm-up, between two slots."""

    copies: Copies
    rows: Ints
    """(n,) those to go on from. One may stand several times."""
    weights: Floats
    """(n,) with a mean of 1 on average."""
    served: list[Ints]
    """As in `Tally`, of the warm-up."""
    steering: Steering = Steering(None)
    """For the forks. It copies those that become riskier than their origins were."""


class Rollouts:
    """Of one setting.

    Args:
        source: The setting.
        lead: The slots that a fork plays before its losses count.
        slots: Those that count.
        rng: For the drops and the copies.
    """

    def __init__(
        self, source: NetworkSource, lead: int, slots: int, rng: np.random.Generator
    ) -> None:
        self._source = copy.copy(source)
        self._source.length = slots
        self._warm_up = max(NetworkKind(source, None).first_warm_up(), 1)
        plan = Plan.of(source, self._warm_up + lead, starts_at_once=8, may_screen=False)
        self.plan = plan._replace(most_copies=_MOST_COPIES)
        self._slots_a_fork = lead + slots
        self.timing = timing_of(source.deadlines, source.traffic.feedback_delay)
        self._rng = rng

    def pilot(self, player: Player) -> Importance | None:
        """Learn splitting's importance for this agent."""

        def start(source: NetworkSource, episodes: Sequence[Any]) -> tuple[Network, Decider]:
            return self._started(source, episodes), player

        slots = int(_PILOT_SIZE / self._source.scenario.total_devices**0.5)
        return Pilot(self._source, start, self.plan, slots, self._rng).steering().importance

    def origins(self, player: Player, count: int, importance: Importance | None) -> Origins:
        """Under splitting, a state is chosen with a chance that follows its importance."""
        drops = count if importance is None else _CANDIDATES * count
        episodes = [self._source.draw(self._rng) for _ in range(drops)]
        copies = Copies.first(self._started(self._source, episodes), player, self.plan, self._rng)
        tally = Tally(np.ones(drops))
        population = Population(Steering(importance), tally, self.plan, self._rng)
        importances = population.warm_up(copies, self._warm_up)
        if importance is None:
            return Origins(copies, np.arange(count), np.ones(count), tally.served)
        # A part of the chance is spread evenly, since the importance is only a guess.
        chances = 0.8 * importances / importances.sum() + 0.2 / drops
        marks = (np.arange(count) + self._rng.random()) / count
        rows = np.searchsorted(np.cumsum(chances), marks).clip(max=drops - 1)
        steering = Steering(importance, float(importances[rows].mean()))
        return Origins(copies, rows, 1 / (drops * chances[rows]), tally.served, steering)

    def play(self, origins: Origins, forks: int, decider: Decider, tally: Tally) -> None:
        """So many `forks` of each origin, which stand together among the `tally`'s starts."""
        rows = origins.rows.repeat(forks)
        copies = origins.copies.of_rows(rows, self._rng.random(len(rows)), self._rng)
        copies.starts = np.arange(len(rows))
        copies.decider = decider
        copies.network.open_slot()
        most_slots = _MOST_SLOTS * len(rows) * self._slots_a_fork
        population = Population(origins.steering, tally, self.plan, self._rng, most_slots)
        if origins.steering.importance is None:
            population.play_plainly(copies)
        else:
            population.play(copies)

    def _started(self, source: NetworkSource, episodes: Sequence[Any]) -> Network:
        network = Network(source, len(episodes), Check("duality"), self.plan.warm_up)
        network.start(episodes)
        return network
