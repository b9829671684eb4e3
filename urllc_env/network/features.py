"""A few numbers for each user, which its own station knows. The network agent reads them all.

The scales and offsets below have no physical meaning. On the `workshop` scenario, they bring each
number's mean near 0, and its spread to about 1 or less. Stored agents were trained on these very
values, so none may change. Logarithms are natural, and powers are over the noise power.
"""

import math

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled, step
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP, NATS
from urllc_env.physics.problem import require_packets

FEATURES = (
    "waiting",  # 1: the user has a packet that awaits no feedback
    "last slot",  # 1 if that packet is due in this slot
    "slots left",
    "backlog",  # the packets that await no feedback
    "geometry",  # the mean SINR per antenna if all stations sent at full power
    "gathered",  # the share of the packet that earlier tries have brought
    "interference level",  # the reported, over what all stations would cause at full power
    "change in interference",  # the last slot's over the running mean
    "best block",  # the SINR if served alone at full power, less the coding gap
    "mean block",
    "nearest neighbour",  # the strongest other station's share of the full interference
    "packet size",  # in nats per channel use
    "estimation error",  # its power over the estimate's
    "station's load",  # the information that its ready packets lack, per layer of a block
    "station's urgency",  # the size of those that are due in this slot, likewise
    "station's edge",  # the load, counted by how poor each user's geometry is
    "cooperation",  # 1 if beams cooperate
    "blocks",
    "antennas",
    "deadline",
)
"""The columns of `features_of`, in order."""
_NUM_FEATURES = len(FEATURES)
_WAITING = FEATURES.index("waiting")
_LAST_SLOT = FEATURES.index("last slot")
_SLOTS_LEFT = FEATURES.index("slots left")
_BACKLOG = FEATURES.index("backlog")
_GEOMETRY = FEATURES.index("geometry")
_GATHERED = FEATURES.index("gathered")
_INTERFERENCE_LEVEL = FEATURES.index("interference level")
_INTERFERENCE_CHANGE = FEATURES.index("change in interference")
_BEST_BLOCK = FEATURES.index("best block")
_MEAN_BLOCK = FEATURES.index("mean block")
_NEAREST_NEIGHBOUR = FEATURES.index("nearest neighbour")
_PACKET_SIZE = FEATURES.index("packet size")
_ESTIMATION_ERROR = FEATURES.index("estimation error")
_STATION_LOAD = FEATURES.index("station's load")
_STATION_URGENCY = FEATURES.index("station's urgency")
_STATION_EDGE = FEATURES.index("station's edge")
_COOPERATION = FEATURES.index("cooperation")
_BLOCKS = FEATURES.index("blocks")
_ANTENNAS = FEATURES.index("antennas")
_DEADLINE = FEATURES.index("deadline")

_LIMIT = 3.0
# The sizes of `workshop`, at which their features are 0. Its 256 bits in 128 uses are 1.39 nats.
_USUAL_BLOCKS = 4
_USUAL_ANTENNAS = 4
_USUAL_DEADLINE = 3
_USUAL_NATS = 1.4
_SINR_UNIT = 20  # 13 dB
# Added before a logarithm, so that a user with no signal or no error has a finite feature.
_GEOMETRY_FLOOR = 0.02
_SINR_FLOOR = 1e-3
_ERROR_FLOOR = 2e-3


def features_of(state: NetworkState) -> Floats:
    """(N, U, F) the `FEATURES` of each user, within ±3. Users with no packet ready have zeros."""
    problems = state.problems
    snr = problems.snr
    num_antennas = problems.channels.shape[3]
    if problems.error_variance is None:
        error_power = np.zeros(snr.shape)
    else:
        error_power = problems.power * num_antennas * problems.error_variance
    return _features(
        state.slots_left,
        state.ready,
        state.deadlines,
        state.gathered,
        snr,
        error_power,
        np.ascontiguousarray(state.interference),
        np.ascontiguousarray(state.last_interference),
        problems.power * state.path_gains,
        np.ascontiguousarray(require_packets(problems.packets)),
        num_antennas,
        state.cooperation == "beams",
    )


@compiled
def _features(
    slots_left: Ints,  # (N, U)
    ready: Ints,  # (N, U)
    deadlines: Ints,  # (U,)
    gathered: Floats,  # (N, U)
    snr: Floats,  # (N, B, U) if served alone at full power
    error_power: Floats,  # (N, B, U) of the estimation error, on the scale of `snr`
    interference: Floats,  # (N, B, U)
    last_interference: Floats,  # (N, B, U)
    mean_powers: Floats,  # (N, U, S) from each station at full power, per antenna
    packets: Floats,  # (N, U, 5)
    num_antennas: int,
    cooperates: bool,
) -> Floats:
    num_episodes, num_blocks, num_users = snr.shape
    num_stations = mean_powers.shape[2]
    users_per_station = num_users // num_stations
    num_layers = num_blocks * max(num_antennas - 1, 1)
    features = np.zeros((num_episodes, num_users, _NUM_FEATURES))
    for row, station in np.ndindex(num_episodes, num_stations):
        own_users = range(station * users_per_station, (station + 1) * users_per_station)
        load = urgency = edge = 0.0
        for user in own_users:
            if not ready[row, user]:
                continue
            left = slots_left[row, user]
            size = packets[row, user, NATS]
            share_gathered = min(gathered[row, user], 1.0)
            full_interference, nearest = _other_stations(mean_powers, row, user, station)
            own_power = mean_powers[row, user, station]
            geometry = math.log(own_power / full_interference + _GEOMETRY_FLOOR)
            best_sinr, mean_sinr = _sinr_alone(snr, interference, packets, row, user)
            reported = _mean_with_noise(interference, row, user)
            last_reported = _mean_with_noise(last_interference, row, user)
            error_share = _error_share(error_power, snr, row, user)

            shown = features[row, user]
            shown[_WAITING] = 1.0
            shown[_LAST_SLOT] = left == 1
            shown[_SLOTS_LEFT] = 2 * math.log(left) - 1.5
            shown[_BACKLOG] = 2 * math.log(ready[row, user])
            shown[_GEOMETRY] = geometry - 0.5
            shown[_GATHERED] = 2 * share_gathered
            shown[_INTERFERENCE_LEVEL] = math.log(reported / full_interference) / 1.5 + 2
            shown[_INTERFERENCE_CHANGE] = math.log(last_reported / reported)
            shown[_BEST_BLOCK] = math.log(best_sinr / _SINR_UNIT + _SINR_FLOOR) - 2.5
            shown[_MEAN_BLOCK] = math.log(mean_sinr / _SINR_UNIT + _SINR_FLOOR) - 2
            shown[_NEAREST_NEIGHBOUR] = 4 * nearest / full_interference - 2
            shown[_PACKET_SIZE] = 2 * math.log(size / _USUAL_NATS)
            shown[_ESTIMATION_ERROR] = math.log(error_share + _ERROR_FLOOR) / 1.5 + 2.3
            shown[_COOPERATION] = cooperates
            shown[_BLOCKS] = math.log(num_blocks / _USUAL_BLOCKS)
            shown[_ANTENNAS] = math.log(num_antennas / _USUAL_ANTENNAS)
            shown[_DEADLINE] = 2 * math.log(deadlines[user] / _USUAL_DEADLINE)

            lacking = size * (ready[row, user] - share_gathered) / num_layers
            load += lacking
            edge += lacking * max(1 - geometry, 0.0)
            if left == 1:
                urgency += size / num_layers
        for user in own_users:
            if not ready[row, user]:
                continue
            shown = features[row, user]
            shown[_STATION_LOAD] = 4 * load - 2.5
            shown[_STATION_URGENCY] = 8 * urgency - 0.5
            shown[_STATION_EDGE] = 3 * edge - 1.5
            for column in range(_NUM_FEATURES):
                shown[column] = min(max(shown[column], -_LIMIT), _LIMIT)
    return features


@step
def _other_stations(mean_powers: Floats, row: int, user: int, station: int) -> tuple[float, float]:
    """The noise plus the mean power from all other stations, and the strongest one's power."""
    total = strongest = 0.0
    for other in range(mean_powers.shape[2]):
        if other != station:
            total += mean_powers[row, user, other]
            strongest = max(strongest, mean_powers[row, user, other])
    return 1 + total, strongest


@step
def _sinr_alone(
    snr: Floats, interference: Floats, packets: Floats, row: int, user: int
) -> tuple[float, float]:
    """The best and the mean over the blocks, less the coding gap."""
    num_blocks = snr.shape[1]
    best = mean = 0.0
    for block in range(num_blocks):
        noise = (1 + interference[row, block, user]) * packets[row, user, GAP]
        sinr = snr[row, block, user] / noise
        best = max(best, sinr)
        mean += sinr / num_blocks
    return best, mean


@step
def _mean_with_noise(interference: Floats, row: int, user: int) -> float:
    num_blocks = interference.shape[1]
    mean = 0.0
    for block in range(num_blocks):
        mean += (1 + interference[row, block, user]) / num_blocks
    return mean


@step
def _error_share(error_power: Floats, snr: Floats, row: int, user: int) -> float:
    error = signal = 0.0
    for block in range(snr.shape[1]):
        error += error_power[row, block, user]
        signal += snr[row, block, user]
    return error / (signal + 1e-300)
