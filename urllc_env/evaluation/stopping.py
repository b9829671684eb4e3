"""How long a run goes on: for its episodes, to a precision or a verdict, or until time is up."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from time import monotonic as _now

import numpy as np

from urllc_env.arrays import as_floats, as_positive
from urllc_env.evaluation.estimators import Counting
from urllc_env.evaluation.traffic_result import WEAKEST_DEVICES, TrafficResult
from urllc_env.evaluation.verdicts import (
    MEETS,
    MISSES,
    UNDECIDED,
    growth_to_decide,
    level_of_look,
    verdict,
)

_GROWTH = 1.5
"""A run that is not yet precise grows by this factor, and so overshoots by at most a half."""
_SECONDS_BETWEEN_NEWS = 10.0
_SHARE_BETWEEN_NEWS = 0.2
"""Of the time so far, once that is longer. Workers wait for each other at each pause."""
_GROUPS_AT_FIRST = 2


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The fields are `evaluate_traffic`'s arguments of the same names."""

    episodes: int
    max_episodes: int
    precision: float | None
    target: float | None
    user_target: float
    minutes: float | None
    until: Callable[[Sequence[TrafficResult]], bool] | None = None
    started: float = field(default_factory=lambda: _now())

    def __post_init__(self) -> None:
        for name in ("precision", "minutes"):
            value = getattr(self, name)
            if value is not None and as_positive(name, value).ndim:
                raise ValueError(f"{name} must be one value, got {value}")
        for name in ("target", "user_target"):
            value = getattr(self, name)
            if value is not None and (np.ndim(value) or not 0 < as_floats(name, value) < 1):
                raise ValueError(f"{name} must lie between 0 and 1, got {value}")

    @property
    def seconds_left(self) -> float:
        if self.minutes is None:
            return math.inf
        return self.started + 60 * self.minutes - _now()


class Run:
    """Takes an `estimator` to a `goal`.

    The sizes at which it may stop follow from the goal alone. So only `minutes` can make two runs
    with one seed differ.

    Args:
        advance: Is told the number of episodes in each group that ends.
        watch: Is given the results so far, now and then.
    """

    def __init__(
        self,
        estimator: Counting,
        goal: Goal,
        advance: Callable[[int], None],
        watch: Callable[[list[TrafficResult]], None] | None,
    ) -> None:
        self._estimator = estimator
        self._goal = goal
        self._advance = advance
        self._watch = watch
        self._group = estimator.job.group_size
        self._seconds_each: float | None = None
        if estimator.done:
            self._seconds_each = (_now() - goal.started) / estimator.done

    def results(self) -> list[TrafficResult]:
        estimator, goal = self._estimator, self._goal
        stop = goal.episodes
        look = 0
        self._tell()
        while True:
            self._play(stop)
            is_over = estimator.done < stop or stop >= goal.max_episodes or goal.seconds_left <= 0
            if is_over or estimator.tally.packets.due.any():
                results = [self._with_verdict(result, look) for result in estimator.results()]
                if is_over or self._is_reached(results):
                    self._warn_if_short_of_goal(results)
                    return [self._with_details(result, look) for result in results]
            look += 1
            stop = min(goal.max_episodes, self._next_stop(stop))

    def _next_stop(self, stop: int) -> int:
        if self._goal.target is not None:
            return 2 * stop
        return max(int(stop * _GROWTH), stop + self._estimator.least_step)

    def _play(self, stop: int) -> None:
        """Up to `stop` while there is time, in whole groups, with pauses to tell of progress."""
        estimator, goal = self._estimator, self._goal
        while estimator.done < stop and (goal.seconds_left > 0 or not estimator.done):
            done, started = estimator.done, _now()
            estimator.play(min(stop, done + self._episodes_until_pause()), self._advance)
            self._seconds_each = (_now() - started) / (estimator.done - done)
            self._tell()

    def _tell(self) -> None:
        estimator = self._estimator
        if self._watch is not None and estimator.done and estimator.tally.packets.due.any():
            self._watch(estimator.results())

    def _episodes_until_pause(self) -> int:
        goal = self._goal
        if goal.minutes is None and self._watch is None:
            return goal.max_episodes
        groups = _GROUPS_AT_FIRST * self._estimator.parallel_jobs
        if self._seconds_each is not None:
            elapsed = _now() - goal.started
            seconds = max(_SECONDS_BETWEEN_NEWS, _SHARE_BETWEEN_NEWS * elapsed)
            rounds = min(seconds, goal.seconds_left) / (self._seconds_each * self._group)
            jobs = self._estimator.parallel_jobs
            groups = jobs * max(round(rounds / jobs), 1)
        return groups * self._group

    def _with_verdict(self, result: TrafficResult, look: int) -> TrafficResult:
        estimator, goal, name = self._estimator, self._goal, result.method
        if goal.target is None or name not in estimator.job.warm_ups:
            return result
        level = level_of_look(look)
        found = verdict(estimator.loss(name, level), result.clusters or 0, goal.target)
        result = replace(result, target=goal.target, verdict=found)
        if found == UNDECIDED:
            result = replace(result, minutes_to_verdict=self._minutes_to_verdict(result, look))
        if not estimator.job.asked.judges_devices:
            return result
        devices = estimator.devices(result, level).by_verdict()
        return replace(
            result,
            device_verdicts=devices,
            devices_meeting=len(devices[MEETS]),
            devices_missing=len(devices[MISSES]),
            devices_undecided=len(devices[UNDECIDED]),
        )

    def _with_details(self, result: TrafficResult, look: int) -> TrafficResult:
        estimator = self._estimator
        if not estimator.job.asked:
            return result
        details = estimator.tally.played[result.method].details
        assert details is not None
        figures = details.figures(estimator.job.kind.frame)
        if details.by_drop:
            devices = estimator.devices(result, level_of_look(look))
            weakest = devices.records(devices.weakest(WEAKEST_DEVICES))
            figures |= {"devices": devices, "weakest_devices": weakest}
        return replace(result, **figures)

    def _minutes_to_verdict(self, result: TrafficResult, look: int) -> float | None:
        target = self._goal.target
        assert target is not None
        if result.clusters != result.episodes or self._seconds_each is None:
            return None  # more episodes would go round the same drops
        growth = growth_to_decide(
            lambda later: self._estimator.loss(result.method, level_of_look(later)), look, target
        )
        return None if growth is None else (growth - 1) * result.episodes * self._seconds_each / 60

    def _is_reached(self, results: Sequence[TrafficResult]) -> bool:
        if self._goal.until is not None:
            return self._goal.until(results)
        # The devices' verdicts take far longer, so they are waited for only within a time limit.
        waits_for_devices = self._goal.minutes is not None
        return self._is_precise(results) and not any(
            result.verdict == UNDECIDED or (waits_for_devices and result.devices_undecided)
            for result in results
        )

    def _is_precise(self, results: Sequence[TrafficResult]) -> bool:
        precision = self._goal.precision
        return precision is None or all(
            result.ci95 is not None
            and result.ci95 <= precision * result.miss_rate
            and not result.doubtful
            for result in results
            if result.method in self._estimator.job.warm_ups  # the bound need not be precise
        )

    def _warn_if_short_of_goal(self, results: Sequence[TrafficResult]) -> None:
        if not self._is_precise(results):
            done = self._estimator.done
            warnings.warn(f"the precision was not reached in {done} episodes", stacklevel=4)
