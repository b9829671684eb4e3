"""From an order of users to their blocks, station by station. Compiled.

In order, each user takes its cheapest blocks until its predicted error meets its target. A block's
cost is the power that the user needs there, plus what the block's earlier users then need more.
Those keep their SINR: a later user gets only the power that they leave. Then the users take further
blocks in turn, while that lowers the station's power.

A user aims at the same SINR in all its blocks. A block's members are its layers, of which there are
at most L. Their gains are those of a regularised inverse, from the Cholesky factor of their Gram
matrix. `powers.py` corrects for the beams that are really sent.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.network.ordered.demands import Demands
from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled, step
from urllc_env.physics.packets import BLOCKLENGTH, NATS, dispersion_at
from urllc_env.physics.sinr import squared

# A block with less of its budget left than this takes no more users.
_LEAST_ROOM = 1e-3
# Of its own gain. Rounding cannot take a member's below it.
_LEAST_GAIN = 1e-6


class Limits(NamedTuple):
    layers: int
    """L."""
    beam_share: float
    """A user takes another block rather than count on more of one block's budget than this."""
    spread: float
    """A further block is taken if this many times what it saves exceeds what it costs."""
    regulariser: float
    """Added to the Gram matrix's diagonal, as a share of it."""


class _Blocks(NamedTuple):
    """The choices so far of the station whose turn it is."""

    sizes: Ints  # (B,)
    members: Ints  # (B, L) indices among the M users
    loads: Floats  # (B,) the members' shares in all
    inverse_cholesky: Complexes  # (B, L, L)
    inverse_diagonal: Floats  # (B, L) of the regularised Gram matrix
    loadings: Floats  # (B, L) what the regulariser adds to that matrix
    gains: Floats  # (B, L)
    costs: Floats  # (B, M) the share that a unit of SINR takes, and 0 outside a user's blocks
    sinr: Floats  # (B, M) as planned, less the backoff


class _Trials(NamedTuple):
    """What would follow if the user whose turn it is joined each block, as its last layer."""

    costs: Floats  # (B,) as in `_Blocks`, and infinite where it cannot join
    harms: Floats  # (B,) the share that the members need more, for the gain that they lose
    markups: Floats  # (B,) what the block's load rises by for each share that the user gets
    rooms: Floats  # (B,) the most that it can have there, also in the blocks that it holds
    loadings: Floats  # (B,)
    new_rows: Complexes  # (B, L) the row that `inverse_cholesky` would gain
    products: Complexes  # (L,) scratch


@compiled
def assign_blocks(
    demands: Demands, order: Ints, station_starts: Ints, limits: Limits
) -> tuple[Floats, Floats]:
    """(B, M) each: the shares of the budget, and the SINR that they are meant to give.

    `order` (M,) lists the users station by station, and each station's from first to last.
    """
    num_blocks, num_users = demands.noise.shape
    by_layer = (num_blocks, limits.layers)
    blocks = _Blocks(
        np.empty(num_blocks, np.int64),
        np.empty(by_layer, np.int64),
        np.empty(num_blocks),
        np.empty((num_blocks, limits.layers, limits.layers), np.complex128),
        np.empty(by_layer),
        np.empty(by_layer),
        np.empty(by_layer),
        np.zeros((num_blocks, num_users)),
        np.zeros((num_blocks, num_users)),
    )
    trials = _Trials(
        np.empty(num_blocks),
        np.empty(num_blocks),
        np.empty(num_blocks),
        np.empty(num_blocks),
        np.empty(num_blocks),
        np.empty(by_layer, np.complex128),
        np.empty(limits.layers, np.complex128),
    )
    needs = _needs(demands)
    is_settled = np.zeros(num_users, np.bool_)
    for station in range(len(station_starts) - 1):
        blocks.sizes[:] = 0
        blocks.loads[:] = 0
        for turn in range(num_blocks):
            for user in order[station_starts[station] : station_starts[station + 1]]:
                if is_settled[user]:
                    continue
                _try_blocks(demands, blocks, trials, user, limits.regulariser)
                taken = 0
                while True:
                    may_spread = turn > 0 and taken == 0
                    block = _next_block(blocks, trials, needs, user, limits, may_spread)
                    if block < 0:
                        break
                    _join(blocks, trials, block, user)
                    taken += 1
                if taken:
                    _level_sinr(blocks, trials, needs, user)
                    _update_costs(demands, blocks, user)
                is_settled[user] = turn > 0 and taken == 0
    return blocks.sinr * blocks.costs, blocks.sinr


@compiled
def _needs(demands: Demands) -> Floats:
    """(M, B + 1) the Σ ln(1 + SINR) that meets each target error, by the number of blocks."""
    num_blocks, num_users = demands.noise.shape
    needs = np.full((num_users, num_blocks + 1), np.inf)
    for user in range(num_users):
        packet = demands.packets[user]
        for pieces in range(1, num_blocks + 1):
            variance = pieces * dispersion_at(packet[NATS] / pieces, packet) / packet[BLOCKLENGTH]
            needs[user, pieces] = demands.lacking[user] + demands.scores[user] * math.sqrt(variance)
    return needs


@step
def _try_blocks(
    demands: Demands, blocks: _Blocks, trials: _Trials, user: int, regulariser: float
) -> None:
    """Write all of `trials` for this user."""
    channels = demands.channels
    for block in range(len(blocks.sizes)):
        size = blocks.sizes[block]
        spare = 1 - blocks.loads[block]
        trials.costs[block] = np.inf
        trials.rooms[block] = max(spare, 0) + blocks.sinr[block, user] * blocks.costs[block, user]
        is_open = size < blocks.members.shape[1] and demands.allowed[block, user]
        if not is_open or blocks.costs[block, user] > 0:
            continue
        whole_gain = 0.0
        for antenna in range(channels.shape[2]):
            whole_gain += squared(channels[block, user, antenna])
        gain = whole_gain
        for layer in range(size):
            product = 0j
            for antenna in range(channels.shape[2]):
                theirs = channels[block, blocks.members[block, layer], antenna]
                product += theirs * channels[block, user, antenna].conjugate()
            trials.products[layer] = product
            projection = 0j
            for column in range(layer + 1):
                entry = blocks.inverse_cholesky[block, layer, column]
                projection += entry * trials.products[column]
            gain -= squared(projection)
            trials.new_rows[block, layer] = 0
            for column in range(layer + 1):
                entry = blocks.inverse_cholesky[block, layer, column]
                trials.new_rows[block, column] -= projection.conjugate() * entry
        if not gain > _LEAST_GAIN * whole_gain:
            continue
        trials.loadings[block] = regulariser * whole_gain
        trials.new_rows[block, size] = 1
        scale = 1 / math.sqrt(gain + trials.loadings[block])
        for column in range(size + 1):
            trials.new_rows[block, column] *= scale

        harm = 0.0
        markup = 1.0
        for layer in range(size):
            member = blocks.members[block, layer]
            inverse = blocks.inverse_diagonal[block, layer] + squared(trials.new_rows[block, layer])
            before = blocks.gains[block, layer]
            after = max(1 / inverse - blocks.loadings[block, layer], _LEAST_GAIN * before)
            sinr = blocks.sinr[block, member]
            harm += sinr * blocks.costs[block, member] * (before / after - 1)
            markup += sinr * demands.backoff[member] * demands.leakage[block, member] / after
        trials.harms[block] = harm
        trials.markups[block] = markup
        trials.rooms[block] = (spare - harm) / markup
        if spare - harm > _LEAST_ROOM:
            noise = demands.noise[block, user] + demands.leakage[block, user] * (1 - spare + harm)
            trials.costs[block] = demands.backoff[user] * noise / gain


@step
def _next_block(
    blocks: _Blocks, trials: _Trials, needs: Floats, user: int, limits: Limits, may_spread: bool
) -> int:
    """The block that the user takes next, or −1."""
    pieces = 0
    summed_costs = 0.0
    within_reach = 0.0
    for block in range(len(blocks.sizes)):
        cost = blocks.costs[block, user]
        if cost > 0:
            pieces += 1
            summed_costs += cost
            within_reach += math.log1p(min(trials.rooms[block], limits.beam_share) / cost)
    is_met = within_reach >= needs[user, pieces]
    if pieces == len(blocks.sizes) or (is_met and not may_spread):
        return -1
    sinr = math.expm1(needs[user, pieces + 1] / (pieces + 1))
    best_block = -1
    least = np.inf
    if is_met:
        least = limits.spread * summed_costs * (math.expm1(needs[user, pieces] / pieces) - sinr)
    for block in range(len(blocks.sizes)):
        if trials.costs[block] < np.inf:
            share = sinr * trials.costs[block]
            outlay = share * trials.markups[block] + trials.harms[block]
            outlay *= max(share / trials.rooms[block], 1.0)  # it gets only a part of that SINR
            if outlay < least:
                least = outlay
                best_block = block
    return best_block


@step
def _join(blocks: _Blocks, trials: _Trials, block: int, user: int) -> None:
    """Make a trial come true."""
    size = blocks.sizes[block]
    blocks.members[block, size] = user
    blocks.loadings[block, size] = trials.loadings[block]
    blocks.inverse_diagonal[block, size] = 0.0
    for layer in range(size + 1):
        entry = trials.new_rows[block, layer]
        blocks.inverse_cholesky[block, size, layer] = entry
        blocks.inverse_diagonal[block, layer] += squared(entry)
        whole = 1 / blocks.inverse_diagonal[block, layer]
        blocks.gains[block, layer] = max(whole - blocks.loadings[block, layer], _LEAST_GAIN * whole)
    blocks.sizes[block] = size + 1
    blocks.loads[block] += trials.harms[block]
    blocks.costs[block, user] = trials.costs[block]
    trials.costs[block] = np.inf


@step
def _level_sinr(blocks: _Blocks, trials: _Trials, needs: Floats, user: int) -> None:
    """Plan one SINR for the user's blocks. Those that lack the room for it give what they can."""
    pieces = 0
    for block in range(len(blocks.sizes)):
        pieces += blocks.costs[block, user] > 0
    level = 0.0
    for _ in range(pieces):
        rest = needs[user, pieces]
        unfilled = pieces
        for block in range(len(blocks.sizes)):
            cost = blocks.costs[block, user]
            if cost > 0 and level * cost > trials.rooms[block]:
                rest -= math.log1p(trials.rooms[block] / cost)
                unfilled -= 1
        higher = math.expm1(rest / unfilled) if unfilled else level
        if higher <= level:
            break
        level = higher
    for block in range(len(blocks.sizes)):
        cost = blocks.costs[block, user]
        if cost > 0:
            sinr = min(level, trials.rooms[block] / cost)
            blocks.loads[block] += (sinr - blocks.sinr[block, user]) * cost
            blocks.sinr[block, user] = sinr


@step
def _update_costs(demands: Demands, blocks: _Blocks, user: int) -> None:
    """Bring the members' costs and the loads up to date in this user's blocks."""
    for block in range(len(blocks.sizes)):
        if blocks.costs[block, user] == 0:
            continue
        load = 0.0
        for layer in range(blocks.sizes[block]):
            member = blocks.members[block, layer]
            sinr = blocks.sinr[block, member]
            others = max(min(blocks.loads[block], 1.0) - sinr * blocks.costs[block, member], 0.0)
            noise = demands.noise[block, member] + demands.leakage[block, member] * others
            cost = demands.backoff[member] * noise / blocks.gains[block, layer]
            blocks.costs[block, member] = cost
            load += sinr * cost
        blocks.loads[block] = load
