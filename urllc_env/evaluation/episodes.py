"""Paired evaluation of schedulers over time.

Only packets whose deadline falls inside the episode count, so that all methods share one total.
"""

import copy
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from urllc_env.arrays import Floats, as_positive, require_count
from urllc_env.envs.queues import TrafficScheduler
from urllc_env.evaluation.judge import strict_names
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.evaluation.players import Record
from urllc_env.evaluation.statistics import ClusterTotals, Limits, estimate
from urllc_env.evaluation.tally import MissBound, Schedulers, Stretch, Tally
from urllc_env.instances.episodes import EpisodeSource
from urllc_env.instances.streams import distinct_problems, held_out_part, held_out_rng
from urllc_env.physics.schedule import Scheduler

BOUND = "bound"
_MOST_AT_ONCE, _GAINS_AT_ONCE = 250, 2**22
_GROWTH = 1.5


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
    """The scheduler's own time for one episode's slot, after a first decision to warm up."""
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
    trusts_estimate: bool = False
    """The method took the estimate as true."""
    unservable_rate: float | None = None
    """The share of packets whose user does not fit even alone before their deadline. No scheduler
    can send them, and they are part of `miss_rate`."""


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
    precision: float | None = None,
    max_episodes: int = 100_000,
    workers: int | None = 1,
    dask: str | None = None,
    in_worker: Schedulers | None = None,
) -> list[TrafficResult]:
    """Play every scheduler on the same held-out arrivals and channels.

    An infeasible mask serves nobody. A scheduler's `reset()`, if it has one, is called before each
    episode. `split` is as in `held_out_problems` and `strict` as in `evaluate`.

    Args:
        bound: Adds a last row named "bound".
        advance: Hears of progress.
        precision: Go on after `episodes`, up to `max_episodes`, until each interval's longer arm is
            within this share of its miss rate.
        workers, dask: Processes (None for all cores), or a Dask scheduler's address. They change no
            count. `in_worker` builds the schedulers there, if they cannot be pickled.
    """
    require_count("episodes", episodes)
    if bound and BOUND in schedulers:
        raise ValueError(f"the name {BOUND!r} is taken by the bound; rename that scheduler")
    names = [*schedulers, *([BOUND] if bound else [])]
    if (part := held_out_part(source.source, split)) is not source.source:
        source = EpisodeSource(part, source.traffic)
    last = _last_episode(source, episodes, precision, max_episodes)
    labels = source.clusters(last, is_quiet=split == "validation")
    stretch = Stretch(
        schedulers=lambda: nullcontext(schedulers), source=source, rng=held_out_rng(split, seed),
        indices=range(episodes), strict=strict_names(strict, names), bound=bound,
    )  # fmt: skip
    totals, records = ClusterTotals(), [Record() for _ in schedulers]
    while True:
        tallies = []
        for tally in _play(stretch, workers, dask, in_worker):
            tallies.append(tally)
            advance(len(tally.indices))
        for indices, rows, parts in sorted(tallies, key=lambda tally: tally.indices.start):
            for index, row in zip(indices, rows, strict=True):
                totals.add(labels[index], row)
            for record, more in zip(records, parts, strict=True):
                record.add(more)
        episodes = stretch.indices.stop
        sizes, packets, unservable, *columns = totals.columns()
        if precision is None or _is_narrow(columns[: len(schedulers)], packets, precision):
            break
        if episodes >= last:
            warnings.warn(f"the precision was not reached in {episodes} episodes", stacklevel=2)
            break
        more_episodes = range(
            episodes, min(last, max(int(episodes * _GROWTH), episodes + 2 * _MOST_AT_ONCE))
        )
        stretch = replace(stretch, indices=more_episodes)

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
    for index, record in enumerate(records):
        worst, jain = columns[len(names) + 2 * index :][:2]
        results[index] = _with_record(results[index], record, worst, jain, sizes)
    return [replace(r, unservable_rate=float(unservable.sum() / packets.sum())) for r in results]


def _last_episode(source: EpisodeSource, episodes: int, precision: float | None, most: int) -> int:
    if precision is None:
        return episodes
    as_positive("precision", precision)
    require_count("max_episodes", most, least=episodes)
    samples = distinct_problems(source.source)
    return most if samples is None else max(episodes, min(most, samples // source.length))


def _play(
    whole: Stretch, workers: int | None, dask: str | None, in_worker: Schedulers | None
) -> Iterator[Tally]:
    """In parts whose size no setting changes. Leaves `whole.rng` after the last episode."""
    source = whole.source
    gains = (source.length + 1) * source.source.num_users * source.source.num_antennas
    size = int(np.clip(_GAINS_AT_ONCE // gains, 1, _MOST_AT_ONCE))
    parts = [whole.indices[first : first + size] for first in range(0, len(whole.indices), size)]
    if dask is None and (workers == 1 or len(parts) == 1):
        return (replace(whole, indices=part).play() for part in parts)
    jobs, schedulers = [], in_worker or whole.schedulers
    for part in parts:
        jobs.append(
            replace(whole, schedulers=schedulers, rng=copy.deepcopy(whole.rng), indices=part)
        )
        for index in part:  # a stream cannot be skipped, only drawn
            source.draw(whole.rng, index)
    return run_jobs(Stretch.play, jobs, None if dask and workers == 1 else workers, dask)


def _is_narrow(misses: list[Floats], packets: Floats, precision: float) -> bool:
    rates = (estimate(column, packets, 0, 1) for column in misses)
    return bool(packets.any()) and all(
        (r.half_width or np.inf) <= precision * r.value for r in rates
    )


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
    result: TrafficResult, record: Record, worst: Floats, jain: Floats, sizes: Floats
) -> TrafficResult:
    """Adds what only a played method has. The arrays hold each cluster's totals."""
    so_far = record.delays.cumsum()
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
        ms_per_slot=1e3 * record.seconds / record.timed_slots,
        failures=record.conduct.failures,
        overclaims=record.conduct.overclaims,
        first_error=record.conduct.first_error,
        trusts_estimate=record.conduct.trusts_estimate,
    )
