"""From a weight per user to the heaviest servable set, in bounded time."""

import warnings

import numpy as np

from baselines import branch_and_bound
from baselines.beam import beam_search
from baselines.branch_and_bound import NODES_PER_CALL
from urllc_env.arrays import Bools, Floats
from urllc_env.feasibility.uplink import Geometry

# Proofs finish up to about this many users × antennas. Beyond it, more nodes add little to a beam.
_PROVABLE_SIZE = 256
_CALLS_FOR_A_PROOF = 100
_BEAM_WIDTH = 32
_WEIGHT_POWER = 0.5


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
        found = beam_search(geometry, weights, _WEIGHT_POWER * np.log(weights), _BEAM_WIDTH)
    return found if weights @ found > weights @ search.best else search.best
