"""`backoff`: the exact search with one SINR margin for all users, at full power."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from baselines.estimates.robust import Robust
from baselines.heuristics import problem_geometry, strongest_first
from baselines.tuning.parameters import Parameter, values_of
from urllc_env.arrays import Bools, as_positive, require_count
from urllc_env.decoding import beam_search
from urllc_env.decoding.known import heaviest_set
from urllc_env.feasibility.checkers import serve
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, verify

_BEAM_WIDTH = 32


@dataclass(frozen=True)
class Backoff:
    """Tries margins `step_db` apart, and keeps for each problem the one that verifies most."""

    step_db: float = 0.25
    _: KW_ONLY
    leakage: float = 4.0
    """So many times the mean leakage, σ²·P, counts as noise. Errors come from its peaks."""
    tries: int = 6
    """The cheapest sets of the largest size that are tried at each margin."""

    tunable: ClassVar[dict[str, Parameter]] = {"leakage": Parameter(0.5, 0)}

    def __post_init__(self) -> None:
        as_positive("step_db", self.step_db)
        require_count("tries", self.tries)
        values_of(self)

    def __call__(self, problem: Problem) -> Schedule:
        if problem.error_variance is None:
            return Robust()(problem)
        best, most = serve(problem, np.zeros(problem.num_users, np.bool_)), problem.num_users
        noise = 1 + self.leakage * problem.error_variance * problem.power
        raised = Problem(
            problem.channels / np.sqrt(noise)[:, None], problem.sinr_targets, problem.power
        )
        while (
            most := (masks := _cheapest_largest(raised, most, self.tries))[0].sum()
        ) > best.count:
            for planned in (serve(raised, mask) for mask in masks):
                if planned.count > best.count:
                    beams = planned.beamformers * np.sqrt(problem.power / planned.power)
                    best = max(best, verify(problem, planned.mask, beams), key=lambda s: s.count)
            raised = replace(raised, sinr_targets=raised.sinr_targets * 10 ** (self.step_db / 10))
        # A lone user meets no leakage, so counting it as noise can rule out the only one who fits.
        return best if best.count else _best_alone(problem)


def _cheapest_largest(problem: Problem, most: int, tries: int) -> Bools:
    """(N, K) a beam's sets with most power to spare. The exact search confirms their size."""
    geometry, bonuses = problem_geometry(problem), np.zeros(problem.num_users)
    level = beam_search.root()
    while len((larger := beam_search.next_level(geometry, level, bonuses, _BEAM_WIDTH)).ranks):
        level = larger
    users = level.users[np.argsort(level.ranks)[:tries]]
    if (
        users.shape[1] < most
        and (exact := heaviest_set(geometry, bonuses + 1)).sum() > users.shape[1]
    ):
        return exact[None]
    return np.asarray((users[..., None] == np.arange(problem.num_users)).any(axis=1))


def _best_alone(problem: Problem) -> Schedule:
    alone = (
        serve(problem, np.arange(problem.num_users) == user) for user in strongest_first(problem)
    )
    return next(
        (found for found in alone if found.count), serve(problem, np.zeros(problem.num_users))
    )
