"""A scheduler over time, taken on no trust, with its running record."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Ints, as_mask
from urllc_env.evaluation.explain.collector import Collector
from urllc_env.evaluation.judge import Judge
from urllc_env.evaluation.tally import LATENCY_STEPS, POWER_STEPS, Counts, Record, concatenated
from urllc_env.evaluation.warm_up import Backlogs
from urllc_env.feasibility.checkers import Check, check_batch
from urllc_env.network.simulation import Network, NetworkReport, as_action
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkState
from urllc_env.network.stations import StationByStation
from urllc_env.simulation.cell import Cell
from urllc_env.simulation.queues import TrafficScheduler, oldest


class Outcome(NamedTuple):
    """Of N episodes with K users each."""

    missed: Ints
    """(N, K) the packets that missed their deadline in the counted slots."""
    due: Ints
    """(N, K) those whose deadline fell in the counted slots."""
    double_missed: Ints
    """(N, K) those that were lost right after a lost one."""
    backlogs: Backlogs


class Sent(NamedTuple):
    """What a player notes of one slot, (N, K) each."""

    sent: Bools
    retried: Bools
    """The packet that was sent had been sent before."""
    delay: Ints
    """In slots, and 0 for users who were not served."""
    due: Bools
    """A packet's deadline passed with this slot, whether or not it was delivered."""
    double_missed: Bools
    """That packet was lost, as was the user's packet before it."""


class Player(ABC):
    """Plays episodes side by side, or one at a time if the scheduler has a `reset` to call first.

    Args:
        scheduler: As in `evaluate_traffic`.
        source: The source that drew the episodes.
        warm_up: The slots before each episode's counted ones.
        tolerant: An error is recorded and serves nobody. Otherwise it is raised.
    """

    def __init__(self, scheduler: Any, source: Any, warm_up: int, *, tolerant: bool) -> None:
        self.record = Record()
        self.collector: Collector | None = None
        """On a network, it may watch the episodes."""
        self.scheduler = scheduler
        self._source = source
        self._warm_up = warm_up
        self._judge = Judge(scheduler, tolerant, self.record.calls)
        # The first slot may compile, and is timed only if there is no other.
        self._skips_timing = warm_up + source.length > 1
        reset = getattr(scheduler, "reset", None)
        self._reset = reset if callable(reset) else None

    def play(self, episodes: Sequence[Any]) -> Outcome:
        """Play `episodes`, which were drawn with this warm-up, and add to `record`."""
        groups = [episodes] if self._reset is None else [[episode] for episode in episodes]
        outcomes = [self._play_together(group) for group in groups]
        return Outcome(
            np.concatenate([outcome.missed for outcome in outcomes]),
            np.concatenate([outcome.due for outcome in outcomes]),
            np.concatenate([outcome.double_missed for outcome in outcomes]),
            concatenated([outcome.backlogs for outcome in outcomes]),
        )

    @abstractmethod
    def start(self, episodes: Sequence[Any]) -> Any:
        """A `Cell` or a `Network` in the first slot of `episodes`."""

    @abstractmethod
    def _play_slot(self, simulation: Any, counts: Counts | None) -> Sent:
        """It may add its own figures to `counts`, which is None in the warm-up."""

    def _play_together(self, episodes: Sequence[Any]) -> Outcome:
        simulation = self.start(episodes)
        queues = simulation.queues
        self.restart()

        backlogs = []
        for slots in (self._warm_up // 2, self._warm_up - self._warm_up // 2):
            for _ in range(slots):
                self._play_timed(simulation, None)
            backlogs.append(queues.packets.sum(axis=(1, 2)))
        if self._warm_up and not self._source.generates_warm_up:
            simulation.forget()  # the warm-up went round the channels that are still to come
            self.restart()

        missed_before = queues.missed.copy()
        due, double_missed = self._play_counted(simulation)
        backlogs.append(queues.packets.sum(axis=(1, 2)))
        return Outcome(queues.missed - missed_before, due, double_missed, Backlogs(*backlogs))

    def _play_counted(self, simulation: Any) -> tuple[Ints, Ints]:
        """Play the slots after the warm-up. Returns (N, K) the packets due and lost twice."""
        counts = self.record.counts
        due = np.zeros_like(simulation.queues.missed)
        double_missed = np.zeros_like(due)
        delays = np.zeros(self._source.deadlines.max() + 1, np.int64)
        for _ in range(self._source.length):
            slot = self._play_timed(simulation, counts)
            due += slot.due
            double_missed += slot.double_missed
            delays += np.bincount(slot.delay[slot.sent], minlength=len(delays))
            counts.transmissions += int(np.count_nonzero(slot.sent))
            counts.retries += int(np.count_nonzero(slot.retried))
        # A delay of 0 stands for a user who was not served.
        counts.delays.update(dict(enumerate(delays[1:].tolist(), start=1)))
        return due, double_missed

    def _play_timed(self, simulation: Any, counts: Counts | None) -> Sent:
        slot = self._play_slot(simulation, counts)
        if self._skips_timing:
            self.record.seconds = 0.0
            self._skips_timing = False
        else:
            self.record.timed_slots += len(slot.sent)
        return slot

    def restart(self) -> None:
        """Tell the scheduler that a new episode begins."""
        if self._reset is not None:
            with self._guarded():
                self._reset()

    @contextmanager
    def _guarded(self, *, is_decision: bool = False) -> Iterator[None]:
        """Times the scheduler and records its error. A decision is a call even if it succeeds."""
        started = perf_counter()
        if is_decision:
            self.record.calls.calls += 1
        try:
            yield
        except (Exception, SystemExit) as error:
            if not self._judge.tolerant:
                raise
            if not is_decision:
                self.record.calls.calls += 1
            self.record.calls.record_failure(error)
        finally:
            self.record.seconds += perf_counter() - started


class NetworkPlayer(Player):
    """Masks get the `duality` checker's beams, which equalise as SCA's do."""

    def __init__(self, scheduler: Any, source: Any, warm_up: int, *, tolerant: bool) -> None:
        if not isinstance(scheduler, TrafficScheduler):
            scheduler = StationByStation(scheduler)
        super().__init__(scheduler, source, warm_up, tolerant=tolerant)
        trusts = getattr(scheduler, "trusts", False) is True
        self.record.calls.trusts_estimate = source.has_error and trusts

    def start(self, episodes: Sequence[Any], source: NetworkSource | None = None) -> Network:
        """A `source` stands in for the player's own."""
        network = Network(source or self._source, len(episodes), Check("duality"), self._warm_up)
        network.start(episodes)
        if self.collector is not None:
            self._watched_rows = self.collector.next_rows(network)
        return network

    def state_of(self, network: Network) -> NetworkState:
        """A copy for the scheduler, unless it promises with `borrows_state` to only read it."""
        if getattr(self.scheduler, "borrows_state", False) is True:
            return network.shared_state()
        return network.state()

    def decide(self, state: NetworkState, scheduler: Any) -> NDArray[Any]:
        """The action (N, B, U) of `scheduler`, which is ours or a copy. Silence if it fails."""
        shape = state.interference.shape
        # A one-block scheduler is not called in a slot in which nobody waits.
        is_called = not isinstance(scheduler, StationByStation) or bool(state.ready.any())
        with self._guarded(is_decision=is_called):
            answer = np.asarray(_ask(scheduler, state))
            return as_action(answer, shape, is_mask=answer.dtype.kind in "biu")
        return np.zeros(shape)

    def _play_slot(self, simulation: Network, counts: Counts | None) -> Sent:
        action = self.decide(self.state_of(simulation), self.scheduler)
        if self.collector is None:
            report = simulation.play_slot(action)
        else:
            report = self.collector.play_slot(simulation, action, self._watched_rows)
        simulation.open_slot()
        packets = report.packets
        if counts is not None:
            self._count(report, simulation.problems.power, counts)
        return Sent(packets.sent, packets.retried, report.delay, packets.due, packets.double_missed)

    def _count(self, report: NetworkReport, budget: float, counts: Counts) -> None:
        users_per_station = self._source.scenario.num_users
        # The power of each station in each block. einsum is quicker than sum on short rows.
        powers = np.einsum("ck->c", report.power.reshape(-1, users_per_station))
        counts.station_blocks += len(powers)
        counts.used_blocks += int(np.count_nonzero(powers))
        counts.pieces += int(np.count_nonzero(report.power > 0))
        counts.power_steps += int(np.rint(powers * (POWER_STEPS / budget)).sum())
        if self._source.frame is not None:
            steps = (report.packets.latency[report.served] * LATENCY_STEPS + 1e-6).astype(np.int64)
            counts.latencies.update(steps.tolist())


class CellPlayer(Player):
    """A mask is sent only if the `duality` checker finds beams for it."""

    def start(self, episodes: Sequence[Any]) -> Cell:
        self._send = (
            self._selected if isinstance(self.scheduler, TrafficScheduler) else self._on_backlog
        )
        cell = Cell(self._source, len(episodes), self._warm_up)
        self._arrived = cell.start(episodes)
        self._slot = 0
        self._tried = np.zeros_like(self._arrived)
        self._lost_last = np.zeros_like(self._arrived)
        # By slot, modulo the longest deadline: whose packets fall due then.
        self._falling_due = np.zeros_like(cell.queues.packets)
        return cell

    def _play_slot(self, simulation: Cell, counts: Counts | None) -> Sent:
        deadlines = self._source.deadlines
        depth = self._falling_due.shape[2]
        last_slots = (self._slot + deadlines - 1) % depth
        self._falling_due[:, np.arange(len(deadlines)), last_slots] = self._arrived
        due = self._falling_due[:, :, self._slot % depth].copy()

        sent, beams = self._send(simulation)
        report = simulation.send(sent, beams)
        lost = report.missed > 0
        noted = Sent(sent, sent & self._tried, report.delay, due, lost & self._lost_last)
        self._tried = (self._tried | sent) & ~report.served & ~lost
        self._lost_last = lost | (self._lost_last & ~due)
        self._arrived = report.arrived
        self._slot += 1
        return noted

    def _selected(self, cell: Cell) -> tuple[Bools, Complexes]:
        """Who is sent to (N, K), and the beams (N, Nt, K)."""
        state = cell.state()
        masks = np.zeros(cell.queues.missed.shape, np.bool_)
        with self._guarded(is_decision=True):
            masks = as_mask(_ask(self.scheduler, state), masks.shape)
        verdicts = check_batch(cell.problems, masks & (oldest(cell.queues.packets) > 0), "duality")
        self.record.calls.overclaims += len(masks) - int(np.count_nonzero(verdicts.feasible))
        return verdicts.served, verdicts.beamformers

    def _on_backlog(self, cell: Cell) -> tuple[Bools, Complexes]:
        """A one-slot scheduler, run on the users who have a packet.

        Where errors are drawn on estimates, all that it chose goes out, with its own beams.
        """
        problems = cell.problems
        waiting = oldest(cell.queues.packets) > 0
        sent = np.zeros_like(waiting)
        beams = problems.zero_beams()
        is_as_chosen = self._source.traffic.draw_errors and self._source.has_error
        with self._guarded():
            for row in np.flatnonzero(waiting.any(axis=1)).tolist():
                schedule = self._judge(problems.problem(row).subset(waiting[row]))
                if is_as_chosen and self._judge.meant is not None:
                    schedule = self._judge.meant
                sent[row, waiting[row]] = schedule.mask
                beams[row][:, waiting[row]] = schedule.beamformers
        if self._source.traffic.draw_errors and not is_as_chosen:
            beams = check_batch(problems, sent, "duality").beamformers
        return sent, beams


def _ask(scheduler: Any, state: Any) -> Any:
    """`failures` knows a scheduler's frames by this caller."""
    return scheduler.select(state)
