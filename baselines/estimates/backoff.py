"""`backoff`: the exact search with one SINR margin for all users, at full power."""

import numpy as np

from baselines.estimates.robust import Robust
from baselines.heuristics import problem_geometry
from urllc_env.arrays import as_positive
from urllc_env.decoding.beam_search import beam_search
from urllc_env.decoding.known import heaviest_set
from urllc_env.feasibility.checkers import serve
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, verify

_BEAM_WIDTH = 32


class Backoff:
    """Tries margins `step_db` apart, and keeps for each problem the one that verifies most."""

    def __init__(self, step_db: float = 0.25) -> None:
        self.step_db = float(as_positive("step_db", step_db))

    def __call__(self, problem: Problem) -> Schedule:
        if problem.error_variance is None:
            return Robust()(problem)
        best, margin = serve(problem, np.zeros(problem.num_users, np.bool_)), 1.0
        most = problem.num_users
        while (planned := _cheapest_largest(problem, margin, most)).count > best.count:
            beams = planned.beamformers * np.sqrt(problem.power / planned.power)
            best = max(best, verify(problem, planned.mask, beams), key=lambda found: found.count)
            margin, most = margin * 10 ** (self.step_db / 10), planned.count
        return best


def _cheapest_largest(problem: Problem, margin: float, most: int) -> Schedule:
    """A beam finds the set with most power to spare. The exact search confirms its size."""
    raised = Problem(problem.channels, problem.sinr_targets * margin, problem.power)
    geometry, weights = problem_geometry(raised), np.ones(problem.num_users)
    mask = beam_search(geometry, weights, 0 * weights, _BEAM_WIDTH)
    if mask.sum() < most:
        mask = max(mask, heaviest_set(geometry, weights), key=np.count_nonzero)
    return serve(raised, mask)
