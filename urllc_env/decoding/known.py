"""From a weight per user to the heaviest servable set, in bounded time."""

import warnings

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.decoding import branch_and_bound
from urllc_env.decoding.beam_search import beam_search
from urllc_env.decoding.branch_and_bound import NODES_PER_CALL
from urllc_env.decoding.few_users import clear_winners
from urllc_env.feasibility import uplink
from urllc_env.feasibility.uplink import Geometry, geometry_of
from urllc_env.physics.problem import ProblemBatch

# Proofs finish up to about this many users × antennas. Beyond it, more nodes add little to a beam.
_PROVABLE_SIZE = 256
_CALLS_FOR_A_PROOF = 100
_BEAM_WIDTH = 32
WEIGHT_POWER = 0.5
"""A beam ranks sets by their power over the product of their weights to this power."""


def heaviest_set(geometry: Geometry, weights: Floats) -> Bools:
    """(K,) the servable set with the largest sum of `weights` (K,), which are at least 0.

    The search is limited in nodes and not in seconds, so its answer is the same on any machine.
    """
    search, depth = branch_and_bound.start(geometry, weights, np.zeros(len(weights), np.bool_)), 0
    is_provable = np.count_nonzero(weights) * geometry.units.shape[1] <= _PROVABLE_SIZE
    for _ in range(_CALLS_FOR_A_PROOF if is_provable else 1):
        if (depth := branch_and_bound.advance(geometry, search, depth, NODES_PER_CALL)) < 0:
            return search.best
    warnings.warn(
        "at this size the heaviest set is not always proven; a beam search then decides",
        stacklevel=1,
    )
    with np.errstate(divide="ignore"):
        found = beam_search(geometry, weights, WEIGHT_POWER * np.log(weights), _BEAM_WIDTH)
    return found if weights @ found > weights @ search.best else search.best


def heaviest_rows(problems: ProblemBatch, weights: Floats) -> Bools:
    """`heaviest_set` for `weights` (N, K). Only rows with a long search return to Python."""
    channels, targets, budget = problems.channels, problems.sinr_targets, problems.power
    masks, is_open = clear_winners(channels, targets, budget, weights)
    _short_searches(channels, targets, budget, weights, masks, is_open)
    for row in np.flatnonzero(is_open):
        masks[row] = heaviest_set(geometry_of(channels[row], targets[row], budget), weights[row])
    return masks


@compiled
def _short_searches(
    channels: Complexes,
    targets: Floats,
    budget: float,
    weights: Floats,
    masks: Bools,
    is_open: Bools,
) -> None:
    """Fill the open rows of `masks`, and close those whose search ends within one call."""
    num_users, num_antennas = channels.shape[1:]
    users, in_order, x = np.empty(num_users, np.int64), np.arange(num_users), np.empty(num_users)
    whole, work = uplink.empty_geometry(num_users, num_antennas), uplink.workspace_for(num_users)
    for row in np.flatnonzero(is_open):
        is_open[row] = False
        size = uplink.list_users(weights[row] > 0, users)
        uplink.gather(whole, channels[row], targets[row], budget, users, size)
        chosen = np.ones(size, np.bool_)
        if uplink.cold_load(whole, in_order, size, x, work) == np.inf:
            geometry = Geometry(whole.units, whole.gram, whole.targets[:size], whole.inverse_snr)
            search = branch_and_bound.start(geometry, weights[row][users[:size]], ~chosen)
            is_open[row] = branch_and_bound.advance(geometry, search, 0, NODES_PER_CALL) >= 0
            chosen = search.best
        for position in range(size):
            masks[row, users[position]] = chosen[position]
