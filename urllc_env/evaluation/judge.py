"""A scheduler's answer, taken on no trust."""

import time
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from urllc_env.arrays import as_mask
from urllc_env.evaluation.failures import describe_error
from urllc_env.feasibility.bands import claimed_masks, serve_band, verify_band
from urllc_env.feasibility.checkers import serve, verified
from urllc_env.physics.problem import BandProblem
from urllc_env.physics.schedule import Schedule, Scheduler, error_probability
from urllc_env.physics.verifier import SLACK


def strict_names(strict: Collection[str], names: Collection[str]) -> set[str]:
    """The `strict` argument of an evaluation of `names`, as a set."""
    chosen = {strict} if isinstance(strict, str) else set(strict)
    for name in sorted(chosen.difference(names)):
        warnings.warn(f"strict has no effect on {name!r}: no scheduler has that name", stacklevel=3)
    return chosen


@dataclass
class CallLog:
    """What a scheduler did over an evaluation, apart from its score."""

    seconds: float = 0.0
    calls: int = 0
    """The decisions that it was asked for, and any `reset()` that raised."""
    failures: int = 0
    """Calls that raised or gave no usable answer. They serve nobody."""
    overclaims: int = 0
    """Answers that named a user whom they do not serve."""
    first_error: str | None = None
    trusts_estimate: bool = False
    claimed: int = 0
    """Under estimation error, the users whom its own beamformers were meant for."""
    expected_losses: float = 0.0
    """The sum of their mean errors."""

    def add(self, other: "CallLog") -> None:
        for name in ("seconds", "calls", "failures", "overclaims", "claimed", "expected_losses"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.first_error = self.first_error or other.first_error
        self.trusts_estimate |= other.trusts_estimate

    def record_failure(self, error: BaseException) -> None:
        self.failures += 1
        self.first_error = self.first_error or describe_error(error)


@dataclass
class Judge:
    """Wraps a scheduler so that it always gives a verified `Schedule`.

    With `tolerant`, an error is recorded and serves nobody. Otherwise it is raised.
    """

    scheduler: Scheduler
    tolerant: bool = True
    calls: CallLog = field(default_factory=CallLog)
    upper_bound: int | None = None
    """What the last answer claimed. Believe it only of a method known to be exact."""
    meant: Schedule | None = None
    """On estimates, the last block's own users and beams, if those keep to the budget."""

    def __call__(self, problem: Any) -> Any:
        """A `Schedule` for a `Problem`, and a `BandSchedule` for a `BandProblem`."""
        is_band = isinstance(problem, BandProblem)
        self.upper_bound = None
        self.meant = None
        self.calls.calls += 1
        try:
            # A copy, so that a scheduler cannot ease the problem that it is judged on.
            answer = self._timed(problem.copy())
            claimed, schedule = (_judge_band if is_band else verified)(problem, answer)
            if problem.error_variance is not None:
                schedule = self._with_errors(problem, answer, schedule)
        except (Exception, SystemExit) as error:
            if not self.tolerant:
                raise
            self.calls.record_failure(error)
            nobody = np.zeros(problem.channels.shape[:-1], np.bool_)
            return (serve_band if is_band else serve)(problem, nobody)
        self.calls.overclaims += schedule.count < claimed
        if problem.error_variance is None:
            self.upper_bound = getattr(answer, "upper_bound", None)
        return schedule

    def _with_errors(self, problem: Any, answer: Any, schedule: Any) -> Any:
        """Count the errors that the answer's own beams deliver, and keep what it believed."""
        if isinstance(problem, BandProblem):
            parts = enumerate(
                zip(getattr(answer, "blocks", schedule.blocks), schedule.blocks, strict=True)
            )
            blocks = (self._with_errors(problem.block(b), own, kept) for b, (own, kept) in parts)
            return replace(schedule, blocks=tuple(blocks))
        believed = getattr(answer, "believed", None)
        meant = believed or (answer if hasattr(answer, "beamformers") else schedule)
        mask = as_mask(meant.mask, (problem.num_users,))
        errors = error_probability(problem, meant.beamformers)
        beams = np.asarray(meant.beamformers, np.complex128) * mask
        if (power := float(np.vdot(beams, beams).real)) <= problem.power * (1 + SLACK):
            self.meant = replace(schedule, mask=mask, beamformers=beams, power=power)
        self.calls.claimed += int(mask.sum())
        self.calls.expected_losses += float(errors[mask].sum())
        self.calls.trusts_estimate |= believed is not None
        return replace(schedule, believed=believed)

    def _timed(self, problem: Any) -> Any:
        started = time.perf_counter()
        try:
            return self.scheduler(problem)
        finally:
            self.calls.seconds += time.perf_counter() - started


def _judge_band(band: BandProblem, answer: Any) -> tuple[int, Any]:
    return int(claimed_masks(band, answer).any(axis=0).sum()), verify_band(band, answer)
