"""From a weight for each user in each block to a schedule: block after block, the heaviest set."""

import numpy as np

from baselines import branch_and_bound
from baselines.beam import beam_search
from baselines.decoder import WEIGHT_POWER
from baselines.estimates.search import heaviest_verified
from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.margins import hopeful_view
from urllc_env.physics.band import UNSERVED, BandProblem, BandSchedule
from urllc_env.physics.schedule import widened

# Only so many users per antenna, the heaviest, compete for a block.
CANDIDATES_PER_ANTENNA = 8
_NODES, _BEAM_WIDTH = 400, 8


def costs_of(band: BandProblem) -> Floats:
    """(B, K) γ/(P‖h‖²): the share of a block's budget that a user needs alone."""
    if band.error_variance is None:
        return band.sinr_targets / np.maximum(band.snr, 1e-300)
    view = hopeful_view(band.blocks())
    snr = band.power * (np.abs(view.channels) ** 2).sum(axis=2)
    costs: Floats = view.sinr_targets / np.maximum(snr, 1e-300)
    return costs


def decode_estimates(band: BandProblem, weights: Floats) -> BandSchedule:
    """`decode` under the check with margins."""
    blocks, waiting = [], np.ones(band.num_users, np.bool_)
    for index in range(band.num_blocks):
        problem = band.block(index)
        offered = weights[index] * (waiting & (problem.snr >= problem.sinr_targets))
        users = np.sort(np.argsort(-offered)[: 4 * CANDIDATES_PER_ANTENNA * band.num_antennas])
        found = heaviest_verified(problem.subset(users), offered[users])
        blocks.append(widened(found, users, band.num_users))
        waiting &= ~blocks[-1].mask
    return BandSchedule(tuple(blocks))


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
