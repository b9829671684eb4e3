"""The one way from weights to a schedule, for rules, agents and environments alike.

Users of weight 0 stay out. Each search is limited in nodes and not in seconds, so an answer is the
same on any machine.
"""

import numpy as np

from urllc_env.arrays import Bools, Floats
from urllc_env.decoding.band import CANDIDATES_PER_ANTENNA, costs_of, decode
from urllc_env.decoding.estimated import heaviest_verified
from urllc_env.decoding.known import heaviest_rows
from urllc_env.feasibility.bands import block_by_block, serve_band
from urllc_env.physics.band import BandSchedule, block_masks
from urllc_env.physics.problem import Problem, ProblemBatch, SlotProblem
from urllc_env.physics.schedule import Schedule, widened


def heaviest_masks(problems: ProblemBatch, weights: Floats) -> Bools:
    """(N, K) in each problem of one block, the servable set with the most `weights` (N, K)."""
    weights = np.ascontiguousarray(weights, np.float64)
    if problems.error_variance is None:
        return heaviest_rows(problems, weights)
    return np.array([heaviest_verified(problems.problem(n), w).mask for n, w in enumerate(weights)])


def heaviest_schedule(band: SlotProblem, weights: Floats) -> BandSchedule:
    """Block after block, the heaviest set of those left, by positive `weights` (B, K)."""
    if band.error_variance is None:
        block_of = decode(band.by_block, band.sinr_targets, band.power, costs_of(band), weights)
        return serve_band(band, block_masks(block_of, band.num_blocks))

    def heaviest(block: int, problem: Problem, waiting: Bools) -> Schedule:
        return _heaviest_on_estimates(problem, weights[block] * waiting)

    return block_by_block(band, heaviest)


def heaviest_in_blocks(problems: ProblemBatch, weights: Floats) -> Bools:
    """(N, K) one block's step of `heaviest_schedule`, whose search is short enough for a band."""
    if problems.error_variance is not None:
        found = (_heaviest_on_estimates(problems.problem(n), w) for n, w in enumerate(weights))
        return np.array([schedule.mask for schedule in found])
    costs = np.where(weights > 0, problems.sinr_targets / np.maximum(problems.snr, 1e-300), np.inf)
    rows = zip(
        problems.by_block, problems.sinr_targets, costs[:, None], weights[:, None], strict=True
    )
    return np.array([decode(h, targets, problems.power, c, w) == 0 for h, targets, c, w in rows])


def _heaviest_on_estimates(problem: Problem, weights: Floats) -> Schedule:
    offered = weights * (problem.snr >= problem.sinr_targets)
    users = np.sort(np.argsort(-offered)[: 4 * CANDIDATES_PER_ANTENNA * problem.num_antennas])
    found = heaviest_verified(problem.subset(users), offered[users])
    return widened(found, users, problem.num_users)
