"""One cell over time. Environments, evaluation and training all drive this."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Ints
from urllc_env.physics.mean_error import mean_errors
from urllc_env.physics.problem import ProblemBatch, require_packets
from urllc_env.physics.sinr import gains_of
from urllc_env.simulation.episodes import Episode, EpisodeSource
from urllc_env.simulation.queues import Queues, TrafficState


class SlotReport(NamedTuple):
    """(N, K) each."""

    served: Bools
    missed: Ints
    delay: Ints  # in slots, 0 for users not served
    arrived: Bools  # for the next slot


class Cell:
    """N episodes of `source` side by side, each after `warm_up` slots."""

    problems: ProblemBatch
    """The current slot, as the base station knows it."""

    def __init__(self, source: EpisodeSource, count: int, warm_up: int = 0) -> None:
        self.source, self.length = source, warm_up + source.length
        self.queues, self.slot = Queues(count, source.deadlines), np.zeros(count, np.int64)
        self._rows, shape = np.arange(count), (count, self.length + 1, source.scenario.num_users)
        self._arrivals = np.empty(shape, np.bool_)
        self._channels = np.empty((*shape, source.scenario.num_antennas), np.complex128)
        self._variances = np.empty(shape) if source.has_error else None
        self._truth: tuple[Any, ...] = (
            np.empty_like(self._channels),
            np.empty(shape),
        ) * source.traffic.draw_errors
        self._gain_sums, self._seen = np.zeros(shape[::2]), np.zeros((count, 1))

    def start(self, episodes: Sequence[Episode], rows: Ints | None = None) -> Bools:
        """Start `episodes` in `rows`, or everywhere. Returns the first arrivals (N, K)."""
        fresh = ProblemBatch.join([episode.problem for episode in episodes])
        self.problems = fresh if rows is None else self.problems.with_rows(rows, fresh)
        rows = self._rows if rows is None else rows
        for row, episode in zip(rows, episodes, strict=True):
            self._channels[row], self._arrivals[row] = episode.channels, episode.arrivals
            if self._variances is not None:
                self._variances[row] = episode.error_variance
            for whole, own in zip(self._truth, episode.truth or (), strict=True):
                whole[row] = own
        self.slot[rows] = self._gain_sums[rows] = self._seen[rows] = 0
        self.queues.clear(rows)
        return self._open_slot(rows)

    def forget(self) -> None:
        """Keep nothing of the slots so far but the queues."""
        self._gain_sums, self._seen = gains_of(self.problems.channels), np.ones_like(self._seen)
        self.queues.clear_counts(self._rows)

    def state(self) -> TrafficState:
        mean_snr = self.problems.power * self._gain_sums / self._seen
        shown = self.queues.shown()
        return TrafficState(
            self.problems[self._rows], mean_snr=mean_snr, traffic=self.source.traffic, **shown
        )

    def foresee(self, slots: int) -> tuple[Complexes, Bools]:
        """The next channels (N, slots, K, Nt) and arrivals (N, slots, K). Not for schedulers."""
        ahead = (
            self._rows[:, None],
            np.minimum(self.slot[:, None] + np.arange(1, slots + 1), self.length),
        )
        return self._channels[ahead], self._arrivals[ahead]

    def send(self, sent: Bools, beamformers: Complexes) -> SlotReport:
        """End the slot, in which `beamformers` (N, Nt, K) carry packets to `sent` (N, K).

        If errors are drawn, the true channel decides. If not, all arrive, so verify them first.
        """
        served = sent.copy()
        if self._truth:
            channels, uniforms = (array[self._rows, self.slot] for array in self._truth)
            packets = require_packets(self.problems.packets)
            served &= uniforms >= mean_errors(
                channels, np.zeros(sent.shape), packets, beamformers, sent
            )
        missed, delay = self.queues.pass_slot(served)
        # Past its end an episode repeats its last slot, as a vector env steps rows that wait.
        self.slot = np.minimum(self.slot + 1, self.length)
        return SlotReport(served, missed, delay, self._open_slot(self._rows))

    def _open_slot(self, rows: Ints) -> Bools:
        now = self._rows, self.slot
        variances = None if self._variances is None else self._variances[now]
        self.problems = replace(
            self.problems, channels=self._channels[now], error_variance=variances
        )
        opened = slice(None) if rows is self._rows else rows
        self._gain_sums[opened] += gains_of(self.problems.channels[opened])
        self._seen[opened] += 1
        arrived: Bools = self._arrivals[now]
        self.queues.admit(rows, arrived)
        return arrived
