"""Playing a stretch of episodes, and sums that can be added up in any process."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.evaluation.players import Player, Record
from urllc_env.instances.episodes import Episode, EpisodeSource
from urllc_env.physics.sinr import gains_of

MissBound = Callable[[Episode, Ints], float]
"""The fewest misses possible in an episode, given the deadlines (K,)."""
Schedulers = Callable[[], AbstractContextManager[Mapping[str, Any]]]
"""Gives the schedulers in whichever process plays."""


class Tally(NamedTuple):
    indices: range
    rows: Floats
    """Per episode: 1, packets, unservable ones, each method's misses, the bound's, and then each
    method's worst user and Jain's index."""
    records: list[Record]


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Consecutive episodes of a stream. `rng` stands at the first."""

    schedulers: Schedulers
    source: EpisodeSource
    rng: np.random.Generator
    indices: range
    strict: Collection[str]
    bound: MissBound | None

    def play(self) -> Tally:
        source, deadlines = self.source, self.source.deadlines
        episodes = [source.draw(self.rng, index) for index in self.indices]
        due = np.array([due_packets(episode, deadlines) for episode in episodes])
        with self.schedulers() as schedulers:
            players = [
                Player(scheduler, source, tolerant=name not in self.strict)
                for name, scheduler in schedulers.items()
            ]
            missed = [player.play(episodes) for player in players]
        bounds = [[self.bound(episode, deadlines) for episode in episodes]] if self.bound else []
        columns = [
            np.ones(len(episodes)),
            due.sum(axis=(1, 2)),
            (due & ~_has_chance(episodes, deadlines)).sum(axis=(1, 2)),
            *(users.sum(axis=1) for users in missed),
            *bounds,
            *(column for users in missed for column in _fairness(users, due.sum(axis=1))),
        ]
        return Tally(self.indices, np.array(columns).T, [player.record for player in players])


def due_packets(episode: Episode, deadlines: Ints) -> Bools:
    """(T, K) the arrivals whose last slot lies inside the episode."""
    length = len(episode.arrivals) - 1
    return episode.arrivals[:-1] & (np.arange(length)[:, None] + deadlines <= length)


def _has_chance(episodes: list[Episode], deadlines: Ints) -> Bools:
    """(B, T, K) whether a packet that arrives then meets a slot in which its user fits alone."""
    now = np.array([p.power * gains_of(h[:-1]) >= p.sinr_targets for p, h, *_ in episodes])
    chance = now.copy()
    for wait in range(1, min(deadlines.max(), now.shape[1])):
        chance[:, :-wait] |= now[:, wait:] & (wait < deadlines)
    return chance


def _fairness(missed: Ints, due: Ints) -> tuple[Floats, Floats]:
    """(B,) the worst user's miss rate, and Jain's (Σx)² / (n·Σx²) over the users with packets."""
    rates = missed / np.maximum(due, 1)
    shares = (1 - rates) * (due > 0)
    spread = (due > 0).sum(axis=1) * (shares**2).sum(axis=1)
    # Shares that are all 0 are equal.
    jain = np.where(spread > 0, shares.sum(axis=1) ** 2 / np.maximum(spread, 1e-300), 1.0)
    return rates.max(axis=1), jain
