"""The letter's exhaustive search."""

from dataclasses import replace
from math import comb

import numpy as np

from baselines.estimates.adapted import exhaustive_with_margins
from baselines.heuristics import problem_geometry
from urllc_env.arrays import Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.checkers import serve
from urllc_env.feasibility.growth import most_users
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule

MOST_SUBSETS = 2_000_000


def exhaustive(problem: Problem) -> Schedule:
    """Check every set, largest first, and return the least-power one of the largest size."""
    if (subsets := subset_count(problem)) > MOST_SUBSETS:
        raise ValueError(
            f"exhaustive search over {problem.num_users} users would check over "
            f"10^{len(str(subsets)) - 1} sets (its limit is {MOST_SUBSETS:,}); use 'optimal'"
        )
    if problem.error_variance is not None:
        return exhaustive_with_margins(problem, _largest_size(problem))
    geometry = problem_geometry(problem)
    mask = np.zeros(problem.num_users, np.bool_)
    for size in range(_largest_size(problem), 0, -1):
        mask[_cheapest_set(geometry, size)] = True
        if mask.any():
            break
    return replace(serve(problem, mask), upper_bound=int(mask.sum()))


def subset_count(problem: Problem) -> int:
    """How many sets the search may have to check."""
    return sum(comb(problem.num_users, size) for size in range(_largest_size(problem) + 1))


def _largest_size(problem: Problem) -> int:
    return most_users(problem.sinr_targets, problem.num_antennas)


@compiled
def _cheapest_set(geometry: uplink.Geometry, size: int) -> Ints:
    """The servable set of `size` users with least power, or an empty array."""
    spare = len(geometry.targets) - size
    users, x, work = np.arange(size), np.empty(size), uplink.workspace_for(size)
    best, least = np.arange(0), np.inf
    while True:
        load = uplink.cold_load(geometry, users, size, x, work)
        if load < least:
            best, least = users.copy(), load
        position = size - 1
        while position >= 0 and users[position] == spare + position:
            position -= 1
        if position < 0:
            return best
        users[position] += 1
        for later in range(position + 1, size):
            users[later] = users[later - 1] + 1
