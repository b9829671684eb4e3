"""Playing consecutive episodes, and sums that can be added up in any process."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.evaluation.players import Player, Record
from urllc_env.feasibility.checkers import check_batch
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import gains_of
from urllc_env.simulation.episodes import Episode, EpisodeSource, Truth

MissBound = Callable[[Episode, Ints], float]
"""The fewest misses possible in an episode, given the deadlines (K,)."""
Schedulers = Callable[[], AbstractContextManager[Mapping[str, Any]]]
"""Gives the schedulers in whichever process plays."""


class Played(NamedTuple):
    """One scheduler's. The arrays have a row per episode."""

    scores: Floats  # (N, 3) misses, the worst user's miss rate, and Jain's index
    backlogs: Ints  # (N, 3) as in `is_growing`
    record: Record


class Tally(NamedTuple):
    indices: range
    packets: Floats  # (N, 3) those due, the unservable ones, and the bound's misses
    played: dict[str, Played]

    @classmethod
    def join(cls, tallies: Iterable["Tally"]) -> "Tally":
        """Those of consecutive episodes, in any order."""
        parts, played = sorted(tallies, key=lambda tally: tally.indices.start), {}
        for name in parts[0].played:
            scores, backlogs, records = zip(*(part.played[name] for part in parts), strict=True)
            played[name] = Played(np.concatenate(scores), np.concatenate(backlogs), Record())
            for record in records:
                played[name].record.add(record)
        indices = range(parts[0].indices.start, parts[-1].indices.stop)
        return cls(indices, np.concatenate([part.packets for part in parts]), played)


@dataclass(frozen=True, kw_only=True)
class EpisodeJob:
    """Consecutive episodes of a stream. `rng` stands at the first."""

    schedulers: Schedulers
    warm_ups: Mapping[str, int]
    """The schedulers to play, each with its warm-up in slots."""
    source: EpisodeSource
    rng: np.random.Generator
    indices: range
    strict: Collection[str]
    bound: MissBound | None

    def play(self) -> Tally:
        """Leaves `rng` after the last episode."""
        source, deadlines, start = self.source, self.source.deadlines, self.rng.bit_generator.state
        played = {}
        with self.schedulers() as schedulers:
            for warm_up in sorted(set(self.warm_ups.values())) or [0]:
                self.rng.bit_generator.state = start
                episodes = [source.draw(self.rng, index, warm_up) for index in self.indices]
                counted = [_counted_part(episode, deadlines, warm_up) for episode in episodes]
                due = np.array([due_packets(episode, deadlines) for episode in counted])
                for name in (name for name, own in self.warm_ups.items() if own == warm_up):
                    player = Player(
                        schedulers[name], source, warm_up, tolerant=name not in self.strict
                    )
                    missed, backlogs = player.play(episodes)
                    scores = np.array([missed.sum(axis=1), *_fairness(missed, due.sum(axis=1))]).T
                    played[name] = Played(scores, backlogs, player.record)
        bounds = [self.bound(episode, deadlines) if self.bound else 0 for episode in counted]
        packets = [due.sum(axis=(1, 2)), [_unservable(e, deadlines) for e in counted], bounds]
        return Tally(self.indices, np.array(packets).T, played)


def _counted_part(episode: Episode, deadlines: Ints, warm_up: int) -> Episode:
    """Only the packets that fall due after the warm-up, and the slots in which they wait."""
    first = max(warm_up - int(deadlines.max()) + 1, 0)
    is_counted = np.arange(first, len(episode.arrivals))[:, None] + deadlines > warm_up
    part = Episode(episode.problem, episode.channels[first:], episode.arrivals[first:] & is_counted)
    part.error_variance = None if episode.error_variance is None else episode.error_variance[first:]
    part.truth = episode.truth and Truth._make(array[first:] for array in episode.truth)
    return part


def due_packets(episode: Episode, deadlines: Ints) -> Bools:
    """(T, K) the arrivals whose last slot lies inside the episode."""
    length = len(episode.arrivals) - 1
    return episode.arrivals[:-1] & (np.arange(length)[:, None] + deadlines <= length)


def _unservable(episode: Episode, deadlines: Ints) -> int:
    """The packets whose user does not fit even alone, with the margin that its error needs."""
    first, variances, (slots, users) = (
        episode.problem,
        episode.error_variance,
        np.nonzero(due_packets(episode, deadlines)),
    )
    hopeless = 0
    for wait in range(deadlines.max() if len(slots) else 0):
        rows = episode.channels[slots + wait, users]
        targets = first.sinr_targets[0, users]
        fits = first.power * gains_of(rows) >= targets
        if variances is not None and first.packets is not None:
            alone = ProblemBatch(
                rows[:, None], targets[:, None], first.power, packets=first.packets[0, users, None],
                error_variance=variances[slots + wait, users, None],
            )  # fmt: skip
            fits &= check_batch(alone, fits[:, None].copy(), "duality").feasible
        waits = ~fits & (wait + 1 < deadlines[users])
        hopeless += int(np.count_nonzero(~fits & ~waits))
        if not waits.any():
            break
        slots, users = slots[waits], users[waits]
    return hopeless


def _fairness(missed: Ints, due: Ints) -> tuple[Floats, Floats]:
    """(N,) the worst user's miss rate, and Jain's (Σx)² / (n·Σx²) over the users with packets."""
    rates = missed / np.maximum(due, 1)
    shares = (1 - rates) * (due > 0)
    spread = (due > 0).sum(axis=1) * (shares**2).sum(axis=1)
    # Shares that are all 0 are equal.
    jain = np.where(spread > 0, shares.sum(axis=1) ** 2 / np.maximum(spread, 1e-300), 1.0)
    return rates.max(axis=1), jain
