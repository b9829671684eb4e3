"""Paired evaluation of schedulers over time.

Only packets whose deadline falls inside the episode count, so that all methods share one total.
"""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints, require_count
from urllc_env.envs.queues import TrafficScheduler
from urllc_env.evaluation.judge import strict_names
from urllc_env.evaluation.players import Player
from urllc_env.evaluation.statistics import ClusterTotals, Limits, estimate
from urllc_env.instances.streams import held_out_part, held_out_rng
from urllc_env.instances.traffic import Episode, EpisodeSource
from urllc_env.physics.schedule import Scheduler

BOUND = "bound"
MissBound = Callable[[Episode, Ints], float]
"""The fewest misses possible in an episode, given the deadlines (K,)."""
_EPISODES_AT_ONCE = 50


@dataclass(frozen=True)
class TrafficResult:
    """One method's score. Intervals are 95 %, over clusters, and None for a single cluster.

    Each runs from its `low95` to its `high95`. Its `ci95` is the longer arm.
    """

    method: str
    episodes: int
    packets: int
    miss_rate: float
    ci95: float | None
    differences: dict[str, tuple[float, float | None]]
    """For each other method: this one's miss rate minus that one's, and its longer arm."""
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
    _: KW_ONLY
    clusters: int | None = None
    """Episodes, counting once those that replay the same stored drop."""
    low95: float | None = None
    high95: float | None = None
    worst_user_low95: float | None = None
    worst_user_high95: float | None = None
    difference_limits: dict[str, Limits] = field(default_factory=dict)


def evaluate_traffic(
    schedulers: Mapping[str, TrafficScheduler | Scheduler],
    source: EpisodeSource,
    episodes: int,
    seed: int = 0,
    *,
    split: str | None = None,
    bound: MissBound | None = None,
    strict: Collection[str] = (),
    advance: Callable[[int], None] = lambda episodes: None,
) -> list[TrafficResult]:
    """Play every scheduler on the same held-out arrivals and channels.

    An infeasible mask serves nobody. A scheduler's `reset()`, if it has one, is called before each
    episode. `split` is as in `held_out_problems` and `strict` as in `evaluate`. `bound` adds a
    last row named "bound", and `advance` hears of progress.
    """
    require_count("episodes", episodes)
    if bound and BOUND in schedulers:
        raise ValueError(f"the name {BOUND!r} is taken by the bound; rename that scheduler")
    names = [*schedulers, *([BOUND] if bound else [])]
    strict = strict_names(strict, names)
    rng = held_out_rng(split, seed)
    if (part := held_out_part(source.source, split)) is not source.source:
        source = EpisodeSource(part, source.traffic)
    labels = source.clusters(episodes, is_quiet=split == "validation")
    players = [Player(s, source, tolerant=name not in strict) for name, s in schedulers.items()]
    totals = ClusterTotals()
    for first in range(0, episodes, _EPISODES_AT_ONCE):
        indices = range(episodes)[first:][:_EPISODES_AT_ONCE]
        chunk = [source.draw(rng, index) for index in indices]
        due = np.array([due_packets(episode, source.deadlines).sum(axis=0) for episode in chunk])
        missed = [player.play(chunk) for player in players]
        bounds = [[bound(episode, source.deadlines) for episode in chunk]] if bound else []
        misses = [*(users.sum(axis=1) for users in missed), *bounds]
        fairness = [column for users in missed for column in _fairness(users, due)]
        rows = np.array([np.ones(len(chunk)), due.sum(axis=1), *misses, *fairness]).T
        for index, row in zip(indices, rows, strict=True):
            totals.add(labels[index], row)
        advance(len(chunk))

    sizes, packets, *columns = totals.columns()
    if not packets.any():
        raise ValueError("no packet is due within these episodes; raise the rate or the length")
    if source.deadlines.max() > source.length:
        warnings.warn(
            f"users with a deadline beyond the episode's {source.length} slots are not scored",
            stacklevel=2,
        )
    if split != "validation":
        totals.warn_if_single(episodes, "episodes")
    by_name = dict(zip(names, columns, strict=False))
    results = [_miss_result(name, by_name, packets, episodes) for name in names]
    for index, player in enumerate(players):
        worst, jain = columns[len(names) + 2 * index :][:2]
        results[index] = _with_record(results[index], player, worst, jain, sizes, source.length)
    return results


def due_packets(episode: Episode, deadlines: Ints) -> Bools:
    """(T, K) the arrivals whose last slot lies inside the episode."""
    length = len(episode.arrivals) - 1
    return episode.arrivals[:-1] & (np.arange(length)[:, None] + deadlines <= length)


def _fairness(missed: Ints, due: Ints) -> tuple[Floats, Floats]:
    """(B,) the worst user's miss rate, and Jain's (Σx)² / (n·Σx²) over the users with packets."""
    rates = missed / np.maximum(due, 1)
    shares = (1 - rates) * (due > 0)
    spread = (due > 0).sum(axis=1) * (shares**2).sum(axis=1)
    # Shares that are all 0 are equal.
    jain = np.where(spread > 0, shares.sum(axis=1) ** 2 / np.maximum(spread, 1e-300), 1.0)
    return rates.max(axis=1), jain


def _miss_result(
    name: str, misses: Mapping[str, Floats], packets: Floats, episodes: int
) -> TrafficResult:
    rate = estimate(misses[name], packets, 0, 1)
    leads = {n: estimate(misses[name] - m, packets, -1, 1) for n, m in misses.items() if n != name}
    return TrafficResult(
        method=name,
        episodes=episodes,
        packets=int(packets.sum()),
        miss_rate=rate.value,
        ci95=rate.half_width,
        differences={other: (lead.value, lead.half_width) for other, lead in leads.items()},
        clusters=len(packets),
        low95=rate.low,
        high95=rate.high,
        difference_limits={other: (lead.low, lead.high) for other, lead in leads.items()},
    )


def _with_record(
    result: TrafficResult, player: Player, worst: Floats, jain: Floats, sizes: Floats, slots: int
) -> TrafficResult:
    """Adds what only a played method has. The arrays hold each cluster's totals."""
    so_far = player.delays.cumsum()
    p50, p95, p99 = (
        int(np.searchsorted(so_far, share * so_far[-1])) if so_far[-1] else None
        for share in (0.5, 0.95, 0.99)
    )
    worst_user = estimate(worst, sizes, 0, 1)
    return replace(
        result,
        worst_user_miss_rate=worst_user.value,
        worst_user_ci95=worst_user.half_width,
        worst_user_low95=worst_user.low,
        worst_user_high95=worst_user.high,
        jain=float(jain.sum() / result.episodes),
        delay_p50=p50,
        delay_p95=p95,
        delay_p99=p99,
        ms_per_slot=1e3 * player.seconds / (result.episodes * slots),
        failures=player.conduct.failures,
        overclaims=player.conduct.overclaims,
        first_error=player.conduct.first_error,
    )
