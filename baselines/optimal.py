"""The proven optimum, by branch and bound."""

from dataclasses import replace
from functools import cache
from time import perf_counter

import numpy as np

from baselines import set_search
from baselines.heuristics import problem_geometry, strongest_first
from urllc_env.arrays import Bools, as_positive
from urllc_env.decoding import beam_search, branch_and_bound
from urllc_env.decoding.branch_and_bound import NODES_PER_CALL, Search
from urllc_env.feasibility.checkers import serve
from urllc_env.feasibility.growth import fill_in_order
from urllc_env.feasibility.uplink import Geometry
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule

# Local search takes up to about this many passes over the users for each one that it serves.
_PASSES_PER_USER = 20
_BEAM_WIDTHS = (1, 4, 16, 64)


class Optimal:
    """The largest servable set.

    After `time_limit` seconds it returns its best set so far, with `upper_bound` above `count`
    and `proven` false. However short the limit, it makes one pass over the users.
    """

    most_joint_users = 32
    """A network's joint array refuses it with more users waiting, as a proof could take hours."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.time_limit = np.inf
        if time_limit is not None and time_limit != np.inf:
            self.time_limit = float(as_positive("time_limit", time_limit))
            _load_kernels()

    def __call__(self, problem: Problem) -> Schedule:
        if self.time_limit < np.inf:
            return _within(problem, self.time_limit)
        geometry = problem_geometry(problem)
        search = _start(geometry, set_search.local_search(geometry))
        return _schedule(problem, geometry, search, _advance(geometry, search, 0, np.inf, 1))


def _within(problem: Problem, limit: float) -> Schedule:
    """The time of one pass over the users is the yardstick for every step that cannot stop."""
    started = perf_counter()
    geometry, order = problem_geometry(problem), strongest_first(problem)
    first = fill_in_order(problem.channels, problem.sinr_targets, problem.power, order)
    one_pass = perf_counter() - started
    is_roomy = limit > _PASSES_PER_USER * (1 + first.sum()) * one_pass
    search = _start(geometry, set_search.local_search(geometry) if is_roomy else first)
    depth = _advance(geometry, search, 0, started + is_roomy * limit / 4, one_pass)
    # A beam's set does not shorten the proof. It pays where the proof may not finish.
    deadline = started + limit - one_pass
    for width in _BEAM_WIDTHS if depth >= 0 else ():
        _improve_by_beam(geometry, search.best, width, deadline, one_pass)
    return _schedule(
        problem, geometry, search, _advance(geometry, search, depth, deadline, one_pass)
    )


def _start(geometry: Geometry, incumbent: Bools) -> Search:
    return branch_and_bound.start(geometry, np.ones(len(incumbent)), incumbent)


def _advance(geometry: Geometry, search: Search, depth: int, until: float, one_pass: float) -> int:
    """A node takes less time than a pass."""
    while depth >= 0 and (left := until - perf_counter()) > 0:
        nodes = int(min(1 + left / one_pass, NODES_PER_CALL))
        depth = branch_and_bound.advance(geometry, search, depth, nodes)
    return depth


def _improve_by_beam(
    geometry: Geometry, best: Bools, width: int, until: float, one_pass: float
) -> None:
    level, bonuses = beam_search.root(), np.zeros(len(best))
    while len(level.ranks) and perf_counter() + width * one_pass / 8 < until:
        level = beam_search.next_level(geometry, level, bonuses, width)
        if len(level.ranks) and level.users.shape[1] > best.sum():
            best[:] = False
            best[level.users[level.ranks.argmin()]] = True


def _schedule(problem: Problem, geometry: Geometry, search: Search, depth: int) -> Schedule:
    open_bounds = [branch_and_bound.bound_at(geometry, search, node) for node in range(depth + 1)]
    bound = max([float(search.best.sum()), *open_bounds])
    return replace(serve(problem, search.best), upper_bound=round(bound))


@cache
def _load_kernels() -> None:
    """Compiling, or reading the cache, must not eat the first problem's time."""
    problem = Problem(np.eye(2), 1, 10)
    geometry = problem_geometry(problem)
    _within(problem, 1e-9)
    Optimal()(problem)
    _improve_by_beam(geometry, np.zeros(2, np.bool_), 1, np.inf, 0)
