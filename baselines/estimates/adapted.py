"""The methods for known channels on estimated ones: with margins, or trusting the estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from urllc_env.feasibility.checkers import check_batch, serve
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, error_probability, verify

_MASKS_AT_ONCE = 64


@dataclass(frozen=True)
class Trusting:
    """Runs `method` as if the estimate were true. Only users whose promise still holds count."""

    method: Callable[[Problem], Schedule]

    def __call__(self, problem: Problem) -> Schedule:
        if problem.error_variance is None:
            return self.method(problem)
        return disabused(problem, self.method(problem.trusted()))


def disabused(problem: Problem, believed: Schedule) -> Schedule:
    """What becomes of a schedule that was made for `problem.trusted()`."""
    errors = error_probability(problem, believed.beamformers)
    return replace(
        verify(problem, believed.mask, believed.beamformers),
        objectives=believed.objectives,
        believed=replace(believed, upper_bound=None, error_probability=errors),
    )


def exhaustive_with_margins(problem: Problem, largest: int) -> Schedule:
    """Every set from `largest` users down, until one passes."""
    users, one = np.arange(problem.num_users), problem.batch()
    for size in range(largest, 0, -1):
        sets = combinations(users, size)
        while chunk := list(islice(sets, _MASKS_AT_ONCE)):
            masks = (np.array(chunk)[..., None] == users).any(axis=1)
            feasible = check_batch(one[np.zeros(len(masks), np.int64)], masks, "duality").feasible
            if feasible.any():
                return serve(problem, masks[feasible.argmax()])
    return serve(problem, users < 0)
