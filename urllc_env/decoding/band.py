"""Block after block, the heaviest set of the users who are left, on known channels. Compiled."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.decoding import branch_and_bound
from urllc_env.decoding.beam_search import beam_search
from urllc_env.decoding.known import WEIGHT_POWER
from urllc_env.feasibility import uplink
from urllc_env.feasibility.margins import hopeful_view
from urllc_env.physics.band import UNSERVED
from urllc_env.physics.problem import SlotProblem

# Only so many users per antenna, the heaviest, compete for a block.
CANDIDATES_PER_ANTENNA = 8
_NODES, _BEAM_WIDTH = 400, 8


def costs_of(band: SlotProblem) -> Floats:
    """(B, K) γ/(P‖h‖²): the share of a block's budget that a user needs alone."""
    view = band.blocks() if band.error_variance is None else hopeful_view(band.blocks())
    return view.sinr_targets / np.maximum(view.snr, 1e-300)


@compiled
def decode(
    channels: Complexes, targets: Floats, budget: float, costs: Floats, weights: Floats
) -> Ints:
    """(K,) each user's block, from `channels` (B, K, Nt), and `costs` and `weights` (B, K)."""
    num_blocks, num_users, num_antennas = channels.shape
    block_of, offered = np.full(num_users, UNSERVED), np.empty(num_users)
    for block in range(num_blocks):
        size = 0
        for user in range(num_users):
            is_open = block_of[user] == UNSERVED and costs[block, user] <= uplink.FULL_LOAD
            offered[user] = -weights[block, user] if is_open else 1.0
            size += is_open
        size = min(size, CANDIDATES_PER_ANTENNA * num_antennas)
        users = np.argsort(offered)[:size]
        chosen = heaviest_among(channels[block], targets, budget, users, weights[block], 0)
        for user in users[chosen]:
            block_of[user] = block
    return block_of


@compiled
def heaviest_among(
    channels: Complexes, targets: Floats, budget: float, users: Ints, weights: Floats, members: int
) -> Bools:
    """The heaviest servable set of `users`, as a mask over them. `weights` (K,) are positive.

    The first `members` of them are known to fit. Where a short exact search does not finish, a beam
    search has its turn too.
    """
    size = len(users)
    geometry, own = uplink.empty_geometry(size, channels.shape[1]), weights[users]
    uplink.gather(geometry, channels, targets, budget, users, size)
    search = branch_and_bound.start(geometry, own, np.arange(size) < members)
    if size and branch_and_bound.advance(geometry, search, 0, _NODES) >= 0:
        found = beam_search(geometry, own, WEIGHT_POWER * np.log(own), _BEAM_WIDTH)
        if own[found].sum() > own[search.best].sum():
            return found
    return search.best
