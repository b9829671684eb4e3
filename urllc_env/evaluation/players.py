"""A scheduler over time, taken on no trust, with its running record."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, cast

import numpy as np

from urllc_env.arrays import Bools, Complexes, Ints, as_mask
from urllc_env.evaluation.judge import CallLog, Judge
from urllc_env.feasibility.checkers import check_batch
from urllc_env.physics.schedule import Scheduler
from urllc_env.simulation.cell import Cell
from urllc_env.simulation.episodes import Episode, EpisodeSource
from urllc_env.simulation.queues import TrafficScheduler, oldest


@dataclass
class Record:
    """One scheduler's, over the counted slots of some episodes."""

    calls: CallLog = field(default_factory=CallLog)
    seconds: float = 0.0
    timed_slots: int = 0
    """The slots that `seconds` covers. A first decision is left out, as it may compile."""
    counts: Counter[Any] = field(default_factory=Counter)
    """"transmissions" and "retries", and under each delay in slots the packets that had it."""

    def add(self, other: "Record") -> None:
        self.calls.add(other.calls)
        self.counts.update(other.counts)
        self.seconds += other.seconds
        self.timed_slots += other.timed_slots


class Player:
    """Plays episodes side by side, or one at a time if the scheduler has a `reset` to call first.

    With `tolerant`, an error is recorded and serves nobody. Otherwise it is raised.
    """

    def __init__(
        self, scheduler: TrafficScheduler | Scheduler, source: EpisodeSource, warm_up: int, *,
        tolerant: bool,
    ) -> None:  # fmt: skip
        self.record, self._is_cold = Record(), warm_up + source.length > 1
        self._scheduler, self._source, self._warm_up = scheduler, source, warm_up
        self._judge = Judge(cast(Scheduler, scheduler), tolerant, self.record.calls)
        self._send = self._selected if isinstance(scheduler, TrafficScheduler) else self._on_backlog
        reset = getattr(scheduler, "reset", None)
        self._reset = reset if callable(reset) else None

    def play(self, episodes: Sequence[Episode]) -> tuple[Ints, Ints]:
        """The packets missed (N, K), and the backlogs (N, 3) that `is_growing` takes."""
        groups = [episodes] if self._reset is None else [[episode] for episode in episodes]
        missed, backlogs = zip(*map(self._play_together, groups), strict=True)
        return np.concatenate(missed), np.concatenate(backlogs)

    def _play_together(self, episodes: Sequence[Episode]) -> tuple[Ints, Ints]:
        cell, warm_up = Cell(self._source, len(episodes), self._warm_up), self._warm_up
        cell.start(episodes)
        self._restart()
        backlogs: list[Ints] = []
        tried = np.zeros(cell.queues.missed.shape, np.bool_)
        for slots in (warm_up // 2, warm_up - warm_up // 2, self._source.length):
            if len(backlogs) == 2 and warm_up and not self._source.has_past:
                cell.forget()  # the warm-up went round the channels that are still to come
                self._restart()
            before, delays = (
                cell.queues.missed.copy(),
                np.zeros(self._source.deadlines.max() + 1, np.int64),
            )
            transmissions = retries = 0
            for _ in range(slots):
                sent, beams = self._send(cell)
                report = cell.send(sent, beams)
                delays += np.bincount(report.delay.ravel(), minlength=len(delays))
                transmissions += int(np.count_nonzero(sent))
                retries += int(np.count_nonzero(sent & tried))
                tried = (tried | sent) & ~report.served & (report.missed == 0)
                self.record.timed_slots += len(episodes)
                if self._is_cold:
                    self.record.seconds, self.record.timed_slots, self._is_cold = 0.0, 0, False
            backlogs.append(cell.queues.packets.sum(axis=(1, 2)))
        self.record.counts.update(
            dict(enumerate(delays[1:].tolist(), 1)),
            transmissions=transmissions,
            retries=retries,
        )
        return cell.queues.missed - before, np.array(backlogs).T

    def _restart(self) -> None:
        if self._reset is not None:
            with self._guarded():
                self._reset()

    def _selected(self, cell: Cell) -> tuple[Bools, Complexes]:
        """Who is sent to (N, K), and the beams (N, Nt, K)."""
        state, masks = cell.state(), np.zeros(cell.queues.missed.shape, np.bool_)
        with self._guarded():
            masks = as_mask(cast(TrafficScheduler, self._scheduler).select(state), masks.shape)
        verdicts = check_batch(cell.problems, masks & (oldest(cell.queues.packets) > 0), "duality")
        self.record.calls.overclaims += len(masks) - int(np.count_nonzero(verdicts.feasible))
        return verdicts.served, verdicts.beamformers

    def _on_backlog(self, cell: Cell) -> tuple[Bools, Complexes]:
        """A one-slot scheduler, run on the users who have a packet.

        Where errors are drawn on estimates, all that it chose goes out, with its own beams.
        """
        problems, waiting = cell.problems, oldest(cell.queues.packets) > 0
        sent, beams = np.zeros_like(waiting), problems.zero_beams()
        is_as_chosen = self._source.traffic.draw_errors and self._source.has_error
        with self._guarded():
            for row in np.flatnonzero(waiting.any(axis=1)).tolist():
                schedule = self._judge(problems.problem(row).subset(waiting[row]))
                schedule = (is_as_chosen and self._judge.meant) or schedule
                sent[row, waiting[row]], beams[row][:, waiting[row]] = (
                    schedule.mask,
                    schedule.beamformers,
                )
        if self._source.traffic.draw_errors and not is_as_chosen:
            beams = check_batch(problems, sent, "duality").beamformers
        return sent, beams

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        started = perf_counter()
        try:
            yield
        except (Exception, SystemExit) as error:
            if not self._judge.tolerant:
                raise
            self.record.calls.record_failure(error)
        finally:
            self.record.seconds += perf_counter() - started
