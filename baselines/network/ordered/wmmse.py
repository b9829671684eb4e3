"""`wmmse`: the weighted-MMSE iteration on the powers of all stations' beams.

After Shi, Razaviyayn, Luo and He, "An Iteratively Weighted MMSE Approach to Distributed Sum-Utility
Maximization for a MIMO Interfering Broadcast Channel" (IEEE Trans. Signal Processing, 2011). With
the beams' directions fixed, each beam is a scalar link, whose amplitude v is the root of its power.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from baselines.network.ordered.powers import Beams, beam_gains
from baselines.network.ordered.rule import beams_of, lacking_nats, order_by
from baselines.network.ordered.textbook import EarliestDeadlineFirst
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import ALL_STATIONS, NetworkState
from urllc_env.physics.packets import GAP, NATS

_ITERATIONS = 16
_LONGEST_STEP = 0.4
"""Of a weight's logarithm in one iteration. Longer ones would make the powers swing."""
_MOST_NEWTON_STEPS = 30


@dataclass(frozen=True, kw_only=True)
class WeightedMMSE(EarliestDeadlineFirst):
    """`edf` picks the users and their blocks, and the iteration then sets all powers together.

    It maximises a weighted sum rate. We add the weights. They follow (need / rate)^`fairness`, the
    slope of an α-fair utility, so a packet that has enough gives way to one that has not. Other
    stations' beams count by their path gains.
    """

    fairness: float = 2.6
    """The α of each packet's utility."""
    extra_need: float = 0.13
    """Added to what a packet lacks, as a share of its size."""
    last_weight: float = 8.0
    """How many times a packet's utility counts in its last slot, and less with more slots left."""
    power_limit: float = 1.0
    """The share of each block's budget that the iteration may spend."""
    target: float = 0.3
    uncertainty_db: float = 0.9
    outer_step_db: float = 0.03
    spread: float = 1.75
    regulariser: float = 0.18

    knows: ClassVar[str] = ALL_STATIONS
    joint_parameters: ClassVar[tuple[str, ...]] = ()
    tunable: ClassVar[dict[str, Parameter]] = {
        "fairness": Parameter(0.3, 0.01, 100, log=True),
        "extra_need": Parameter(0.06, 0, 10),
        "last_weight": Parameter(0.6, 1e-3, 1e6, log=True),
        "power_limit": Parameter(0.5, 1e-9, 1, log=True),
        **EarliestDeadlineFirst.tunable,
    }

    def decide(self, state: NetworkState) -> Floats:
        users = ReadyUsers(state)
        shares = self.shares(users, order_by(self.priorities(state), users))
        shares *= self.power_limit
        stations = state.num_stations
        utilities = _Utilities(
            self.last_weight ** (1.0 / users.slots_left),
            lacking_nats(users) + self.extra_need * users.packets[:, NATS],
            users.packets[:, GAP].copy(),
        )
        _set_powers(
            shares,
            beams_of(users),
            users.pick_rows(state.path_gains),
            state.station_of.take(users.places),
            users.station_starts[::stations].copy(),
            utilities,
            float(self.fairness),
            state.problems.power,
            float(self.power_limit),
        )
        return users.among_all(np.minimum(shares, 1))  # rounding may pass it


class _Utilities(NamedTuple):
    """(M,) each."""

    weights: Floats
    needs: Floats  # in nats per channel use of one block
    gaps: Floats


@compiled
def iterate(gains: Floats, weights: Floats, stations: Ints, powers: Floats, limit: float) -> None:
    """One iteration on `powers` (n,), in place. Σ weights·ln(1 + SINR) does not fall.

    Args:
        gains: (n, n) from beam j, the last axis, to the user of beam i, over the noise.
        weights: (n,).
        stations: (n,) each beam's. Those of one station stand together.
        limit: Of each station's powers in all.
    """
    count = len(powers)
    numerators = np.empty(count)
    denominators = np.zeros(count)
    for user in range(count):
        disturbance = 1.0
        for beam in range(count):
            disturbance += gains[user, beam] * powers[beam] if beam != user else 0.0
        signal = gains[user, user] * powers[user]
        receiver = math.sqrt(signal) / (signal + disturbance)
        mse_weight = weights[user] * (1 + signal / disturbance)
        numerators[user] = mse_weight * receiver * math.sqrt(gains[user, user])
        for beam in range(count):
            denominators[beam] += mse_weight * receiver**2 * gains[user, beam]
    first = 0
    for last in range(1, count + 1):
        if last == count or stations[last] != stations[first]:
            multiplier = _multiplier(numerators[first:last], denominators[first:last], limit)
            for beam in range(first, last):
                powers[beam] = (numerators[beam] / (denominators[beam] + multiplier)) ** 2
            first = last


@compiled
def _multiplier(numerators: Floats, denominators: Floats, limit: float) -> float:
    """The least μ at which Σ (numerator / (denominator + μ))² is within `limit`."""
    multiplier = 1e-300
    for _ in range(_MOST_NEWTON_STEPS):
        spent = slope = 0.0
        for beam in range(len(numerators)):
            power = (numerators[beam] / (denominators[beam] + multiplier)) ** 2
            spent += power
            slope += power / (denominators[beam] + multiplier)
        if spent <= limit * (1 + 1e-12):
            break
        # Newton's step on 1/√spent, which is nearly a straight line in μ.
        multiplier += (math.sqrt(spent / limit) - 1) * spent / slope
    return multiplier


@compiled
def _set_powers(
    shares: Floats,
    beams: Beams,
    path_gains: Floats,
    station_of: Ints,
    episode_starts: Ints,
    utilities: _Utilities,
    fairness: float,
    budget: float,
    limit: float,
) -> None:
    """Move `shares` (B, M) in place. `path_gains` is (M, S), and `station_of` (M,)."""
    rates = np.zeros(shares.shape[1])
    log_weights = np.zeros(shares.shape[1])
    for row in range(len(episode_starts) - 1):
        first, last = episode_starts[row], episode_starts[row + 1]
        members = [first + np.flatnonzero(own[first:last]) for own in shares]
        powers = [shares[block][users] for block, users in enumerate(members)]
        gains = [
            budget * _gains(shares, beams, path_gains, station_of, utilities.gaps, block, users)
            for block, users in enumerate(members)
        ]
        for _ in range(_ITERATIONS):
            rates[first:last] = 0
            for block, users in enumerate(members):
                _add_rates(gains[block], powers[block], users, rates)
            for user in range(first, last):
                need = utilities.needs[user]
                shortfall = need / (rates[user] + 1e-9)
                slope = math.log(utilities.weights[user]) + fairness * math.log(shortfall)
                change = (slope - log_weights[user]) / (1 + fairness)
                log_weights[user] += min(max(change, -_LONGEST_STEP), _LONGEST_STEP)
            for block, users in enumerate(members):
                weights = np.exp(log_weights[users])
                iterate(gains[block], weights, station_of[users], powers[block], limit)
        for block, users in enumerate(members):
            for entry, user in enumerate(users):
                shares[block, user] = powers[block][entry]


@compiled
def _gains(
    shares: Floats,
    beams: Beams,
    path_gains: Floats,
    station_of: Ints,
    gaps: Floats,
    block: int,
    users: Ints,
) -> Floats:
    """(n, n) as `iterate` takes them, for the `users` (n,) of one block, but over the budget."""
    count, antennas = len(users), beams.channels.shape[2]
    gains = np.empty((count, count))
    for entry in range(count):
        for beam in range(count):
            gains[entry, beam] = path_gains[users[entry], station_of[users[beam]]]
    inverse = np.empty((antennas, antennas), np.complex128)
    own = np.empty((antennas, antennas))
    first = 0
    for last in range(1, count + 1):
        if last < count and station_of[users[last]] == station_of[users[first]]:
            continue
        beam_gains(beams, shares, block, users[first:last], inverse, own)
        for entry in range(first, last):
            error = beams.error_variance[block, users[entry]]
            for beam in range(first, last):
                gains[entry, beam] = own[entry - first, beam - first] + error
            gains[entry, entry] = own[entry - first, entry - first] / gaps[users[entry]]
        first = last
    return gains


@compiled
def _add_rates(gains: Floats, powers: Floats, users: Ints, rates: Floats) -> None:
    for entry, user in enumerate(users):
        disturbance = 1.0
        for beam in range(len(users)):
            disturbance += gains[entry, beam] * powers[beam] if beam != entry else 0.0
        rates[user] += math.log1p(gains[entry, entry] * powers[entry] / disturbance)
