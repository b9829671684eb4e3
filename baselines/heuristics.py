"""Fast schedulers with no guarantee. All but `sus` use least-power beamformers."""

import zlib

import numpy as np

from baselines import set_search
from urllc_env.arrays import Bools, Ints, require_count
from urllc_env.decoding.beam_search import beam_search
from urllc_env.feasibility.checkers import serve, serve_in_order
from urllc_env.feasibility.growth import extension_loads
from urllc_env.feasibility.uplink import Geometry, geometry_of
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule


def problem_geometry(problem: Problem) -> Geometry:
    return geometry_of(problem.channels, problem.sinr_targets, problem.power)


def strongest_first(problem: Problem) -> Ints:
    return np.argsort(-problem.snr / problem.sinr_targets, kind="stable")


def strongest(problem: Problem) -> Schedule:
    """Add users in order of gain over target, where they fit."""
    return serve_in_order(problem, strongest_first(problem))


def in_given_order(problem: Problem) -> Schedule:
    """Add users as they are numbered, where they fit: an agent whose scores are all equal."""
    return serve_in_order(problem, np.arange(problem.num_users))


class RandomOrder:
    """Add users in random order, where they fit.

    The order depends on the seed and the problem alone, not on what was solved before.
    """

    def __init__(self, seed: int = 0) -> None:
        require_count("seed", seed, least=0)
        self.seed = seed

    def __call__(self, problem: Problem) -> Schedule:
        rng = np.random.default_rng([self.seed, zlib.crc32(problem.channels.data)])
        return serve_in_order(problem, rng.permutation(problem.num_users))


def greedy(problem: Problem) -> Schedule:
    """Add the user who raises the least total power, until nobody fits."""
    mask = np.zeros(problem.num_users, np.bool_)
    if problem.error_variance is not None:
        return _greedy_with_margins(problem, mask)
    set_search.grow_greedily(problem_geometry(problem), mask)
    return serve(problem, mask)


def _greedy_with_margins(problem: Problem, mask: Bools) -> Schedule:
    """Power is that on the estimate, and the check with margins says who fits."""
    geometry, loads = problem_geometry(problem), np.empty(problem.num_users)
    best, allowed = serve(problem, mask), ~mask
    while True:
        extension_loads(geometry, best.mask, allowed, loads)
        user = int(loads.argmin())
        if loads[user] == np.inf:
            return best
        allowed[user] = False
        larger = serve(problem, best.mask | (np.arange(problem.num_users) == user))
        best = larger if larger.count else best


def local_search(problem: Problem) -> Schedule:
    """`greedy`, then swaps that lower the power, adding users whenever that makes room."""
    return serve(problem, set_search.local_search(problem_geometry(problem)))


class Beam:
    """Grow sets one user at a time, keeping at each size the `width` that need least power."""

    def __init__(self, width: int = 16) -> None:
        require_count("width", width)
        self.width = int(min(width, np.iinfo(np.int64).max))

    def __call__(self, problem: Problem) -> Schedule:
        weights, bonuses = np.ones(problem.num_users), np.zeros(problem.num_users)
        return serve(problem, beam_search(problem_geometry(problem), weights, bonuses, self.width))


def deflation(problem: Problem) -> Schedule:
    """Start from all users, drop the costliest until the rest fit, then re-admit who fits."""
    geometry = problem_geometry(problem)
    mask = set_search.deflate(geometry)
    set_search.grow_greedily(geometry, mask)
    return serve(problem, mask)
