"""From each user's weight and power to its blocks, station by station. Compiled.

A station adds the (block, user) pair that most raises

    Σ weightᵤ·(1 − exp(−steepnessᵤ·Cᵤ)) − price·Σ power,

until none does. Cᵤ is the information that zero-forcing is predicted to give the user over its
blocks, in packets. So the worth that a user has yet to earn is its weight times a factor
(1 + γ)^(−exponent) for each of its blocks, with γ its SINR there.

M counts the users with a packet ready, K a station's places, and L the most users in a block.
"""

import math
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled, step
from urllc_env.network.ready import ReadyUsers
from urllc_env.physics.packets import GAP, NATS
from urllc_env.physics.sinr import squared

# A user is not tried in a block whose members leave it less than this share of its gain, −60 dB.
_LEAST_RESIDUE = 1e-6
# Factors are divided by, so they must not underflow to 0.
_LEAST_FACTOR = 1e-100


class Bids(NamedTuple):
    """What a rule asks for each of the M ready users."""

    weights: Floats
    """(M,) the worth of the user's packet. Users of 0 stay out."""
    steepness: Floats
    """(M,) how fast that worth is earned, per packet of information."""
    powers: Floats
    """(M,) each of the user's beams' share of its block's budget."""
    forecast: Floats
    """(B, M) of the interference, over the noise power."""


class Plan(NamedTuple):
    """Both are 0 where a user is not in a block."""

    shares: Floats
    """(B, M) each beam's share of its block's budget."""
    sinr: Floats
    """(B, M) linear, as predicted, less the coding gap."""


class _Users(NamedTuple):
    channels: Complexes  # (B, M, Nt)
    error_variance: Floats  # (B, M)
    noise: Floats  # (B, M) noise and forecast interference, over a block's budget
    powers: Floats  # (M,) shares of a block's budget
    exponents: Floats  # (M,) the steepness, per nat and channel use
    gaps: Floats  # (M,) linear coding gaps
    unearned: Floats  # (M,) the weight, times the factors of the user's blocks so far


class _Blocks(NamedTuple):
    """The choices so far of the station whose turn it is. A block's members are its layers."""

    sizes: Ints  # (B,)
    members: Ints  # (B, L) indices among the M users
    asked_power: Floats  # (B,) the members' sum; above 1, all their beams are scaled down
    factors: Floats  # (B, L)
    inverse_cholesky: Complexes  # (B, L, L) of the Gram matrix of the members' channels
    inverse_gains: Floats  # (B, L) 1 over the zero-forcing gains: the inverse Gram's diagonal


class _Trials(NamedTuple):
    """What would follow if one of the station's users joined a block, as its last layer."""

    is_possible: Bools  # (B, K)
    changes: Floats  # (B, K, L) what each layer's factor would be multiplied by
    new_rows: Complexes  # (B, K, L) the row that `inverse_cholesky` would gain
    products: Complexes  # (L,) scratch: the members' channels times the newcomer's


def allocate(users: ReadyUsers, bids: Bids, price: float, max_layers: int | None = None) -> Plan:
    """Each station's greedy choice. `price` is that of one block's whole budget, in weights.

    `max_layers` is L, at most Nt. By default it is Nt − 1, or one.
    """
    state = users.state
    if max_layers is None:
        max_layers = max(state.problems.channels.shape[3] - 1, 1)
    shares, sinr = _allocate(
        users.channels,
        users.error_variance,
        users.packets,
        users.station_starts,
        bids.weights.copy(),
        bids.steepness,
        bids.powers,
        bids.forecast,
        state.problems.power,
        float(price),
        state.gathered.shape[1] // state.num_stations,
        max_layers,
    )
    return Plan(shares, sinr)


@compiled
def _allocate(
    channels: Complexes,
    error_variance: Floats,
    packets: Floats,
    station_starts: Ints,
    unearned: Floats,
    steepness: Floats,
    powers: Floats,
    forecast: Floats,
    budget: float,
    price: float,
    users_per_station: int,
    max_layers: int,
) -> tuple[Floats, Floats]:
    """A `Plan`'s two arrays. `unearned` (M,) starts as the weights, and is overwritten."""
    noise = (1 + forecast) / budget
    exponents = steepness / packets[:, NATS]
    users = _Users(channels, error_variance, noise, powers, exponents, packets[:, GAP], unearned)
    num_blocks = len(channels)
    blocks = _Blocks(
        np.empty(num_blocks, np.int64),
        np.empty((num_blocks, max_layers), np.int64),
        np.empty(num_blocks),
        np.empty((num_blocks, max_layers)),
        np.empty((num_blocks, max_layers, max_layers), np.complex128),
        np.empty((num_blocks, max_layers)),
    )
    trials = _Trials(
        np.empty((num_blocks, users_per_station), np.bool_),
        np.empty((num_blocks, users_per_station, max_layers)),
        np.empty((num_blocks, users_per_station, max_layers), np.complex128),
        np.empty(max_layers, np.complex128),
    )
    shares = np.zeros(noise.shape)
    sinr = np.zeros(noise.shape)
    for station in range(len(station_starts) - 1):
        first = station_starts[station]
        count = station_starts[station + 1] - first
        for block in range(num_blocks):
            _empty_block(users, blocks, trials, block, first, count)
            _extend_cholesky(users, blocks, trials, block, first, count)
            _predict_changes(users, blocks, trials, block, first, count)
        while True:
            block, candidate = _best_pair(users, blocks, trials, first, count, price)
            if block < 0:
                break
            _admit(users, blocks, trials, block, first, candidate)
            # The trials in the other blocks still hold.
            _extend_cholesky(users, blocks, trials, block, first, count)
            _predict_changes(users, blocks, trials, block, first, count)
        _write_plan(users, blocks, shares, sinr)
    return shares, sinr


@step
def _empty_block(
    users: _Users, blocks: _Blocks, trials: _Trials, block: int, first: int, count: int
) -> None:
    """The station's candidates are the `count` users from `first` on, here and below."""
    blocks.sizes[block] = 0
    blocks.asked_power[block] = 0.0
    for candidate in range(count):
        user = first + candidate
        trials.is_possible[block, candidate] = users.unearned[user] > 0 and users.powers[user] > 0


@step
def _extend_cholesky(
    users: _Users, blocks: _Blocks, trials: _Trials, block: int, first: int, count: int
) -> None:
    """Write the block's `new_rows`, and rule out those whom zero-forcing cannot fit in."""
    channels = users.channels
    inverse_cholesky = blocks.inverse_cholesky
    new_rows = trials.new_rows
    size = blocks.sizes[block]
    for candidate in range(count):
        if size == blocks.members.shape[1]:
            trials.is_possible[block, candidate] = False
        if not trials.is_possible[block, candidate]:
            continue
        user = first + candidate
        gain = 0.0
        for antenna in range(channels.shape[2]):
            gain += squared(channels[block, user, antenna])
        residue = gain  # what lies outside the span of the members' channels
        for layer in range(size):
            member = blocks.members[block, layer]
            product = 0j
            for antenna in range(channels.shape[2]):
                own = channels[block, user, antenna]
                product += channels[block, member, antenna] * own.conjugate()
            trials.products[layer] = product
            projection = 0j
            for column in range(layer + 1):
                projection += inverse_cholesky[block, layer, column] * trials.products[column]
            residue -= squared(projection)
            new_rows[block, candidate, layer] = 0
            for column in range(layer + 1):
                entry = inverse_cholesky[block, layer, column]
                new_rows[block, candidate, column] -= projection.conjugate() * entry
        trials.is_possible[block, candidate] = residue > _LEAST_RESIDUE * gain
        new_rows[block, candidate, size] = 1
        scale = 1 / math.sqrt(max(residue, 1e-300))
        for column in range(size + 1):
            entry = new_rows[block, candidate, column]
            new_rows[block, candidate, column] = complex(entry.real * scale, entry.imag * scale)


@step
def _predict_changes(
    users: _Users, blocks: _Blocks, trials: _Trials, block: int, first: int, count: int
) -> None:
    """Write the block's `changes`, from the SINRs that all its layers would have in each trial."""
    size = blocks.sizes[block]
    for candidate in range(count):
        if not trials.is_possible[block, candidate]:
            continue
        asked_power = blocks.asked_power[block] + users.powers[first + candidate]
        for layer in range(size + 1):
            user = first + candidate
            inverse_gain = squared(trials.new_rows[block, candidate, layer])
            factor_before = 1.0
            if layer < size:
                user = blocks.members[block, layer]
                inverse_gain += blocks.inverse_gains[block, layer]
                factor_before = blocks.factors[block, layer]
            noise = users.noise[block, user]
            noise += users.error_variance[block, user] * min(asked_power, 1.0)
            power_for_unit_sinr = max(asked_power, 1.0) * inverse_gain * noise * users.gaps[user]
            nats = math.log(1 + users.powers[user] / power_for_unit_sinr)
            factor = max(math.exp(-users.exponents[user] * nats), _LEAST_FACTOR)
            trials.changes[block, candidate, layer] = factor / factor_before


@step
def _best_pair(
    users: _Users, blocks: _Blocks, trials: _Trials, first: int, count: int, price: float
) -> tuple[int, int]:
    """The block and the candidate that raise the objective most. The block is −1 if none does."""
    best_rise = 0.0
    best_block = best_candidate = -1
    for block in range(len(blocks.sizes)):
        size = blocks.sizes[block]
        asked_power = blocks.asked_power[block]
        for candidate in range(count):
            if not trials.is_possible[block, candidate]:
                continue
            user = first + candidate
            spent = min(asked_power + users.powers[user], 1.0) - min(asked_power, 1.0)
            own_change = trials.changes[block, candidate, size]
            rise = users.unearned[user] * (1 - own_change) - price * spent
            for layer in range(size):
                member = blocks.members[block, layer]
                rise += users.unearned[member] * (1 - trials.changes[block, candidate, layer])
            if rise > best_rise:
                best_rise = rise
                best_block = block
                best_candidate = candidate
    return best_block, best_candidate


@step
def _admit(
    users: _Users, blocks: _Blocks, trials: _Trials, block: int, first: int, candidate: int
) -> None:
    """Make a trial come true."""
    size = blocks.sizes[block]
    blocks.members[block, size] = first + candidate
    blocks.factors[block, size] = 1.0
    blocks.inverse_gains[block, size] = 0.0
    for layer in range(size + 1):
        entry = trials.new_rows[block, candidate, layer]
        change = trials.changes[block, candidate, layer]
        blocks.inverse_cholesky[block, size, layer] = entry
        blocks.inverse_gains[block, layer] += squared(entry)
        blocks.factors[block, layer] *= change
        users.unearned[blocks.members[block, layer]] *= change
    blocks.sizes[block] = size + 1
    blocks.asked_power[block] += users.powers[first + candidate]
    trials.is_possible[block, candidate] = False


@step
def _write_plan(users: _Users, blocks: _Blocks, shares: Floats, sinr: Floats) -> None:
    """Enter the station's members into `shares` and `sinr`, both (B, M)."""
    for block in range(len(blocks.sizes)):
        asked_power = blocks.asked_power[block]
        for layer in range(blocks.sizes[block]):
            user = blocks.members[block, layer]
            noise = users.noise[block, user]
            noise += users.error_variance[block, user] * min(asked_power, 1.0)
            power_for_unit_sinr = blocks.inverse_gains[block, layer] * noise * users.gaps[user]
            shares[block, user] = users.powers[user] / max(asked_power, 1.0)
            sinr[block, user] = shares[block, user] / power_for_unit_sinr
