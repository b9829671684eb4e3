"""Each beam's power, once the blocks are chosen. Compiled.

A beam's benefit is the expected cost that it saves its packet, for each step in its log power. Its
harm is the price of that step, plus the cost that it adds to the other packets in its block. Damped
Newton steps on the log powers make the two equal.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.network.priced.bids import Packets
from baselines.network.priced.block import Layers, design_beams, empty_layers, predict_sinr
from baselines.network.priced.risk import NUM_SUMS, SLOPE, Uncertainty, add_piece, failure
from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled, step
from urllc_env.physics.packets import BLOCKLENGTH, GAP

_STEPS = 4
# Shares of Newton's step: for all of a user's beams together, and for their differences.
_DAMPING = 0.9
_DAMPING_APART = 0.6
_LONGEST_STEP = 1.5  # in log power: 6.5 dB
_TINY = 1e-280


class _Steps(NamedTuple):
    sums: Floats  # (M, 5) over each packet's pieces
    values: Floats  # (M,) the expected cost that one more nat would save
    steepness: Floats  # (M,) by how much the logarithm of that value falls with one more nat
    responses: Floats  # (M, 2) the nats that the imbalances would add, and that equal steps would
    benefits: Floats  # (B, L)
    imbalances: Floats  # (B, L) the logarithm of benefit over harm
    slopes: Floats  # (B, L) nats for each step in log power


@compiled
def refine_powers(
    shares: Floats,
    packets: Packets,
    station_starts: Ints,
    prices: Floats,
    budget: float,
    uncertainty: Uncertainty,
) -> None:
    """Move `shares` (B, M) in place. `prices` (N·S,) are of a block's whole budget."""
    num_blocks, num_users, num_antennas = packets.channels.shape
    layers = empty_layers(num_blocks, num_antennas, num_antennas)
    steps = _Steps(
        np.empty((num_users, NUM_SUMS)),
        np.empty(num_users),
        np.empty(num_users),
        np.empty((num_users, 2)),
        np.empty(layers.powers.shape),
        np.empty(layers.powers.shape),
        np.empty(layers.powers.shape),
    )
    for turn in range(len(prices)):
        first, last = station_starts[turn], station_starts[turn + 1]
        if first == last:
            continue
        list_layers(shares, packets, layers, first, last)
        for number in range(_STEPS):
            for block in range(num_blocks):
                if number % 2 == 0 and layers.sizes[block]:  # beams change slowly with the powers
                    design_beams(layers, block, budget)
                predict_sinr(layers, block, budget, uncertainty)
            _value_packets(packets, layers, steps, first, last)
            for block in range(num_blocks):
                _weigh_beams(packets, layers, steps, block, prices[turn])
            for block in range(num_blocks):
                _move_powers(layers, steps, block)
        for block in range(num_blocks):
            for layer in range(layers.sizes[block]):
                shares[block, layers.users[block, layer]] = layers.powers[block, layer]


@step
def list_layers(shares: Floats, packets: Packets, layers: Layers, first: int, last: int) -> None:
    """The station's users are those from `first` up to `last`, here and below."""
    for block in range(len(shares)):
        size = 0
        for user in range(first, last):
            if shares[block, user] == 0:
                continue
            layers.users[block, size] = user
            layers.powers[block, size] = shares[block, user]
            for antenna in range(layers.channels.shape[2]):
                layers.channels[block, size, antenna] = packets.channels[block, user, antenna]
            layers.error_variance[block, size] = packets.error_variance[block, user]
            layers.reported[block, size] = packets.reported[block, user]
            layers.forecast[block, size] = packets.forecast[block, user]
            layers.exposure[block, size] = packets.exposure[user]
            size += 1
        layers.sizes[block] = size


@step
def _value_packets(packets: Packets, layers: Layers, steps: _Steps, first: int, last: int) -> None:
    """Write `values`, `steepness` and `slopes`, and clear `responses`."""
    for user in range(first, last):
        for column in range(NUM_SUMS):
            steps.sums[user, column] = packets.in_flight[user, column]
        steps.responses[user, 0] = steps.responses[user, 1] = 0.0
    for block in range(len(layers.sizes)):
        for layer in range(layers.sizes[block]):
            user = layers.users[block, layer]
            sinr = layers.sinr[block, layer] / packets.codes[user, GAP]
            steps.slopes[block, layer] = sinr / (1 + sinr)
            add_piece(steps.sums, user, sinr, layers.scales[block, layer])
    for user in range(first, last):
        if steps.sums[user, SLOPE] == packets.in_flight[user, SLOPE]:  # it has no beam
            steps.values[user] = steps.steepness[user] = 0.0
            continue
        blocklength = packets.codes[user, BLOCKLENGTH]
        risk, scale = failure(steps.sums, user, packets.needs[user], blocklength)
        steps.steepness[user] = 1 / (scale * steps.sums[user, SLOPE])
        # The logistic curve's own slope has a factor 1 − risk, which would strand a weak packet.
        steps.values[user] = packets.costs[user] * risk * steps.steepness[user]


@step
def _weigh_beams(packets: Packets, layers: Layers, steps: _Steps, block: int, price: float) -> None:
    """Write the block's `benefits` and `imbalances`, and add to `responses`."""
    size = layers.sizes[block]
    spent = surplus = 0.0
    for layer in range(size):
        benefit = steps.values[layers.users[block, layer]] * steps.slopes[block, layer]
        steps.benefits[block, layer] = benefit
        spent += layers.powers[block, layer]
        surplus += benefit
    for beam in range(size):
        harm = price
        for layer in range(size):
            if layer != beam:
                coupling = layers.gains[block, layer, beam] + layers.error_variance[block, layer]
                harm += steps.benefits[block, layer] * coupling / layers.disturbance[block, layer]
        steps.imbalances[block, beam] = harm  # for each share of power, until the next loop
        surplus -= harm * layers.powers[block, beam]
    # A budget that is spent has a price too: that at which the beams together want no more.
    budget_price = max(surplus, 0.0) if spent > 0.999 else 0.0
    for beam in range(size):
        harm = (steps.imbalances[block, beam] + budget_price) * layers.powers[block, beam]
        imbalance = math.log((steps.benefits[block, beam] + _TINY) / (harm + _TINY))
        steps.imbalances[block, beam] = imbalance
        user = layers.users[block, beam]
        steps.responses[user, 0] += steps.slopes[block, beam] * imbalance
        steps.responses[user, 1] += steps.slopes[block, beam]


@step
def _move_powers(layers: Layers, steps: _Steps, block: int) -> None:
    size = layers.sizes[block]
    spent = 0.0
    for beam in range(size):
        user = layers.users[block, beam]
        # What a user's beams gain together makes each of them worth less.
        steepness = steps.steepness[user]
        mean = steps.responses[user, 0] / (steps.responses[user, 1] + _TINY)
        together = mean / (1 + steepness * steps.responses[user, 1])
        apart = _DAMPING_APART * (steps.imbalances[block, beam] - mean)
        change = min(max(_DAMPING * together, -_LONGEST_STEP), _LONGEST_STEP)
        change += min(max(apart, -_LONGEST_STEP), _LONGEST_STEP)
        layers.powers[block, beam] *= math.exp(change)
        spent += layers.powers[block, beam]
    for beam in range(size):
        layers.powers[block, beam] /= max(spent, 1.0)
