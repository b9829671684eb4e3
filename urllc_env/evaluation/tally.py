"""Playing consecutive episodes, and sums that can be added up in any process."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.evaluation.players import CellPlayer, NetworkPlayer, Record
from urllc_env.feasibility.checkers import check_batch
from urllc_env.network.source import NetworkSource
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import gains_of
from urllc_env.simulation.episodes import Episode, EpisodeSource, Truth

MissBound = Callable[[Episode, Ints], float]
"""The fewest misses possible in an episode, given the deadlines (K,)."""
Schedulers = Callable[[], AbstractContextManager[Mapping[str, Any]]]
"""Gives the schedulers in whichever process plays."""


class Played(NamedTuple):
    """One scheduler's. The arrays have a row per episode."""

    scores: Floats  # (N, 5) as `_scores` gives them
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
    source: EpisodeSource | NetworkSource
    rng: np.random.Generator
    indices: range
    strict: Collection[str]
    bound: MissBound | None
    user_target: float

    def play(self) -> Tally:
        """Leaves `rng` after the last episode."""
        source, start, played = self.source, self.rng.bit_generator.state, {}
        kind = NetworkPlayer if isinstance(source, NetworkSource) else CellPlayer
        with self.schedulers() as schedulers:
            for warm_up in sorted(set(self.warm_ups.values())) or [0]:
                self.rng.bit_generator.state = start
                episodes: list[Any] = [
                    source.draw(self.rng, index, warm_up) for index in self.indices
                ]
                for name in (name for name, own in self.warm_ups.items() if own == warm_up):
                    player = kind(
                        schedulers[name], source, warm_up, tolerant=name not in self.strict
                    )
                    missed, due, backlogs = player.play(episodes)
                    played[name] = Played(
                        _scores(missed, due, self.user_target), backlogs, player.record
                    )
        if isinstance(source, NetworkSource):
            return Tally(self.indices, np.outer(due.sum(axis=1), [1.0, np.nan, np.nan]), played)
        rows = [self._packets_in(_counted_part(e, source.deadlines, warm_up)) for e in episodes]
        return Tally(self.indices, np.array(rows, np.float64), played)

    def _packets_in(self, episode: Episode) -> tuple[float, float, float]:
        deadlines = self.source.deadlines
        fewest = self.bound(episode, deadlines) if self.bound else 0
        return due_packets(episode, deadlines).sum(), _unservable(episode, deadlines), fewest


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
    first = episode.problem
    variances = episode.error_variance
    (slots, users) = np.nonzero(due_packets(episode, deadlines))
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


def _scores(missed: Ints, due: Ints, target: float) -> Floats:
    """(N, 5) from the packets (N, K) of each user.

    The misses; the worst user's miss rate; Jain's (Σx)² / (n·Σx²) of the delivered shares; the
    users whose miss rate meets `target`; and the users with packets, who alone count in these.
    """
    rates = missed / np.maximum(due, 1)
    shares = (1 - rates) * (due > 0)
    spread = (due > 0).sum(axis=1) * (shares**2).sum(axis=1)
    # Shares that are all 0 are equal.
    jain = np.where(spread > 0, shares.sum(axis=1) ** 2 / np.maximum(spread, 1e-300), 1.0)
    users = [((due > 0) & (rates <= target)).sum(axis=1), (due > 0).sum(axis=1)]
    return np.array([missed.sum(axis=1), rates.max(axis=1), jain, *users]).T
