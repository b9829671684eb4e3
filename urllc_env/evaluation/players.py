"""A scheduler over time, taken on no trust, with its running record."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, Complexes, Ints, as_mask
from urllc_env.evaluation.judge import CallLog, Judge
from urllc_env.feasibility.checkers import Check, check_batch
from urllc_env.network.simulation import Network, as_action
from urllc_env.network.stations import StationByStation
from urllc_env.simulation.cell import Cell
from urllc_env.simulation.queues import TrafficScheduler, oldest


@dataclass
class Record:
    """One scheduler's, over the counted slots of some episodes."""

    calls: CallLog = field(default_factory=CallLog)
    seconds: float = 0.0
    timed_slots: int = 0
    """The slots that `seconds` covers. A first decision is left out, as it may compile."""
    counts: Counter[Any] = field(default_factory=Counter)
    """Of transmissions, retries and the like, and under each delay the packets that had it."""

    def add(self, other: "Record") -> None:
        self.calls.add(other.calls)
        self.counts.update(other.counts)
        self.seconds += other.seconds
        self.timed_slots += other.timed_slots


class Player(ABC):
    """Plays episodes side by side, or one at a time if the scheduler has a `reset` to call first.

    With `tolerant`, an error is recorded and serves nobody. Otherwise it is raised.
    """

    def __init__(self, scheduler: Any, source: Any, warm_up: int, *, tolerant: bool) -> None:
        self.record, self._is_cold = Record(), warm_up + source.length > 1
        self._scheduler, self._source, self._warm_up = scheduler, source, warm_up
        self._judge = Judge(scheduler, tolerant, self.record.calls)
        reset = getattr(scheduler, "reset", None)
        self._reset = reset if callable(reset) else None

    def play(self, episodes: Sequence[Any]) -> tuple[Ints, Ints, Ints]:
        """The packets missed and due (N, K), and the backlogs (N, 3) that `is_growing` takes."""
        groups = [episodes] if self._reset is None else [[episode] for episode in episodes]
        missed, due, backlogs = map(
            np.concatenate, zip(*map(self._play_together, groups), strict=True)
        )
        return missed, due, backlogs

    @abstractmethod
    def _simulation(self, count: int) -> Any:
        """A `Cell` or a `Network`."""

    @abstractmethod
    def _play_slot(self, simulation: Any, counts: Counter[Any]) -> tuple[Bools, Any]:
        """Who was sent to (N, K), and the simulation's report. It may add its own `counts`."""

    def _play_together(self, episodes: Sequence[Any]) -> tuple[Ints, Ints, Ints]:
        simulation = self._simulation(len(episodes))
        warm_up = self._warm_up
        deadlines = self._source.deadlines
        arrived, queues, slot = simulation.start(episodes), simulation.queues, 0
        self._restart()
        backlogs: list[Ints] = []
        due, tried = np.zeros_like(queues.missed), np.zeros_like(arrived)
        for slots in (warm_up // 2, warm_up - warm_up // 2, self._source.length):
            if len(backlogs) == 2 and warm_up and not self._source.has_past:
                simulation.forget()  # the warm-up went round the channels that are still to come
                self._restart()
            before, counts = queues.missed.copy(), Counter[Any]()
            delays = np.zeros(deadlines.max() + 1, np.int64)
            for _ in range(slots):
                due += (
                    arrived & (warm_up < slot + deadlines) & (slot + deadlines <= simulation.length)
                )
                sent, report = self._play_slot(simulation, counts)
                delays += np.bincount(report.delay.ravel(), minlength=len(delays))
                counts["transmissions"] += int(np.count_nonzero(sent))
                counts["retries"] += int(np.count_nonzero(sent & tried))
                tried = (tried | sent) & ~report.served & (report.missed == 0)
                arrived, slot = report.arrived, slot + 1
                self.record.timed_slots += len(episodes)
                if self._is_cold:
                    self.record.seconds, self.record.timed_slots, self._is_cold = 0.0, 0, False
            backlogs.append(queues.packets.sum(axis=(1, 2)))
        self.record.counts.update({**counts, **dict(enumerate(delays[1:].tolist(), 1))})
        return queues.missed - before, due, np.array(backlogs).T

    def _restart(self) -> None:
        if self._reset is not None:
            with self._guarded():
                self._reset()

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


class NetworkPlayer(Player):
    """Masks get the `duality` checker's beams, which equalise as SCA's do."""

    def _simulation(self, count: int) -> Network:
        if not isinstance(self._scheduler, TrafficScheduler):
            self._scheduler = StationByStation(self._scheduler)
        self.record.calls.trusts_estimate = (
            self._source.has_error and getattr(self._scheduler, "trusts", False) is True
        )
        return Network(self._source, count, Check("duality"), self._warm_up)

    def _play_slot(self, simulation: Network, counts: Counter[Any]) -> tuple[Bools, Any]:
        state, action = simulation.state(), None
        with self._guarded():
            answer = np.asarray(self._scheduler.select(state))
            action = as_action(answer, simulation.shape, is_mask=answer.dtype.kind in "biu")
        report = simulation.send(np.zeros(simulation.shape) if action is None else action)
        cells = np.einsum("ck->c", report.power.reshape(-1, self._source.size[1]))
        counts["blocks"] += len(cells)
        counts["lit"] += int(np.count_nonzero(cells))
        counts["pieces"] += int(np.count_nonzero(report.power))
        # In millionths, so that sums do not depend on how the episodes are grouped.
        counts["power"] += int(np.rint(cells * (1e6 / simulation.problems.power)).sum())
        return np.asarray(report.power.any(axis=1)), report


class CellPlayer(Player):
    def _simulation(self, count: int) -> Cell:
        self._send = (
            self._selected if isinstance(self._scheduler, TrafficScheduler) else self._on_backlog
        )
        return Cell(self._source, count, self._warm_up)

    def _play_slot(self, simulation: Cell, counts: Counter[Any]) -> tuple[Bools, Any]:
        sent, beams = self._send(simulation)
        return sent, simulation.send(sent, beams)

    def _selected(self, cell: Cell) -> tuple[Bools, Complexes]:
        """Who is sent to (N, K), and the beams (N, Nt, K)."""
        state, masks = cell.state(), np.zeros(cell.queues.missed.shape, np.bool_)
        with self._guarded():
            masks = as_mask(self._scheduler.select(state), masks.shape)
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
                sent[row, waiting[row]] = schedule.mask
                beams[row][:, waiting[row]] = schedule.beamformers
        if self._source.traffic.draw_errors and not is_as_chosen:
            beams = check_batch(problems, sent, "duality").beamformers
        return sent, beams
