"""Each packet's power and worth on typical blocks, before the blocks are chosen. Compiled.

A packet on n equal blocks just gets through at some power p₀ a beam. At the power p it fails with
about the chance (p₀/p)^(1/s). So its cost C times that chance, plus the price of n·p, is least at

    p = p₀ · (C / (s · price · n · p₀))^(s / (1 + s)).
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.network.priced.risk import (
    COMMON_ERROR,
    INFORMATION,
    SLOPE,
    Uncertainty,
    decoding_variance,
    error_scale,
    failure,
)
from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled, step
from urllc_env.physics.packets import BLOCKLENGTH, GAP, NATS
from urllc_env.physics.sinr import squared

_ROUNDS = 3
_LEAST_PRICE = 1e-12
_FILL = 0.7
"""The share of the budget that the nominal powers may take. Blocks are filled unevenly."""
_GAIN_LOST = 0.7
"""Of what zero-forcing would lose to the block's other users. Regularised beams lose less."""
_GIVING_UP = 8
"""A packet that can gather only a share x of its need keeps x^this of its cost."""
# `allocate` knows a packet's worth as one exponential, and not as a logistic curve. These fit the
# one to the other by the ratio of cost to price: its height, and its exponent at the nominal power.
_HEIGHT, _HEIGHT_BY_RATIO = 15.0, 0.85
_EXPONENT, _EXPONENT_BY_RATIO, _LEAST_EXPONENT = 1.95, 0.5, 0.3
_NOMINAL_SHARE = 0.7  # the exponent is per this geometric mix of nominal information and need


class Packets(NamedTuple):
    """What a station knows of the packets of its M listed users."""

    channels: Complexes  # (B, M, Nt)
    error_variance: Floats  # (B, M)
    reported: Floats  # (B, M) the running mean of the interference, over the noise
    forecast: Floats  # (B, M) of the interference, likewise
    exposure: Floats  # (M,) as in `Layers`
    codes: Floats  # (M, 5) as in `packet_table`
    needs: Floats  # (M,) nats per channel use of one block
    slots_left: Ints  # (M,)
    in_flight: Floats  # (M, 5) sums over the pieces that await feedback
    costs: Floats  # (M,) of failing, in lost packets


class _Typical(NamedTuple):
    """(M,) each, on a typical block."""

    gains: Floats  # of a lone beam, less the coding gap
    errors: Floats  # the estimation error's variance, likewise
    noise: Floats  # noise and interference, over the budget
    needs: Floats  # beyond the pieces in flight
    risks: Floats  # the chance that those do not suffice
    pieces: Floats  # n
    scales: Floats  # s
    sinr: Floats  # for each share of power
    powers: Floats


@compiled
def make_bids(
    packets: Packets,
    station_starts: Ints,
    prices: Floats,
    budget: float,
    uncertainty: Uncertainty,
    layers: float,
    retry_cost: float,
    crowding_cost: float,
) -> tuple[Floats, Floats, Floats]:
    """The weights, steepness and powers of `Bids`, at a price of 1. It updates `packets.costs`.

    `prices` (N·S,) are each station's for a block's whole budget, in lost packets. The last three
    arguments are the rule's.
    """
    num_blocks, num_users, num_antennas = packets.channels.shape
    typical = _no_typical(num_users)
    weights = np.zeros(num_users)
    steepness = np.zeros(num_users)
    room = num_blocks * max(layers * num_antennas, 1.0)
    for turn in range(len(prices)):
        first, last = station_starts[turn], station_starts[turn + 1]
        if first == last:
            continue
        for user in range(first, last):
            _describe(packets, typical, user, budget)
        others = max(_share_room(typical, first, last, room, num_blocks) - 1, 0.0)
        crowding = crowding_cost * min(typical.risks[first:last].sum() / room, 1.0) ** 2
        price = least_price = max(prices[turn], _LEAST_PRICE)
        spent = 0.0
        for round_number in range(_ROUNDS):
            leaking = min(spent, 1.0) * others / (others + 1)
            for user in range(first, last):
                _share_blocks(packets, typical, user, others, leaking, budget, uncertainty)
                if round_number == 0:
                    _add_retry_cost(packets, typical, user, retry_cost * price, crowding)
                typical.powers[user] = _best_power(packets, typical, user, price)
            if round_number < _ROUNDS - 1:
                price, spent = _within_budget(typical, first, last, num_blocks, price, least_price)
        for user in range(first, last):
            weights[user], steepness[user] = _bid(packets, typical, user, price)
    return weights, steepness, np.minimum(typical.powers, 1.0)


@compiled
def _no_typical(count: int) -> _Typical:
    return _Typical(
        gains=np.empty(count),
        errors=np.empty(count),
        noise=np.empty(count),
        needs=np.empty(count),
        risks=np.empty(count),
        pieces=np.empty(count),
        scales=np.empty(count),
        sinr=np.empty(count),
        powers=np.empty(count),
    )


@step
def _share_room(typical: _Typical, first: int, last: int, room: float, num_blocks: int) -> float:
    """Write the `pieces` of the users from `first` up to `last`. Returns a block's mean layers."""
    demand = 0.0
    for user in range(first, last):
        demand += typical.needs[user] * typical.risks[user]
    used = 0.0
    for user in range(first, last):
        fair = room * typical.needs[user] / max(demand, typical.needs[user])
        typical.pieces[user] = min(max(fair, 1.0), num_blocks)
        used += typical.pieces[user] * typical.risks[user]
    return min(used, room) / num_blocks


@step
def _within_budget(
    typical: _Typical, first: int, last: int, num_blocks: int, price: float, least_price: float
) -> tuple[float, float]:
    """Newton's step on the price, which rises where the budget binds; and the share then spent."""
    spent = elastic = 0.0
    for user in range(first, last):
        if typical.risks[user] == 1:  # blind repeats take only what is left
            part = typical.powers[user] * typical.pieces[user] / num_blocks
            spent += part
            elastic += part * typical.scales[user] / (1 + typical.scales[user])
    if not spent > 0:
        return price, spent
    excess = math.log(spent / _FILL) * spent / elastic
    raised = max(price * math.exp(min(excess, 50.0)), least_price)
    return raised, spent * (price / raised) ** (elastic / spent)


@step
def _bid(packets: Packets, typical: _Typical, user: int, price: float) -> tuple[float, float]:
    """The user's weight and steepness."""
    power = typical.pieces[user] * typical.powers[user]
    ratio = packets.costs[user] * typical.risks[user] / (price * power)
    is_needless_repeat = typical.risks[user] < 1 and ratio < 1
    if not power > 0 or is_needless_repeat:
        return 0.0, 1.0
    exponent = max(_EXPONENT + _EXPONENT_BY_RATIO * math.log(ratio), _LEAST_EXPONENT)
    nominal = typical.pieces[user] * math.log1p(typical.sinr[user] * typical.powers[user]) + 1e-9
    information = nominal**_NOMINAL_SHARE * typical.needs[user] ** (1 - _NOMINAL_SHARE)
    weight = _HEIGHT * power * ratio**_HEIGHT_BY_RATIO
    return weight, exponent * packets.codes[user, NATS] / information


@step
def _describe(packets: Packets, typical: _Typical, user: int, budget: float) -> None:
    """Write the user's `gains`, `errors`, `noise`, `needs` and `risks`."""
    num_blocks, _, num_antennas = packets.channels.shape
    gain = error = noise = 0.0
    for block in range(num_blocks):
        for antenna in range(num_antennas):
            gain += squared(packets.channels[block, user, antenna])
        error += packets.error_variance[block, user]
        noise += (1 + packets.forecast[block, user]) / budget
    typical.gains[user] = gain / num_blocks + 1e-300
    typical.errors[user] = error / num_blocks
    typical.noise[user] = noise / num_blocks
    need = packets.needs[user]
    blocklength = packets.codes[user, BLOCKLENGTH]
    risk, scale = failure(packets.in_flight, user, need, blocklength)
    in_flight = packets.in_flight[user, INFORMATION]
    if in_flight > 0:
        # If those pieces fail, they fall short by about one scale.
        shortfall = scale * min(packets.in_flight[user, SLOPE], need)
        need = min(max(need - in_flight, 0.0) + shortfall, need)
        risk = min(risk, 1 - 1e-9)
    typical.needs[user] = need
    typical.risks[user] = risk
    # A packet that all blocks cannot bring through in the slots left is not worth their power.
    sinr = gain / (noise * packets.codes[user, GAP])
    most = packets.slots_left[user] * num_blocks * math.log1p(2 * sinr)
    packets.costs[user] *= min(most / need, 1.0) ** _GIVING_UP


@step
def _share_blocks(
    packets: Packets,
    typical: _Typical,
    user: int,
    others: float,
    leaking: float,
    budget: float,
    uncertainty: Uncertainty,
) -> None:
    """Write the user's `sinr` and `scales` beside so many `others`, whose power is `leaking`."""
    gain = typical.gains[user] * (1 - _GAIN_LOST * min(others / packets.channels.shape[2], 1.0))
    leakage = typical.errors[user] * leaking
    disturbance = typical.noise[user] + leakage
    interference = max(typical.noise[user] - 1 / budget, 0.0)
    scale = error_scale(
        interference / disturbance, leakage / disturbance, typical.errors[user] / gain, uncertainty
    )
    pieces = typical.pieces[user]
    variance = scale**2 * (COMMON_ERROR + (1 - COMMON_ERROR) / pieces)
    needed_sinr = math.expm1(typical.needs[user] / pieces)
    variance += decoding_variance(pieces, needed_sinr, packets.codes[user, BLOCKLENGTH])
    typical.scales[user] = math.sqrt(variance)
    typical.sinr[user] = gain / (disturbance * packets.codes[user, GAP])


@step
def _add_retry_cost(
    packets: Packets, typical: _Typical, user: int, price: float, crowding: float
) -> None:
    """A retry costs power and room too, and a weak user's may find no power left."""
    pieces = typical.pieces[user]
    least_power = math.expm1(typical.needs[user] / pieces) / typical.sinr[user]
    num_blocks = len(packets.channels)
    outlay = price * pieces * least_power
    full = math.expm1(typical.needs[user] / num_blocks) / typical.sinr[user]
    retry = min(outlay + crowding + min(full, 1.0) ** 2, 1.0)
    cost = packets.costs[user]
    packets.costs[user] = cost + retry * max(1 - cost, 0.0) * (cost > 1e-6)


@step
def _best_power(packets: Packets, typical: _Typical, user: int, price: float) -> float:
    pieces = typical.pieces[user]
    scale = typical.scales[user]
    least_power = math.expm1(typical.needs[user] / pieces) / typical.sinr[user]
    most_power = packets.costs[user] * typical.risks[user] / (scale * price * pieces)
    best = least_power * (most_power / least_power) ** (scale / (1 + scale))
    return float(best) if best < most_power else float(most_power)
