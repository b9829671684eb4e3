"""`action="weights"`: a number in [−1, 1] for each user, and what the decoders make of it."""

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Floats, as_bounded
from urllc_env.network.allocation import Bids, allocate
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState, refuse_under_joint

# In one cell, wider weights would let a stock algorithm's noise trade several users for one.
WEIGHT_SCALE = 0.5
"""In one cell, an action of 1 multiplies a user's weight by e to this."""
NETWORK_WEIGHT_SCALE = 2.0
"""The same in a network."""
POWER_SCALE = 3.0
"""The same for a beam's power, which so spans ±13 dB."""
# A packet can lack little or nothing by its mean, and still not be decoded.
_LEAST_NEED = 0.1


def as_weights(actions: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Positive weights of `shape`, from actions that are checked first."""
    return np.exp(WEIGHT_SCALE * as_bounded("weight", actions, shape, -1))


def shares_from_weights(state: NetworkState, actions: ArrayLike) -> Floats:
    """The powers that the network's `action="weights"` sends.

    At zero, all weigh 1 and each beam has 1/Nt of the budget. Nothing else is tuned either: the
    steepness and the price are 1, and the forecast is the reported interference. A user whose
    packets all await their feedback gets nothing.

    Args:
        state: of N episodes with U users.
        actions: (N, U·2) in [−1, 1]. Each user has its weight, and then its power.

    Returns:
        (N, B, U) each beam's share of its block's budget.
    """
    refuse_under_joint(state.cooperation, "the allocator behind action='weights'")
    num_episodes, num_users = state.gathered.shape
    checked = as_bounded("weight", actions, (num_episodes, 2 * num_users), -1)
    users = ReadyUsers(state)
    weight_actions, power_actions = users.pick_rows(checked.reshape(num_episodes, num_users, 2)).T
    num_antennas = state.problems.channels.shape[3]
    bids = Bids(
        weights=np.exp(NETWORK_WEIGHT_SCALE * weight_actions),
        steepness=1 / np.maximum(1 - users.gathered, _LEAST_NEED),
        powers=np.minimum(np.exp(POWER_SCALE * power_actions) / num_antennas, 1),
        forecast=users.interference,
    )
    return users.among_all(allocate(users, bids, price=1.0).shares)
