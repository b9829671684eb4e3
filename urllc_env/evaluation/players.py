"""A scheduler over time, taken on no trust, with its running record."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, Ints, as_mask
from urllc_env.envs.queues import TrafficScheduler, TrafficState
from urllc_env.envs.traffic import TrafficSimulator
from urllc_env.evaluation.judge import Conduct, Judge
from urllc_env.instances.episodes import Episode, EpisodeSource
from urllc_env.physics.schedule import Scheduler


@dataclass
class Record:
    """One scheduler's, over some episodes."""

    conduct: Conduct = field(default_factory=Conduct)
    seconds: float = 0.0
    delays: Any = 0
    """Delivered packets by their delay in slots."""
    timed_slots: int = 0
    """The slots that `seconds` covers. A first decision is left out, as it may compile."""

    def add(self, other: "Record") -> None:
        self.conduct.add(other.conduct)
        self.seconds, self.delays = self.seconds + other.seconds, self.delays + other.delays
        self.timed_slots += other.timed_slots


class OnBacklog:
    """A one-slot scheduler, run on the users who have a packet."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge

    def select(self, state: TrafficState) -> Bools:
        masks = np.zeros_like(state.backlog, np.bool_)
        for row, waiting in enumerate(state.backlog > 0):
            if waiting.any():
                masks[row, waiting] = self.judge(state.problems.problem(row).subset(waiting)).mask
        return masks


class Player:
    """Plays episodes side by side, or one at a time if the scheduler has a `reset` to call first.

    With `tolerant`, an error is recorded and serves nobody. Otherwise it is raised.
    """

    def __init__(
        self, scheduler: TrafficScheduler | Scheduler, source: EpisodeSource, *, tolerant: bool
    ) -> None:
        self.record = Record(delays=np.zeros(source.deadlines.max() + 1, np.int64))
        self._is_cold = source.length > 1
        reset = getattr(scheduler, "reset", None)
        self._reset = reset if callable(reset) else None
        if not isinstance(scheduler, TrafficScheduler):
            scheduler = OnBacklog(Judge(scheduler, tolerant, self.record.conduct))
        self._scheduler, self._source, self._tolerant = scheduler, source, tolerant
        self._simulator: TrafficSimulator | None = None

    def play(self, episodes: Sequence[Episode]) -> Ints:
        """(B, K) packets missed."""
        if self._reset is None:
            return self._play_together(episodes)
        missed = []
        for episode in episodes:
            with self._guarded():
                self._reset()
            missed.append(self._play_together([episode]))
        return np.concatenate(missed)

    def _play_together(self, episodes: Sequence[Episode]) -> Ints:
        if self._simulator is None or self._simulator.count != len(episodes):
            self._simulator = TrafficSimulator(
                len(episodes), self._source.source, checker="duality", **vars(self._source.traffic)
            )
        simulator, record = self._simulator, self.record
        simulator.play(episodes)
        for _ in range(self._source.length):
            state = simulator.state()
            masks = np.zeros(state.queue.shape[:2], np.bool_)
            with self._guarded():
                masks = as_mask(self._scheduler.select(state), masks.shape)
            record.timed_slots += len(episodes)
            if self._is_cold:
                record.seconds, record.timed_slots, self._is_cold = 0.0, 0, False
            info = simulator.step(masks).info
            record.conduct.overclaims += int((~info["feasible"]).sum())
            # Users who were not served have a delay of 0.
            counts = np.bincount(info["delay"].ravel(), minlength=len(record.delays))
            record.delays[1:] += counts[1:]
        return simulator.state().missed

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        started = perf_counter()
        try:
            yield
        except (Exception, SystemExit) as error:
            if not self._tolerant:
                raise
            self.record.conduct.record_failure(error)
        finally:
            self.record.seconds += perf_counter() - started
