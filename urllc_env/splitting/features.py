"""How each device stands between two slots. Compiled.

These numbers only steer the sampling, so they may read the truth. They must not read a packet's
luck in decoding, which copies draw anew.
"""

import math

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.mac.harq import Processes
from urllc_env.network.normals import Singles
from urllc_env.network.phy.reception import SingleComplexes
from urllc_env.physics.packets import GAP, NATS

(
    # The device's next packet: its oldest undelivered one, or else the one to come.
    PENDING,
    MORE_PENDING,
    NO_TRY_LEFT,
    ONE_TRY_LEFT,
    TWO_TRIES_LEFT,
    LOG_SLOTS_LEFT,
    SLOTS_TO_TRY,
    PILOT_BEFORE_TRY,
    GATHERED,
    WAS_SENT,
    JUST_ARRIVED,
    LOG_RATE,
    LOG_SIZE,
    # Its channel.
    LOG_GEOMETRY,
    LOG_BEST_SINR,
    LOG_MEAN_SINR,
    LOG_FADE,
    LOG_INTERFERENCE_CHANGE,
    NEAREST_NEIGHBOUR,
    HANDICAP,
    # How the scheduler has treated it.
    LAST_MARGIN,
    MEAN_MARGIN,
    FAILURES,
    # Its station, and the others as it hears them, in the slot of its next try.
    STATION_LOAD,
    STATION_URGENT_LOAD,
    STATION_BACKLOG,
    STATION_FAILURES,
    LOG_NEIGHBOUR_POWER,
    LOG_NEIGHBOUR_URGENT_POWER,
    COUNT,
) = range(30)
TREATMENT = (LAST_MARGIN, MEAN_MARGIN, FAILURES)
"""The features that a `Watch` keeps up from slot to slot."""
_LEAST_RATIO = 1e-3
"""Added inside logarithms, so that a device with no signal has finite features."""
NO_DEVICE = -1


@compiled
def describe_channels(
    features: Singles,
    places: Ints,
    own: SingleComplexes,
    mean_interference: Floats,
    last_interference: Floats,
    path_gains: Floats,
    packets: Floats,
    handicap_db: float,
    budget: float,
) -> None:
    """Fill in the channel's `features` (N, D, COUNT) of the users at `places` (N, D)."""
    count, blocks, users, antennas = own.shape
    stations = path_gains.shape[2]
    handicap = 10 ** (handicap_db / 10)
    for row in range(count):
        for device, user in enumerate(places[row]):
            if user == NO_DEVICE:
                break
            home = user // (users // stations)
            others = nearest = 0.0
            for station in range(stations):
                if station != home:
                    others += budget * path_gains[row, user, station]
                    nearest = max(nearest, budget * path_gains[row, user, station])
            best = mean = fade = heard = heard_last = 0.0
            for block in range(blocks):
                gain = 0.0
                for antenna in range(antennas):
                    channel = own[row, block, user, antenna]
                    gain += channel.real**2 + channel.imag**2
                sinr = budget * gain / (1 + mean_interference[row, block, user])
                best = max(best, sinr)
                mean += sinr / blocks
                fade += gain / (blocks * antennas)
                heard += 1 + mean_interference[row, block, user]
                heard_last += 1 + last_interference[row, block, user]
            home_gain = path_gains[row, user, home]
            loss = handicap * packets[row, user, GAP]
            out = features[row, device]
            out[LOG_GEOMETRY] = math.log(budget * home_gain / (1 + others) + _LEAST_RATIO)
            out[LOG_BEST_SINR] = math.log(best / loss + _LEAST_RATIO)
            out[LOG_MEAN_SINR] = math.log(mean / loss + _LEAST_RATIO)
            out[LOG_FADE] = math.log(fade / (home_gain + 1e-300) + _LEAST_RATIO)
            out[LOG_INTERFERENCE_CHANGE] = math.log(heard_last / heard)
            out[NEAREST_NEIGHBOUR] = nearest / (1 + others)
            out[LOG_SIZE] = math.log(packets[row, user, NATS])
            out[HANDICAP] = handicap_db


@compiled
def describe_packets(
    features: Singles,
    places: Ints,
    processes: Processes,
    slots: Ints,
    quiet: Ints,
    last_sent: Ints,
    deadlines: Ints,
    periods: Floats,
    rates: Floats,
    feedback_delay: int,
    pilot_period: int,
) -> Floats:
    """Fill in the next packet's. Returns (N, D) the chance that it is there at its first try."""
    chances = np.ones(places.shape)
    depth = processes.shape[2]
    log_rates = np.log(rates + _LEAST_RATIO)
    for row in range(len(places)):
        numbers = (slots[row] + np.arange(depth)) % depth
        slots_to_pilot = -slots[row] % pilot_period
        for device, user in enumerate(places[row]):
            if user == NO_DEVICE:
                break
            out = features[row, device]
            pending = oldest = 0
            for place in range(depth - 1, -1, -1):
                packet = processes[row, user, numbers[place]]
                if packet.is_open and not packet.is_decoded:
                    pending += 1
                    oldest = place
            slots_to_try = 0
            if pending:
                packet = processes[row, user, numbers[oldest]]
                slots_left = oldest + 1
                if packet.was_sent:
                    slots_to_try = max(last_sent[row, user] + feedback_delay + 1 - slots[row], 0)
                    out[WAS_SENT] = 1
                    out[GATHERED] = min(math.exp(out[LAST_MARGIN]), 1.5)
            else:
                if not math.isnan(periods[user]):
                    slots_to_try = max(int(periods[user]) - 1 - quiet[row, user], 0)
                slots_left = slots_to_try + deadlines[user]
            tries = -((slots_to_try - slots_left) // (feedback_delay + 1))
            out[PENDING] = pending > 0
            out[MORE_PENDING] = math.sqrt(max(pending - 1, 0))
            out[NO_TRY_LEFT] = tries <= 0
            out[ONE_TRY_LEFT] = tries == 1
            out[TWO_TRIES_LEFT] = tries == 2
            out[LOG_SLOTS_LEFT] = math.log(slots_left)
            out[SLOTS_TO_TRY] = slots_to_try
            out[PILOT_BEFORE_TRY] = slots_to_pilot <= slots_to_try
            out[JUST_ARRIVED] = quiet[row, user] == 0
            out[LOG_RATE] = log_rates[user]
            if not pending and math.isnan(periods[user]):
                chances[row, device] = rates[user]
    return chances


@compiled
def describe_stations(
    features: Singles, places: Ints, chances: Floats, path_gains: Floats, horizon: int
) -> None:
    """Fill in the stations', from the others. The constants only give rough sizes to learn from."""
    _, users, stations = path_gains.shape
    # By the slot of the try and by station: the blocks asked for, and the power, of all packets
    # and of those on their last try.
    load = np.empty((horizon, stations))
    urgent_load = np.empty((horizon, stations))
    power = np.empty((horizon, stations))
    urgent_power = np.empty((horizon, stations))
    backlog = np.empty(stations)
    failures = np.empty(stations)
    for row in range(len(places)):
        for sums in (load, urgent_load, power, urgent_power):
            sums[:] = 0
        backlog[:] = 0
        failures[:] = 0
        for device, user in enumerate(places[row]):
            if user == NO_DEVICE:
                break
            out = features[row, device]
            at = (min(int(out[SLOTS_TO_TRY]), horizon - 1), user // (users // stations))
            lacking = chances[row, device] * max(1 - out[GATHERED], 0.2) + out[MORE_PENDING]
            # A weak device needs more blocks, and more power in them.
            blocks = lacking / max(out[LOG_MEAN_SINR] - 1, 0.5)
            strength = lacking * math.exp(-0.5 * max(out[LOG_BEST_SINR], 0))
            load[at] += blocks
            power[at] += strength
            urgent_load[at] += blocks * out[ONE_TRY_LEFT]
            urgent_power[at] += strength * out[ONE_TRY_LEFT]
            backlog[at[1]] += blocks * out[PENDING]
            failures[at[1]] += out[FAILURES]
        for device, user in enumerate(places[row]):
            if user == NO_DEVICE:
                break
            out = features[row, device]
            slot = min(int(out[SLOTS_TO_TRY]), horizon - 1)
            home = user // (users // stations)
            heard = heard_urgent = 0.0
            for station in range(stations):
                if station != home:
                    heard += path_gains[row, user, station] * power[slot, station]
                    heard_urgent += path_gains[row, user, station] * urgent_power[slot, station]
            home_gain = path_gains[row, user, home] + 1e-300
            out[STATION_LOAD] = math.sqrt(load[slot, home])
            out[STATION_URGENT_LOAD] = math.sqrt(urgent_load[slot, home])
            out[STATION_BACKLOG] = math.sqrt(backlog[home])
            out[STATION_FAILURES] = math.sqrt(failures[home])
            out[LOG_NEIGHBOUR_POWER] = math.log(min(heard / home_gain, 1e3) + _LEAST_RATIO)
            urgent = min(heard_urgent / home_gain, 1e3)
            out[LOG_NEIGHBOUR_URGENT_POWER] = math.log(urgent + _LEAST_RATIO)
