"""Paired evaluation of schedulers over time.

Only packets whose deadline falls inside the episode count, so that all methods share one total.
"""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints, as_mask, require_count
from urllc_env.envs.queues import TrafficScheduler, TrafficState
from urllc_env.envs.traffic import TrafficSimulator
from urllc_env.evaluation.judge import Conduct, Judge
from urllc_env.evaluation.statistics import Moments
from urllc_env.instances.streams import held_out_rng
from urllc_env.instances.traffic import Episode, EpisodeSource
from urllc_env.physics.schedule import Scheduler

BOUND = "bound"
MissBound = Callable[[Episode, Ints], float]
"""The fewest misses possible in an episode, given the deadlines (K,)."""
_EPISODES_AT_ONCE = 50


@dataclass(frozen=True)
class TrafficResult:
    """One method's score. Intervals are 95 % half-widths over episodes."""

    method: str
    episodes: int
    packets: int
    miss_rate: float
    ci95: float | None
    differences: dict[str, tuple[float, float | None]]
    """For each other method: this one's miss rate minus that one's, and its interval."""
    worst_user_miss_rate: float | None = None
    """Each episode's highest miss rate of a user, averaged."""
    worst_user_ci95: float | None = None
    jain: float | None = None
    """Jain's index of the users' delivered shares in each episode, averaged."""
    delay_p50: int | None = None
    """Slots from arrival to delivery, 1 for the same slot, over delivered packets."""
    delay_p95: int | None = None
    delay_p99: int | None = None
    ms_per_slot: float | None = None
    failures: int = 0
    overclaims: int = 0
    first_error: str | None = None


def start_episode(scheduler: object) -> None:
    """Call the scheduler's `reset`, if it has one."""
    if callable(reset := getattr(scheduler, "reset", None)):
        reset()


class OnBacklog:
    """A one-slot scheduler, run on the users who have a packet."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge

    def reset(self) -> None:
        start_episode(self.judge.scheduler)

    def select(self, state: TrafficState) -> Bools:
        masks = np.zeros_like(state.backlog, np.bool_)
        for row, waiting in enumerate(state.backlog > 0):
            if waiting.any():
                masks[row, waiting] = self.judge(state.problems.problem(row).subset(waiting)).mask
        return masks


@dataclass
class _Player:
    """One scheduler's running record."""

    scheduler: TrafficScheduler
    tolerant: bool
    conduct: Conduct
    delays: Ints
    seconds: float = 0.0
    fairness: Moments = field(default_factory=lambda: Moments(2))

    def play(self, simulator: TrafficSimulator, due: Ints) -> Ints:
        """(B,) misses of the episodes that `simulator` starts on, with `due` (B, K) packets."""
        self._reset()
        for _ in range(simulator.episodes.length):
            info = simulator.step(self._select(simulator.state())).info
            self.conduct.overclaims += int((~info["feasible"]).sum())
            self.delays += np.bincount(info["delay"][info["served"]], minlength=len(self.delays))
        missed = simulator.state().missed
        rates = missed / np.maximum(due, 1)
        self.fairness.add(np.stack([rates.max(axis=1), _jain(1 - rates, due > 0)], axis=1))
        totals: Ints = missed.sum(axis=1)
        return totals

    def _reset(self) -> None:
        try:
            start_episode(self.scheduler)
        except (Exception, SystemExit) as error:
            if not self.tolerant:
                raise
            self.conduct.record_failure(error)

    def _select(self, state: TrafficState) -> Bools:
        shape, started = state.queue.shape[:2], time.perf_counter()
        try:
            return as_mask(self.scheduler.select(state), shape)
        except (Exception, SystemExit) as error:
            if not self.tolerant:
                raise
            self.conduct.record_failure(error)
            return np.zeros(shape, np.bool_)
        finally:
            self.seconds += time.perf_counter() - started


def evaluate_traffic(
    schedulers: Mapping[str, TrafficScheduler | Scheduler],
    source: EpisodeSource,
    episodes: int,
    seed: int = 0,
    *,
    split: str = "test",
    bound: MissBound | None = None,
    strict: Collection[str] = (),
    advance: Callable[[int], None] = lambda episodes: None,
) -> list[TrafficResult]:
    """Play every scheduler on the same held-out arrivals and channels.

    An infeasible mask serves nobody. `bound` adds a last row named "bound". `strict` is as in
    `evaluate`, and `advance` hears of progress.
    """
    require_count("episodes", episodes)
    rng = held_out_rng(split, seed)
    players = [_player(s, name not in strict, source) for name, s in schedulers.items()]
    names = [*schedulers, *([BOUND] if bound else [])]
    moments = Moments(len(names) + 1)
    for first in range(0, episodes, _EPISODES_AT_ONCE):
        chunk = [source.draw(rng, index) for index in range(episodes)[first:][:_EPISODES_AT_ONCE]]
        due = np.array([due_packets(episode, source.deadlines).sum(axis=0) for episode in chunk])
        misses: list[Ints | Floats] = [p.play(_start(source, chunk), due) for p in players]
        if bound:
            misses.append(np.array([bound(episode, source.deadlines) for episode in chunk]))
        moments.add(np.stack([*misses, due.sum(axis=1)], axis=1))
        advance(len(chunk))
    if not moments.sums[-1]:
        raise ValueError("no packet is due within these episodes; raise the rate or the length")
    return [
        _result(names, index, moments, players[index] if index < len(players) else None, source)
        for index in range(len(names))
    ]


def due_packets(episode: Episode, deadlines: Ints) -> Bools:
    """(T, K) the arrivals whose last slot lies inside the episode."""
    length = len(episode.arrivals) - 1
    return episode.arrivals[:-1] & (np.arange(length)[:, None] + deadlines <= length)


def _player(
    scheduler: TrafficScheduler | Scheduler, tolerant: bool, source: EpisodeSource
) -> _Player:
    conduct = Conduct()
    if not isinstance(scheduler, TrafficScheduler):
        scheduler = OnBacklog(Judge(scheduler, tolerant, conduct))
    return _Player(scheduler, tolerant, conduct, np.zeros(source.deadlines.max() + 1, np.int64))


def _start(source: EpisodeSource, episodes: Sequence[Episode]) -> TrafficSimulator:
    options = vars(source.traffic)
    simulator = TrafficSimulator(len(episodes), source.source, checker="duality", **options)
    simulator.play(episodes)
    return simulator


def _jain(shares: Floats, active: Bools) -> Floats:
    """(B,) (Σx)² / (n·Σx²) over the active users; 1 where all are 0, hence equal."""
    shares = shares * active
    spread = active.sum(axis=1) * (shares**2).sum(axis=1)
    return np.where(spread > 0, shares.sum(axis=1) ** 2 / np.maximum(spread, 1e-300), 1.0)


def _result(
    names: list[str], index: int, moments: Moments, player: _Player | None, source: EpisodeSource
) -> TrafficResult:
    differences = {n: moments.ratio(index, -1, at) for at, n in enumerate(names) if at != index}
    head = (names[index], moments.count, int(moments.sums[-1]), *moments.ratio(index, -1))
    if player is None:
        return TrafficResult(*head, differences)
    so_far = player.delays.cumsum()
    p50, p95, p99 = (
        int(np.searchsorted(so_far, share * so_far[-1])) if so_far[-1] else None
        for share in (0.5, 0.95, 0.99)
    )
    conduct = player.conduct
    return TrafficResult(
        *head, differences, *player.fairness.mean(0), player.fairness.mean(1)[0], p50, p95, p99,
        1e3 * player.seconds / (moments.count * source.length),
        conduct.failures, conduct.overclaims, conduct.first_error,
    )  # fmt: skip
