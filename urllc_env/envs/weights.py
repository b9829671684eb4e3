"""`action="weights"`: a number in [−1, 1] for each user, and what the decoders make of it."""

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Floats, as_bounded
from urllc_env.network.allocation import Bids, allocate
from urllc_env.network.state import NetworkState

# In one cell, wider weights would let a stock algorithm's noise trade several users for one.
WEIGHT_SCALE, NETWORK_WEIGHT_SCALE, POWER_SCALE = 0.5, 2.0, 3.0
"""An action of 1 multiplies a weight, or a beam's power, by e to this."""
# A packet can lack little or nothing by its mean, and still not be decoded.
_LEAST_NEED = 0.1


def as_weights(actions: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Positive weights of `shape`, from actions that are checked first."""
    return np.exp(WEIGHT_SCALE * as_bounded("weight", actions, shape, -1))


def shares_from_weights(state: NetworkState, actions: ArrayLike) -> Floats:
    """(N, B, U) each beam's share of its block's budget, from (N, U·2): weight, then power.

    At zero, all weigh 1 and each beam has 1/Nt of the budget. Nothing else is tuned either: the
    steepness and the price are 1, and the forecast is the reported interference.
    """
    count, users = state.gathered.shape
    pairs = as_bounded("weight", actions, (count, 2 * users), -1).reshape(count, users, 2)
    powers = np.exp(POWER_SCALE * pairs[..., 1]) / state.problems.channels.shape[3]
    bids = Bids(
        np.exp(NETWORK_WEIGHT_SCALE * pairs[..., 0]),
        1 / np.maximum(1 - state.gathered, _LEAST_NEED), np.minimum(powers, 1), state.interference,
    )  # fmt: skip
    return allocate(state, bids, 1.0).shares
