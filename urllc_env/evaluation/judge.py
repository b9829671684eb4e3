"""A scheduler's answer, taken on no trust."""

import time
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from urllc_env.arrays import as_mask
from urllc_env.feasibility.checkers import serve
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, Scheduler, verify


def strict_names(strict: Collection[str], names: Collection[str]) -> set[str]:
    """The `strict` argument of an evaluation of `names`, as a set."""
    chosen = {strict} if isinstance(strict, str) else set(strict)
    for name in sorted(chosen.difference(names)):
        warnings.warn(f"strict has no effect on {name!r}: no scheduler has that name", stacklevel=3)
    return chosen


@dataclass
class Conduct:
    """What a scheduler did over an evaluation, apart from its score."""

    seconds: float = 0.0
    failures: int = 0
    """Calls that raised or gave no usable answer. They serve nobody."""
    overclaims: int = 0
    """Answers that named a user whom they do not serve."""
    first_error: str | None = None

    def record_failure(self, error: BaseException) -> None:
        self.failures += 1
        self.first_error = self.first_error or f"{type(error).__name__}: {error}"


@dataclass
class Judge:
    """Wraps a scheduler so that it always gives a verified `Schedule`.

    With `tolerant`, an error is recorded and serves nobody. Otherwise it is raised.
    """

    scheduler: Scheduler
    tolerant: bool = True
    conduct: Conduct = field(default_factory=Conduct)
    upper_bound: int | None = None
    """What the last answer claimed. Believe it only of a method known to be exact."""

    def __call__(self, problem: Problem) -> Schedule:
        # A copy, so that a scheduler cannot ease the problem that it is judged on.
        copy = Problem(problem.channels, problem.sinr_targets, problem.power, problem.rates)
        self.upper_bound = None
        try:
            answer = self._timed(copy)
            claimed = as_mask(getattr(answer, "mask", answer), (problem.num_users,))
            beams = getattr(answer, "beamformers", None)
            schedule = serve(problem, claimed) if beams is None else verify(problem, claimed, beams)
        except (Exception, SystemExit) as error:
            if not self.tolerant:
                raise
            self.conduct.record_failure(error)
            return serve(problem, np.zeros(problem.num_users, np.bool_))
        self.conduct.overclaims += schedule.count < int(claimed.sum())
        self.upper_bound = getattr(answer, "upper_bound", None)
        return schedule

    def _timed(self, problem: Problem) -> Any:
        started = time.perf_counter()
        try:
            return self.scheduler(problem)
        finally:
            self.conduct.seconds += time.perf_counter() - started
