"""What the tries that await their feedback have probably brought. Compiled."""

from typing import NamedTuple

import numpy as np

from baselines.network.forecasts import round_trip
from baselines.network.priced.block import design_beams, empty_layers, predict_sinr
from baselines.network.priced.risk import NUM_SUMS, Uncertainty, add_piece
from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP

_FULL = 0.5
"""A block in which a station spent this share of its budget had little more to give."""


class InFlight(NamedTuple):
    """Both are 0 for a packet that awaits nothing."""

    sums: Floats
    """(M, 5) over the pieces of its unanswered tries."""
    since: Ints
    """(M,) the slots since the first of them."""


def may_repeat(state: NetworkState) -> Bools | None:
    """(N, U) the users whose only packet awaits its feedback, and may be worth a blind repeat.

    That is so if no retry can follow the feedback, or if a station's budget cut its try short. Any
    other try already had all the power that it was worth.
    """
    delay = round_trip(state) - 1
    if not delay or state.awaiting is None or state.past_powers is None or state.quiet is None:
        return None
    ages = np.where((state.backlog == 1) & (state.ready == 0), state.quiet, 0)
    spare_slots = state.slots_left - 1
    is_worthy = np.zeros(ages.shape, np.bool_)
    for age in range(min(delay, state.past_powers.shape[1], ages.max()) - 1, -1, -1):
        powers = state.past_powers.at(age)
        full = _FULL * state.problems.power
        _mark_worthy(powers, full, state.num_stations, age, delay, ages, spare_slots, is_worthy)
    return is_worthy


@compiled
def _mark_worthy(
    powers: Floats,
    full: float,
    num_stations: int,
    age: int,
    delay: int,
    ages: Ints,
    spare_slots: Ints,
    is_worthy: Bools,
) -> None:
    """Of the tries that had `powers` (N, B, U) `age` + 1 slots ago. The others are (N, U)."""
    count, num_blocks, num_users = powers.shape
    places = num_users // num_stations
    for row in range(count):
        for user in range(num_users):
            if ages[row, user] <= age:
                continue
            first = user - user % places
            for block in range(num_blocks):
                if powers[row, block, user] > 0:
                    has_retry = spare_slots[row, user] >= delay - age
                    spent = powers[row, block, first : first + places].sum()
                    is_worthy[row, user] |= spent > full or not has_retry


def in_flight(
    users: ReadyUsers, forecast: Floats, exposure: Floats, uncertainty: Uncertainty
) -> InFlight:
    """The station's own past powers, on the present estimates and `forecast` (B, M).

    `exposure` (N, U) is as in `Layers`.
    """
    state = users.state
    tries = InFlight(np.zeros((len(users.places), NUM_SUMS)), np.zeros_like(users.places))
    if state.past_powers is None or state.quiet is None or users.ready.all():
        return tries
    # Powers from before a packet's arrival carried another packet.
    ages = np.where(users.ready == 0, state.quiet.take(users.places), 0)
    variances = state.problems.error_variance
    for age in range(min(round_trip(state) - 1, state.past_powers.shape[1], ages.max())):
        _add_slot(
            age + 1,
            state.past_powers.at(age),
            state.problems.channels,
            np.zeros(state.interference.shape) if variances is None else variances,
            state.interference,
            exposure,
            state.problems.power,
            users.station_starts,
            users.places,
            ages,
            forecast,
            users.packets,
            uncertainty,
            tries,
        )
    return tries


@compiled
def _add_slot(
    slots_ago: int,
    powers: Floats,
    channels: Complexes,
    error_variance: Floats,
    reported: Floats,
    exposure: Floats,
    budget: float,
    station_starts: Ints,
    places: Ints,
    ages: Ints,
    forecast: Floats,
    packets: Floats,
    uncertainty: Uncertainty,
    tries: InFlight,
) -> None:
    """Add to `tries` the pieces of one slot, whose beams had `powers` (N, B, U)."""
    count, num_blocks, num_users, num_antennas = channels.shape
    num_stations = (len(station_starts) - 1) // count
    per_station = num_users // num_stations
    layers = empty_layers(1, per_station, num_antennas)
    listed = np.empty(per_station, np.int64)
    for turn in range(count * num_stations):
        row, station = divmod(turn, num_stations)
        first = station * per_station
        listed[:] = -1
        for user in range(station_starts[turn], station_starts[turn + 1]):
            if ages[user] >= slots_ago:
                listed[places[user] - row * num_users - first] = user
        for block in range(num_blocks):
            size = 0
            is_needed = False
            for place in range(first, first + per_station):
                if powers[row, block, place] == 0:
                    continue
                user = layers.users[0, size] = listed[place - first]
                is_needed |= user >= 0
                layers.powers[0, size] = powers[row, block, place] / budget
                for antenna in range(num_antennas):
                    layers.channels[0, size, antenna] = channels[row, block, place, antenna]
                layers.error_variance[0, size] = error_variance[row, block, place]
                layers.reported[0, size] = reported[row, block, place]
                layers.forecast[0, size] = forecast[block, user] if user >= 0 else 0.0
                layers.exposure[0, size] = exposure[row, place]
                size += 1
            if not is_needed:
                continue
            layers.sizes[0] = size
            design_beams(layers, 0, budget)
            predict_sinr(layers, 0, budget, uncertainty)
            for layer in range(size):
                user = layers.users[0, layer]
                if user >= 0:
                    sinr = layers.sinr[0, layer] / packets[user, GAP]
                    add_piece(tries.sums, user, sinr, layers.scales[0, layer])
                    tries.since[user] = slots_ago
