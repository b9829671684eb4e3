"""Paired evaluation of schedulers over time.

Packets count if their deadline falls inside the episode, after its warm-up. So all methods share
one total, whatever warm-up each needs.
"""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace

from urllc_env.evaluation import cautions
from urllc_env.evaluation.estimators import Counting, Splitting
from urllc_env.evaluation.explain.details import Asked
from urllc_env.evaluation.failures import warn_if_all_calls_failed
from urllc_env.evaluation.jobs import EpisodeJob, Runner, Schedulers
from urllc_env.evaluation.judge import strict_names
from urllc_env.evaluation.kinds import Kind, MissBound, kind_of
from urllc_env.evaluation.limits import (
    MOST_ALLOWED,
    MOST_SCORED,
    MOST_WARM_UP,
    USUAL_MAX_EPISODES,
    require_at_most,
)
from urllc_env.evaluation.split_jobs import SplitJob
from urllc_env.evaluation.stopping import Goal, Run
from urllc_env.evaluation.tally import Tally
from urllc_env.evaluation.traffic_result import BOUND, COUNT, SPLITTING, USER_TARGET, TrafficResult
from urllc_env.evaluation.warm_up import next_try
from urllc_env.instances.streams import distinct_problems, held_out_rng
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkScheduler
from urllc_env.physics.schedule import Scheduler
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.queues import TrafficScheduler

_PLAIN_EPISODES = 20
"""Under splitting or a time limit, about so many settle the warm-up."""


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
    max_episodes: int = USUAL_MAX_EPISODES,
    workers: int | None = 1,
    dask: str | None = None,
    in_worker: Schedulers | None = None,
    warm_up: int | None = None,
    user_target: float | None = None,
    estimator: str = COUNT,
    target: float | None = None,
    minutes: float | None = None,
    fixed_drops: int | None = None,
    watch: Callable[[list[TrafficResult]], None] | None = None,
    per_user: bool = False,
    causes: bool = False,
    trace: int = 0,
    until: Callable[[Sequence[TrafficResult]], bool] | None = None,
) -> list[TrafficResult]:
    """Play every scheduler on the same held-out arrivals and channels, in a cell or a network.

    Args:
        schedulers: By name. Each has a `select(state)`, or is a function of one block's `Problem`.
            Its `reset()`, if it has one, is called before each episode. An infeasible mask serves
            nobody.
        source: The cell or the network, with its traffic.
        episodes: How many to play. With `precision` or `target`, how many to begin with.
        seed: Picks the held-out episodes.
        split: As in `held_out_problems`.
        bound: The fewest misses possible in a cell's episode. Adds a last row named "bound".
        strict: Names whose errors are raised. Others' errors serve nobody and are counted.
        advance: Is called with the number of episodes in each group that ends.
        precision: Go on after `episodes` until each interval's longer arm is within this share of
            its miss rate.
        max_episodes: Where `precision` and `target` give up.
        workers: Processes, or None for all cores. They change no count.
        dask: A Dask scheduler's address, to play there instead.
        in_worker: Builds the schedulers in a worker, if they cannot be pickled.
        warm_up: Slots played before each episode, so that its queues do not start empty. By default
            it fits the deadlines and the load, and grows for a method whose queues still fill.
        user_target: The loss that each user must meet. By default `target`, or else 0.01.
        estimator: "count", or on a network "splitting", which is far quicker for rare losses.
        target: Go on until each scheduler surely meets this loss or surely misses it. On a survey
            or on `fixed_drops`, each device gets a verdict too.
        minutes: End the run after about so long, with what it has.
        fixed_drops: On a network, go round so many drops, with new fading and packets each time.
        watch: Is called now and then with the results so far.
        per_user: On a network, add each device's result, and the histograms of delay and SINR.
        causes: On a network, add why the packets were lost; with `per_user`, for each device too.
        trace: On a network, add every try of at most so many lost packets of each scheduler.
            These three change no other figure.
        until: With `precision` or `target`, says at each look whether the results so far are
            enough, in place of those two.

    Returns:
        A result for each scheduler, in order. On a network each is a `NetworkResult`.
    """
    _check_arguments(schedulers, episodes, bound, warm_up)
    kind = kind_of(source, split).prepared(estimator, fixed_drops, held_out_rng(split, seed))
    if not kind.has_bound and (bound or not schedulers):
        raise ValueError("a network has no bound, and needs at least one scheduler")
    asked = Asked(per_user=per_user, causes=causes, trace=trace)
    asked = kind.settled(asked, estimator, has_target=target is not None)
    is_open_ended = precision is not None or target is not None
    goal = Goal(
        episodes=episodes,
        max_episodes=_last_episode(kind, episodes, max_episodes) if is_open_ended else episodes,
        precision=precision,
        target=target,
        user_target=next(x for x in (user_target, target, USER_TARGET) if x is not None),
        minutes=minutes,
        until=until,
    )
    is_quiet = split == "validation"  # training repeats it at every checkpoint
    if not is_quiet:
        cautions.warn_of_stored_data(kind, goal.max_episodes)
    cautions.warn_if_tuned_elsewhere(schedulers, kind)

    job = EpisodeJob(
        schedulers=lambda: nullcontext(schedulers),
        warm_ups=dict.fromkeys(schedulers, kind.first_warm_up() if warm_up is None else warm_up),
        kind=kind,
        rng=held_out_rng(split, seed),
        indices=range(episodes),
        strict=strict_names(strict, [*schedulers, BOUND] if bound else list(schedulers)),
        bound=bound,
        user_target=goal.user_target,
        asked=asked,
    )
    runner = Runner(workers, dask, in_worker)
    if estimator == SPLITTING:
        measuring: Counting = _splitting(job, runner, warm_up is None, goal, seed)
    else:
        first = job if minutes is None else _few_episodes(job)
        measuring = _first_episodes(first, runner, warm_up is None, advance)
    results = Run(measuring, goal, advance, watch).results()
    results = [
        kind.labelled(replace(result, fixed_drops=fixed_drops), schedulers.get(result.method))
        for result in results
    ]

    warn_if_all_calls_failed(results)
    cautions.warn_of_unscored_users(measuring.job)
    cautions.warn_of_cut_details(results)
    if not is_quiet:
        cautions.warn_if_short(kind)
        cautions.warn_of_doubts(results)
    return results


def _check_arguments(
    names: Collection[str], episodes: int, bound: MissBound | None, warm_up: int | None
) -> None:
    require_at_most("episodes", episodes)
    if warm_up is not None:
        require_at_most("warm_up", warm_up, MOST_WARM_UP, least=0)
    if bound and BOUND in names:
        raise ValueError(f"the name {BOUND!r} is taken by the bound; rename that scheduler")


def _last_episode(kind: Kind, episodes: int, max_episodes: int) -> int:
    """The number of episodes at which a run ends, whether or not it has reached its goal."""
    require_at_most("max_episodes", max_episodes, MOST_ALLOWED, least=episodes)
    last = min(max_episodes, MOST_SCORED)
    samples = distinct_problems(kind.source.scenario)
    if samples is None:
        return last
    return max(episodes, min(last, samples // kind.source.length))


def _few_episodes(job: EpisodeJob) -> EpisodeJob:
    """The first whole groups of `job`, which are enough to settle its warm-up."""
    groups = math.ceil(_PLAIN_EPISODES / job.group_size)
    return replace(job, indices=job.indices[: groups * job.group_size])


def _splitting(
    job: EpisodeJob,
    runner: Runner,
    settles_warm_up: bool,
    goal: Goal,
    seed: int,
) -> Splitting:
    """Ready to play `job`'s episodes as starts, after a few plain ones and the pilot runs."""
    starts = SplitJob.of(replace(job, rng=copy.deepcopy(job.rng)), seed, goal.max_episodes)
    starts.require_copyable()
    few = replace(_few_episodes(job), asked=Asked())
    plain = _first_episodes(few, runner, settles_warm_up, None)
    starts = replace(starts, warm_ups=plain.job.warm_ups).steered(runner, goal.minutes)
    return Splitting(starts, runner, plain.results())


def _first_episodes(
    job: EpisodeJob,
    runner: Runner,
    settles_warm_up: bool,
    advance: Callable[[int], None] | None,
) -> Counting:
    """Count `job`'s episodes. With `settles_warm_up`, again while the queues still fill."""
    enough = job.kind.enough_warm_up()
    start = copy.deepcopy(job.rng)
    tally = runner.play(job, advance)
    while settles_warm_up and (longer := _longer_warm_ups(job, tally, enough)):
        replayed = runner.play(replace(job, rng=copy.deepcopy(start), warm_ups=longer, bound=None))
        packets = tally.packets if job.kind.keeps_counted_slots else replayed.packets
        tally = Tally(tally.indices, packets, tally.played | replayed.played)
        job = replace(job, warm_ups={**job.warm_ups, **longer})
    counting = Counting(job, runner)
    counting.add(tally)
    return counting


def _longer_warm_ups(job: EpisodeJob, tally: Tally, enough: int) -> dict[str, int]:
    """The methods that must be played again, each with its new warm-up."""
    longer = {}
    for name, slots in job.warm_ups.items():
        wanted = next_try(slots, enough, tally.played[name].backlogs)
        if wanted > slots:
            longer[name] = wanted
    if longer and not job.kind.keeps_counted_slots:
        return dict.fromkeys(job.warm_ups, max(longer.values()))
    return longer
