"""A few numbers for each user, which its own station knows. The network agent reads them all."""

import math

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP, NATS
from urllc_env.physics.problem import require_packets

FEATURES = (
    "waiting", "last slot", "slots left", "backlog", "geometry", "gathered", "loudness", "surprise",
    "best block", "mean block", "nearest neighbour", "packet size", "estimation error",
    "station's load", "station's urgency", "station's edge", "cooperation", "blocks", "antennas",
    "deadline",
)  # fmt: skip
_COUNT = len(FEATURES)


def features_of(state: NetworkState) -> Floats:
    """(N, U, F), each within ±3. Users with no packet have zeros."""
    problems, tight = state.problems, np.ascontiguousarray
    snr, antennas, errors = problems.snr, problems.channels.shape[3], problems.error_variance
    errors = np.zeros(snr.shape) if errors is None else problems.power * antennas * errors
    return _features(
        state.slots_left, state.backlog, state.deadlines, state.gathered, snr, errors,
        tight(state.interference), tight(state.last_interference),
        problems.power * state.path_gains, tight(require_packets(problems.packets)), antennas,
        state.cooperation == "beams",
    )  # fmt: skip


@compiled
def _features(
    slots_left: Ints, backlog: Ints, deadlines: Ints, gathered: Floats, snr: Floats, errors: Floats,
    interference: Floats, last_interference: Floats, gains: Floats, packets: Floats, antennas: int,
    cooperates: bool,
) -> Floats:  # fmt: skip
    count, blocks, users = snr.shape
    stations, room = gains.shape[2], blocks * max(antennas - 1, 1)
    each, shown = users // stations, np.zeros((count, users, _COUNT))
    for row in range(count):
        for station in range(stations):
            load = urgency = edge = 0.0
            for user in range(station * each, (station + 1) * each):
                if not backlog[row, user]:
                    continue
                others = nearest = heard = last = best = mean = strength = error = 0.0
                for other in range(stations):
                    if other != station:
                        others += gains[row, user, other]
                        nearest = max(nearest, gains[row, user, other])
                for block in range(blocks):
                    noise = (1 + interference[row, block, user]) * packets[row, user, GAP]
                    best = max(best, snr[row, block, user] / noise)
                    mean += snr[row, block, user] / noise / blocks
                    heard += (1 + interference[row, block, user]) / blocks
                    last += (1 + last_interference[row, block, user]) / blocks
                    strength += snr[row, block, user]
                    error += errors[row, block, user]
                left, size = slots_left[row, user], packets[row, user, NATS]
                geometry = math.log(gains[row, user, station] / (1 + others) + 0.02)
                out = shown[row, user]
                out[0], out[1], out[2] = 1.0, left == 1, 2 * math.log(left) - 1.5
                out[3], out[4] = 2 * math.log(backlog[row, user]), geometry - 0.5
                out[5] = 2 * min(gathered[row, user], 1.0)
                out[6], out[7] = math.log(heard / (1 + others)) / 1.5 + 2, math.log(last / heard)
                out[8], out[9] = math.log(best / 20 + 1e-3) - 2.5, math.log(mean / 20 + 1e-3) - 2
                out[10], out[11] = 4 * nearest / (1 + others) - 2, 2 * math.log(size / 1.4)
                out[12] = math.log(error / (strength + 1e-300) + 2e-3) / 1.5 + 2.3
                out[16], out[17], out[18] = cooperates, math.log(blocks / 4), math.log(antennas / 4)
                out[19] = 2 * math.log(deadlines[user] / 3)
                lacking = size * (backlog[row, user] - min(gathered[row, user], 1.0)) / room
                load, urgency = load + lacking, urgency + size * (left == 1) / room
                edge += lacking * max(1 - geometry, 0.0)
            for user in range(station * each, (station + 1) * each):
                if backlog[row, user]:
                    out = shown[row, user]
                    out[13], out[14], out[15] = 4 * load - 2.5, 8 * urgency - 0.5, 3 * edge - 1.5
                    for at in range(_COUNT):
                        out[at] = min(max(out[at], -3.0), 3.0)
    return shown
