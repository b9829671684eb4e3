"""Paired evaluation of schedulers over time.

Packets count if their deadline falls inside the episode, after its warm-up. So all methods share
one total, whatever warm-up each needs.
"""

import copy
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from urllc_env.arrays import as_floats, as_positive, require_count
from urllc_env.evaluation.judge import strict_names
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.evaluation.statistics import warn_if_single
from urllc_env.evaluation.tally import EpisodeJob, MissBound, Schedulers, Tally
from urllc_env.evaluation.traffic_result import BOUND, USER_TARGET, TrafficResult, results_of
from urllc_env.evaluation.warm_up import SLOTS_FOR_INTERFERENCE, enough_slots, first_try, next_try
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import distinct_problems, held_out_part, held_out_rng
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkScheduler
from urllc_env.physics.schedule import Scheduler
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.queues import TrafficScheduler

_MOST_AT_ONCE, _GAINS_AT_ONCE = 250, 2**23
_MOST_NETWORKS_AT_ONCE, _NETWORK_BYTES_AT_ONCE = 25, 2**26
_GROWTH = 1.5


def evaluate_traffic(
    schedulers: Mapping[str, TrafficScheduler | NetworkScheduler | Scheduler],
    source: EpisodeSource | NetworkSource,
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
    warm_up: int | None = None,
    user_target: float = USER_TARGET,
) -> list[TrafficResult]:
    """Play every scheduler on the same held-out arrivals and channels, in a cell or a network.

    An infeasible mask serves nobody. A scheduler's `reset()`, if it has one, is called before each
    episode. `split` is as in `held_out_problems` and `strict` as in `evaluate`.

    Args:
        bound: Adds a last row named "bound".
        advance: Hears of progress.
        precision: Go on after `episodes`, up to `max_episodes`, until each interval's longer arm is
            within this share of its miss rate.
        workers, dask: Processes (None for all cores), or a Dask scheduler's address. They change no
            count. `in_worker` builds the schedulers there, if they cannot be pickled.
        warm_up: Slots played before each episode, so that its queues do not start empty. By default
            it fits the deadlines and the load, and grows for a method whose queues still fill.
        user_target: The loss that a user must meet to count in `users_meeting_target`.
    """
    require_count("episodes", episodes)
    if bound and BOUND in schedulers:
        raise ValueError(f"the name {BOUND!r} is taken by the bound; rename that scheduler")
    if np.ndim(user_target) or not 0 < as_floats("user_target", user_target) < 1:
        raise ValueError(f"user_target must lie between 0 and 1, got {user_target}")
    if isinstance(source, NetworkSource) and (bound or not schedulers):
        raise ValueError("a network has no bound, and needs at least one scheduler")
    names = [*schedulers, *([BOUND] if bound else [])]
    if isinstance(source, NetworkSource):
        source = source.held_out(split)
    elif (part := held_out_part(source.source, split)) is not source.source:
        source = EpisodeSource(part, source.traffic)
    last = _last_episode(source, episodes, precision, max_episodes)
    labels = source.clusters(last, is_quiet=split == "validation")
    for scheduler in schedulers.values():
        if hasattr(scheduler, "meet") and isinstance(source.source, Scenario):  # a tuned rule
            scheduler.meet(
                {"scenario": source.source.describe(), "traffic": source.traffic.describe()}
            )
    if warm_up is not None:
        require_count("warm_up", warm_up, least=0)
    one_cell = slice(source.source.num_users)
    enough = enough_slots(source.arrivals.rates[one_cell], source.deadlines[one_cell])
    enough += SLOTS_FOR_INTERFERENCE * isinstance(source, NetworkSource)
    warm_ups = dict.fromkeys(
        schedulers, first_try(enough, source.deadlines) if warm_up is None else warm_up
    )
    job = EpisodeJob(
        schedulers=lambda: nullcontext(schedulers), source=source, rng=held_out_rng(split, seed),
        indices=range(episodes), strict=strict_names(strict, names), bound=bound, warm_ups=warm_ups,
        user_target=user_target,
    )  # fmt: skip
    play = partial(_play, workers=workers, dask=dask, in_worker=in_worker)
    tally = play(job, advance)
    while warm_up is None and (longer := _longer(warm_ups, enough, tally)):
        if isinstance(source, NetworkSource):  # its slots run forwards, so all must wait alike
            longer = dict.fromkeys(warm_ups, max(longer.values()))
        warm_ups |= longer
        again = replace(job, rng=held_out_rng(split, seed), warm_ups=longer, bound=None)
        replayed = play(again, lambda episodes: None)
        tally = (
            replayed
            if isinstance(source, NetworkSource)
            else tally._replace(played=tally.played | replayed.played)
        )
    while True:
        done = tally.indices.stop
        if precision is None or tally.packets.any() or done >= last:
            results = results_of(
                tally, labels[:done], warm_ups, bool(bound), len(source.deadlines), user_target
            )
            is_wide = (
                (r.ci95 or np.inf) > (precision or 0) * r.miss_rate
                for r in results[: len(schedulers)]
            )
            if precision is None or not any(is_wide):
                break
        if done >= last:
            warnings.warn(f"the precision was not reached in {done} episodes", stacklevel=2)
            break
        more = range(done, min(last, max(int(done * _GROWTH), done + 2 * _MOST_AT_ONCE)))
        tally = Tally.join([tally, play(replace(job, indices=more), advance)])

    if source.deadlines.max() > source.length + min(warm_ups.values(), default=0):
        warnings.warn(
            f"users with a deadline beyond the episode's {source.length} slots are not scored",
            stacklevel=2,
        )
    if split != "validation":
        warn_if_single(len(set(labels[:done])), done, "episodes")
        for result in filter(lambda result: result.backlog_growing, results):
            warnings.warn(
                f"the backlog of {result.method} is still growing after a warm-up of "
                f"{result.warm_up} slots, so its lasting loss is higher; raise warm_up (--warm-up)",
                stacklevel=2,
            )
    return results


def _longer(warm_ups: Mapping[str, int], enough: int, tally: Tally) -> dict[str, int]:
    tries = {n: next_try(w, enough, tally.played[n].backlogs) for n, w in warm_ups.items()}
    return {name: slots for name, slots in tries.items() if slots > warm_ups[name]}


def _last_episode(
    source: EpisodeSource | NetworkSource, episodes: int, precision: float | None, most: int
) -> int:
    if precision is None:
        return episodes
    as_positive("precision", precision)
    require_count("max_episodes", most, least=episodes)
    samples = distinct_problems(source.source)
    return most if samples is None else max(episodes, min(most, samples // source.length))


def _play(
    whole: EpisodeJob, advance: Callable[[int], None], *, workers: int | None, dask: str | None,
    in_worker: Schedulers | None,
) -> Tally:  # fmt: skip
    """In parts whose size no worker changes. Leaves `whole.rng` after the last episode."""
    source, slots = whole.source, whole.source.length + max(whole.warm_ups.values(), default=0)
    gains = (slots + 1) * source.source.num_users * source.source.num_antennas
    size = int(np.clip(_GAINS_AT_ONCE // gains, 1, _MOST_AT_ONCE))
    if isinstance(source, NetworkSource):
        size = int(np.clip(_NETWORK_BYTES_AT_ONCE // source.bytes_each, 1, _MOST_NETWORKS_AT_ONCE))
    parts = [whole.indices[first : first + size] for first in range(0, len(whole.indices), size)]
    running: Iterator[Tally] = (replace(whole, indices=part).play() for part in parts)
    if dask is not None or (workers != 1 and len(parts) > 1):
        jobs, schedulers = [], in_worker or whole.schedulers
        for part in parts:
            jobs.append(
                replace(whole, schedulers=schedulers, rng=copy.deepcopy(whole.rng), indices=part)
            )
            if isinstance(source, NetworkSource):
                source.skip(whole.rng, len(part))
                continue
            for index in part:  # a cell's stream cannot be skipped, only drawn
                source.draw(whole.rng, index)
        running = run_jobs(EpisodeJob.play, jobs, None if dask and workers == 1 else workers, dask)
    tallies = []
    for tally in running:
        tallies.append(tally)
        advance(len(tally.indices))
    return Tally.join(tallies)
