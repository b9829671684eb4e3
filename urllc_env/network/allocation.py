"""From each user's weight and power to its blocks, station by station. Compiled.

A station adds the (block, user) pair that most raises

    Σ weightᵤ·(1 − exp(−steepnessᵤ·Cᵤ)) − price·Σ power,

until none does. Cᵤ is the information that zero-forcing is predicted to give the user over its
blocks, in packets. A block takes at most Nt − 1 users, or one.
"""

import math
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled, inlined
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP, NATS
from urllc_env.physics.problem import require_packets
from urllc_env.physics.sinr import squared

# A user whose channel lies this nearly in the span of a block's users is not tried there.
_LEAST_RESIDUE = 1e-6


class Bids(NamedTuple):
    weights: Floats  # (N, U); users of 0 stay out
    steepness: Floats  # (N, U)
    powers: Floats  # (N, U) each of the user's beams' share of its block's budget
    forecast: Floats  # (N, B, U) of the interference, over the noise power


class Plan(NamedTuple):
    shares: Floats  # (N, B, U) each beam's share of its block's budget
    sinr: Floats  # (N, B, U) as predicted, less the coding gap


def allocate(state: NetworkState, bids: Bids, price: float) -> Plan:
    problems, packets = state.problems, require_packets(state.problems.packets)
    errors, tight = problems.error_variance, np.ascontiguousarray
    errors = np.zeros(bids.forecast.shape) if errors is None else errors
    return Plan(*_allocate(
        tight(problems.channels), tight(errors),
        tight(bids.forecast), tight(bids.weights * (state.backlog > 0)),
        tight(bids.steepness / packets[..., NATS]), tight(bids.powers), tight(packets[..., GAP]),
        problems.power, float(price), state.num_stations,
    ))  # fmt: skip


@compiled
def _allocate(
    channels: Complexes, errors: Floats, forecast: Floats, weights: Floats, exponents: Floats,
    powers: Floats, gaps: Floats, budget: float, price: float, stations: int,
) -> tuple[Floats, Floats]:  # fmt: skip
    """What a user lacks of its weight is a product over its blocks of (1 + γ)^(−exponent)."""
    count, blocks, num_users, antennas = channels.shape
    each, shares = num_users // stations, np.zeros((count, blocks, num_users))
    most, sinr = min(max(antennas - 1, 1), each), np.zeros(shares.shape)
    waiting, lacking = np.empty(each, np.int64), np.empty(each)
    members, sizes = np.empty((blocks, most), np.int64), np.empty(blocks, np.int64)
    # By block and member: the factor, the inverse of the Gram matrix's Cholesky factor, and the
    # diagonal of the Gram matrix's inverse. A member's gain under zero-forcing is 1 over the last.
    factors, roots = np.empty((blocks, most)), np.empty((blocks, most, most), np.complex128)
    diagonals, totals = np.empty((blocks, most)), np.empty(blocks)
    # By block and candidate: what each member's factor would be multiplied by, its own last.
    changes, is_open = np.empty((blocks, each, most)), np.empty((blocks, each), np.bool_)
    line, projections = np.empty(most, np.complex128), np.empty(most, np.complex128)
    for row in range(count):
        for first in range(0, num_users, each):
            number = 0
            for user in range(first, first + each):
                if weights[row, user] > 0 and powers[row, user] > 0:
                    waiting[number], lacking[number], number = user, weights[row, user], number + 1
            for block in range(blocks):
                sizes[block], totals[block] = 0, 0.0
            stale, last = 0, blocks
            while number:
                for block in range(stale, last):
                    size = sizes[block]
                    for one in range(number):
                        user = waiting[one]
                        is_open[block, one] = size < most and shares[row, block, user] == 0
                        is_open[block, one] = is_open[block, one] and _extend(
                            channels, row, block, waiting, members, size, user, roots, projections,
                            line,
                        )  # fmt: skip
                        if not is_open[block, one]:
                            continue
                        total = totals[block] + powers[row, user]
                        for at in range(size + 1):
                            other = user if at == size else waiting[members[block, at]]
                            diagonal, before = squared(line[at]), 1.0
                            if at < size:
                                diagonal += diagonals[block, at]
                                before = factors[block, at]
                            noise = (1 + forecast[row, block, other]) / budget
                            noise += errors[row, block, other] * min(total, 1.0)
                            heard = max(total, 1.0) * diagonal * noise * gaps[row, other]
                            nats = math.log(1 + powers[row, other] / heard)
                            factor = max(math.exp(-exponents[row, other] * nats), 1e-100)
                            changes[block, one, at] = factor / before
                best, stale, chosen = 0.0, -1, 0
                for block in range(blocks):
                    size = sizes[block]
                    for one in range(number):
                        if is_open[block, one]:
                            total = totals[block] + powers[row, waiting[one]]
                            spent = min(total, 1.0) - min(totals[block], 1.0)
                            gain = lacking[one] * (1 - changes[block, one, size]) - price * spent
                            for at in range(size):
                                gain += lacking[members[block, at]] * (1 - changes[block, one, at])
                            if gain > best:
                                best, stale, chosen = gain, block, one
                if stale < 0:
                    break
                size, user, last = sizes[stale], waiting[chosen], stale + 1
                _extend(
                    channels, row, stale, waiting, members, size, user, roots, projections, line
                )
                members[stale, size] = chosen
                factors[stale, size], diagonals[stale, size] = 1.0, 0.0
                for at in range(size + 1):
                    roots[stale, size, at] = line[at]
                    diagonals[stale, at] += squared(line[at])
                    factors[stale, at] *= changes[stale, chosen, at]
                    lacking[members[stale, at]] *= changes[stale, chosen, at]
                shares[row, stale, user], sizes[stale] = powers[row, user], size + 1
                totals[stale] += powers[row, user]
            for block in range(blocks):
                for at in range(sizes[block]):
                    user = waiting[members[block, at]]
                    shares[row, block, user] /= max(totals[block], 1.0)
                    noise = (1 + forecast[row, block, user]) / budget
                    noise += errors[row, block, user] * min(totals[block], 1.0)
                    heard = diagonals[block, at] * noise * gaps[row, user]
                    sinr[row, block, user] = shares[row, block, user] / heard
    return shares, sinr


@inlined
def _extend(
    channels: Complexes, row: int, block: int, waiting: Ints, members: Ints, size: int, user: int,
    roots: Complexes, projections: Complexes, line: Complexes,
) -> bool:  # fmt: skip
    """Write to `line` the row that `user` adds to the block's `roots`. False if it adds nothing."""
    gain = 0.0
    for antenna in range(channels.shape[3]):
        gain += squared(channels[row, block, user, antenna])
    residue = gain
    for at in range(size):
        projections[at], line[at], other = 0, 0, waiting[members[block, at]]
        for antenna in range(channels.shape[3]):
            projections[at] += (
                channels[row, block, other, antenna]
                * channels[row, block, user, antenna].conjugate()
            )
    for at in range(size):
        along = 0j
        for column in range(at + 1):
            along += roots[block, at, column] * projections[column]
        residue -= squared(along)
        for column in range(at + 1):
            line[column] -= along.conjugate() * roots[block, at, column]
    line[size], scale = 1, 1 / math.sqrt(max(residue, 1e-300))
    for at in range(size + 1):
        line[at] = complex(line[at].real * scale, line[at].imag * scale)
    return residue > _LEAST_RESIDUE * gain
