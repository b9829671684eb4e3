"""`robust`: search among the cheapest sets of each size, under the check with margins."""

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.decoding.estimated import heaviest_verified
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule


class Robust:
    """The largest set that keeps its promise, among the `tries` cheapest of each size."""

    def __init__(self, tries: int = 6) -> None:
        require_count("tries", tries)
        self.tries = tries

    def __call__(self, problem: Problem) -> Schedule:
        return heaviest_verified(problem, np.ones(problem.num_users), self.tries)
