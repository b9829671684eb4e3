"""Playing a network's episodes by splitting, in this process or in others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.evaluation.copied_schedulers import decider_for, require_copyable
from urllc_env.evaluation.explain.collector import Collector, Rows
from urllc_env.evaluation.jobs import EpisodeJob, Runner
from urllc_env.evaluation.kinds import NetworkKind
from urllc_env.evaluation.players import NetworkPlayer
from urllc_env.evaluation.tally import PacketCounts, Played, Scores, Tally
from urllc_env.evaluation.warm_up import Backlogs
from urllc_env.network.normals import Singles
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.network.source import NetworkSource
from urllc_env.physics.floor import NetworkDrop
from urllc_env.splitting.pilot import Pilot
from urllc_env.splitting.plan import Plan
from urllc_env.splitting.population import Copies, Decider, Observer, Population, Steering

# Beside the seed. The validation and test episodes have 1 and 2.
_PILOT_STREAM, _COPIES_STREAM = 3, 4
_PILOT_SIZE = 400_000
"""Slots times the root of the devices: 52,000 slots in the workshop, or about 12 s."""
_MINUTES_FOR_A_PILOT = 2.0
"""For each scheduler. A shorter run shortens its pilot in proportion."""
_MORE_IF_SCREENED = 5
_FEWEST_TO_SCREEN = 1000
"""Of fewer starts, too few would be left."""


@dataclass(frozen=True, kw_only=True)
class SplitJob(EpisodeJob):
    """Its episodes are the starts. Its tally holds weighted losses, and no ordinary figures."""

    kind: NetworkKind
    seed: int
    most_episodes: int
    """The run ends there at the latest."""
    steerings: Mapping[str, Steering]

    @classmethod
    def of(cls, job: EpisodeJob, seed: int, most_episodes: int) -> "SplitJob":
        """The same episodes of a network, before any pilot."""
        return cls(**vars(job), seed=seed, most_episodes=most_episodes, steerings={})

    @property
    def plan(self) -> Plan:
        warm_up = max(self.warm_ups.values())
        # A device's verdict rests on its own packets, so for those every start is played.
        may_screen = not self.asked.judges_devices and self.most_episodes >= _FEWEST_TO_SCREEN
        return Plan.of(self.kind.source, warm_up, super().group_size, may_screen)

    @property
    def group_size(self) -> int:
        """Screening ends most starts early, so it begins with more."""
        plan = self.plan
        if plan.screening_slots:
            return min(plan.most_at_once, _MORE_IF_SCREENED * plan.starts_at_once)
        return plan.starts_at_once

    def play(self) -> Tally:
        source, plan = self.kind.source, self.plan
        episodes = [source.draw(self.rng, index) for index in self.indices]
        expected = None
        if plan.screening_slots:
            expected = np.array([_expected_packets(source, episode.drop) for episode in episodes])
        played = {}
        with self.schedulers() as schedulers:
            for name in self.warm_ups:
                player = self._player(name, schedulers[name])
                rng = self._rng(_COPIES_STREAM, self.indices.start)
                copies = Copies.first(*_started(player, source, episodes), plan, rng)
                collector = self._collector(episodes, plan.warm_up, knows_luck=False)
                counter = _Counter(copies, collector)
                Population(self.steerings[name], counter, plan, rng).play(copies)
                due = counter.due if expected is None else expected
                played[name] = counter.played(player, due)
        unknown = np.full(len(episodes), np.nan)
        return Tally(self.indices, PacketCounts(due.sum(axis=1), unknown, unknown), played)

    def observe(
        self, name: str, episodes: Sequence[Any], observer: Observer, rng: np.random.Generator
    ) -> None:
        """Play any `episodes` with their copies, for an `observer` in place of the tally."""
        with self.schedulers() as schedulers:
            started = _started(self._player(name, schedulers[name]), self.kind.source, episodes)
            copies = Copies.first(*started, self.plan, rng)
            Population(self.steerings[name], observer, self.plan, rng).play(copies)

    def steered(self, runner: Runner, minutes: float | None) -> "SplitJob":
        """This job, after a pilot for each scheduler.

        A run that must end after few episodes or `minutes` gets a short pilot.
        """
        source = self.kind.source
        devices = source.scenario.total_devices
        slots = _PILOT_SIZE / math.sqrt(devices)
        if minutes is not None:
            slots *= min(minutes / (_MINUTES_FOR_A_PILOT * len(self.warm_ups)), 1)
        slots = min(slots, self.most_episodes * (self.plan.warm_up + source.length))
        jobs = [replace(self, warm_ups={name: self.plan.warm_up}) for name in self.warm_ups]
        steerings: dict[str, Steering] = {}
        for found in runner.each(partial(SplitJob._pilot, slots=int(slots)), jobs):
            steerings |= found
        return replace(self, steerings=steerings)

    def require_copyable(self) -> None:
        source = self.kind.source
        with self.schedulers() as schedulers:
            for name in self.warm_ups:
                player = self._player(name, schedulers[name])
                network = player.start([source.draw(self._rng(_PILOT_STREAM), 0)])
                require_copyable(name, player, network)

    def _pilot(self, slots: int) -> dict[str, Steering]:
        (name,) = self.warm_ups
        with self.schedulers() as schedulers:
            start = partial(_started, self._player(name, schedulers[name]))
            pilot = Pilot(self.kind.source, start, self.plan, slots, self._rng(_PILOT_STREAM))
            return {name: pilot.steering()}

    def _player(self, name: str, scheduler: Any) -> NetworkPlayer:
        tolerant = name not in self.strict
        return NetworkPlayer(scheduler, self.kind.source, self.plan.warm_up, tolerant=tolerant)

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def _started(
    player: NetworkPlayer, source: NetworkSource, episodes: Sequence[Any]
) -> tuple[Network, Decider]:
    return player.start(episodes, source), decider_for(player, len(episodes))


def _expected_packets(source: NetworkSource, drop: NetworkDrop) -> Floats:
    """(U,) those that fall due in an episode on average. The built-in arrivals are stationary."""
    packets = source.length * source.arrivals.rates
    return packets if drop.devices is None else packets * (drop.devices >= 0)


class _Counter:
    """Adds up each start's losses, by user, over all of its copies."""

    def __init__(self, first: Copies, collector: Collector | None) -> None:
        starts, _, users = first.network.shape
        self._collector = collector
        if collector is not None and collector.watches_slots:
            first.trail = collector.next_rows(first.network).pasts
        self.lost = np.zeros((starts, users))
        self.lost_twice = np.zeros(starts)
        self.due = np.zeros((starts, users))

    def warm(self, copies: Copies, report: NetworkReport) -> None:
        self._collect(copies, report, np.zeros(report.missed.shape))

    def count(self, copies: Copies, report: NetworkReport, lost: Floats, twice: Floats) -> None:
        self._collect(copies, report, lost)
        rows, users = np.nonzero(lost)
        starts, weights = copies.starts[rows], 1 / copies.levels[rows]
        np.add.at(self.lost, (starts, users), lost[rows, users] * weights)
        np.add.at(self.lost_twice, starts, twice[rows, users] * weights)
        is_first = copies.tags <= copies.floors
        self.due[copies.starts[is_first]] += report.packets.due[is_first]

    def see(self, copies: Copies, features: Singles, importances: Singles) -> None:
        pass

    def played(self, player: NetworkPlayer, due: Floats) -> Played:
        """`due` (starts, U) are the packets that the losses are a share of."""
        none = np.zeros(len(self.lost))
        scores = Scores._make([none] * len(Scores._fields))._replace(
            missed=self.lost.sum(axis=1), double_missed=self.lost_twice
        )
        backlogs = Backlogs._make([none.astype(np.int64)] * len(Backlogs._fields))
        player.record.counts.packets_played = int(self.due.sum())
        details = None if self._collector is None else self._collector.details(self.lost, due)
        return Played(scores, backlogs, player.record, details)

    def _collect(self, copies: Copies, report: NetworkReport, lost: Floats) -> None:
        if self._collector is not None and self._collector.watches_slots:
            rows = Rows(copies.starts, 1 / copies.levels, copies.trail)
            self._collector.note(copies.network, report, rows, lost)
