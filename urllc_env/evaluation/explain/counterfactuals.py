"""What each undelivered packet would have gathered in three easier worlds. Compiled.

A packet is decoded once its score (information − size)/√variance reaches its luck z. So a world is
summed up by the highest score that the packet would have had in it, whatever z is.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.physics.packets import BLOCKLENGTH, GAP, NATS, dispersion_at, tail
from urllc_env.physics.sinr import squared

CAUSES = ("out_of_reach", "not_sent", "too_few_resources", "other_stations", "own_stations")
"""A lost packet has the first that fits."""
_OUT_OF_REACH, _NOT_SENT, _TOO_FEW_RESOURCES, _OTHER_STATIONS, _OWN_STATIONS = range(len(CAUSES))

_ALONE, _NO_INTERFERENCE, _NO_OTHER_STATIONS = _WORLDS = (0, 1, 2)
PAST = np.dtype(
    [
        ("arrival", np.float64),  # tells a packet from the one that had its process before
        ("information", np.float64, len(_WORLDS)),
        ("variance", np.float64, len(_WORLDS)),
        ("best_score", np.float64, len(_WORLDS)),
    ]
)
Records = NDArray[Any]
"""(N, U, D) of `PAST`, or of the HARQ processes, which are in the same places."""


@compiled
def follow_waiting(
    pasts: Records,
    processes: Records,
    slot: int,
    lost: Floats,
    links: Any,
    packets: Floats,
    budget: float,
) -> None:
    """Add a `slot` alone at full power to each packet that still waits, or was `lost` (N, U) in it.

    `links` is a `Links`, and `packets` (N, U, 5) are the users' codes.
    """
    count, users, depth = processes.shape
    sinr = np.empty(links.true.shape[1])
    for row in range(count):
        for user in range(users):
            has_sinr = False
            for number in range(depth):
                packet = processes[row, user, number]
                is_lost = number == slot % depth and lost[row, user] > 0
                if not is_lost and (packet.is_decoded or not packet.is_open):
                    continue
                past = pasts[row, user, number]
                if past.arrival != packet.arrival:
                    past.arrival = packet.arrival
                    past.information[:] = 0
                    past.variance[:] = 0
                    past.best_score[:] = -math.inf
                if not has_sinr:
                    for block in range(len(sinr)):
                        sinr[block] = budget * _matched_gain(links, row, block, user)
                    has_sinr = True
                _gather(past, _ALONE, sinr, packets[row, user])


@compiled
def follow_tries(
    pasts: Records, tries: Any, served: Bools, lost: Floats, links: Any, packets: Floats
) -> None:
    """After `follow_waiting`, add those `Tries` that failed, or that may have `lost` a packet."""
    blocks = tries.sinr.shape[1]
    undisturbed = np.empty(blocks)
    without_others = np.empty(blocks)
    for entry in range(len(tries.rows)):
        row = tries.rows[entry]
        user = tries.users[entry]
        if served[row, user] and not (tries.is_last[entry] and lost[row, user] > 0):
            continue
        for block in range(blocks):
            sinr = tries.sinr[entry, block]
            leakage, heard = disturbance(links, row, block, user) if sinr > 0 else (0.0, 0.0)
            # Scaling the true SINR keeps it exactly as it was where nothing is taken away.
            undisturbed[block] = sinr * (1 + heard)
            without_others[block] = sinr * ((1 + heard) / (1 + leakage))
        past = pasts[row, user, tries.processes[entry]]
        _gather(past, _NO_INTERFERENCE, undisturbed, packets[row, user])
        _gather(past, _NO_OTHER_STATIONS, without_others, packets[row, user])


@compiled
def causes_of_lost(
    pasts: Records, processes: Records, slot: int, lost: Floats, packets: Floats, knows_luck: bool
) -> tuple[Ints, Ints, Floats]:
    """The rows and users (n,) where `lost` is positive, and their chances (n, 5) of each cause.

    With `knows_luck`, one chance is 1. Without, they are over all z with which the packet fails.
    """
    rows, users = np.nonzero(lost)
    chances = np.zeros((len(rows), len(CAUSES)))
    number = slot % processes.shape[2]
    for entry in range(len(rows)):
        packet = processes[rows[entry], users[entry], number]
        code = packets[rows[entry], users[entry]]
        best = pasts[rows[entry], users[entry], number].best_score
        failed = max(packet.failed_score, _score(packet.information, packet.variance, code))
        luck = packet.luck if knows_luck else math.nan
        # The chance that the packet fails in a world, or in one before it in the order of causes.
        score = best[_ALONE]
        alone = _fails_at(score, failed, luck)
        score = min(score, best[_NO_INTERFERENCE])
        undisturbed = _fails_at(score, failed, luck)
        score = min(score, best[_NO_OTHER_STATIONS])
        without_others = _fails_at(score, failed, luck)
        chances[entry, _OUT_OF_REACH] = alone
        chances[entry, _TOO_FEW_RESOURCES if packet.was_sent else _NOT_SENT] = undisturbed - alone
        chances[entry, _OWN_STATIONS] = without_others - undisturbed
        chances[entry, _OTHER_STATIONS] = 1 - without_others
    return rows, users, chances


@compiled
def disturbance(links: Any, row: int, block: int, user: int) -> tuple[float, float]:
    """The power of others' beams at `user`: from the stations that serve it, and from all."""
    true = links.true[row, block, user]
    beams = links.beams[row, block]
    first = user - user % links.beams_together
    leakage = 0.0
    heard = 0.0
    for other in range(first, first + links.beams_together):
        if other == user:
            continue
        from_serving = 0j
        from_others = 0j
        for station in range(len(true)):
            amplitude = 0j
            for antenna in range(true.shape[1]):
                amplitude += true[station, antenna] * beams[station, antenna, other]
            if links.serves[row, user, station]:
                from_serving += amplitude
            else:
                from_others += amplitude
        leakage += squared(from_serving)
        heard += squared(from_serving + from_others)
    return leakage, heard + links.foreign[row, block, user]


@compiled
def _matched_gain(links: Any, row: int, block: int, user: int) -> float:
    """|h·w|², where each station that serves the user points a beam of power 1 at its estimate."""
    true = links.true[row, block, user]
    estimate = links.estimates[row, block, user]
    amplitude = 0j
    for station in range(len(true)):
        along = 0j
        gain = 0.0
        for antenna in range(true.shape[1]):
            along += true[station, antenna] * estimate[station, antenna].conjugate()
            gain += squared(estimate[station, antenna])
        if gain > 0 and links.serves[row, user, station]:
            amplitude += along / math.sqrt(gain)
    return squared(amplitude)


@compiled
def _gather(past: Any, world: int, sinr: Floats, code: Floats) -> None:
    """One more try, with the `sinr` (B,) of its pieces."""
    for piece in sinr:
        if piece > 0:
            capacity = math.log1p(piece / code[GAP])
            past.information[world] += code[BLOCKLENGTH] * capacity
            past.variance[world] += code[BLOCKLENGTH] * dispersion_at(capacity, code)
    score = _score(past.information[world], past.variance[world], code)
    past.best_score[world] = max(past.best_score[world], score)


@compiled
def _score(information: float, variance: float, code: Floats) -> float:
    if variance <= 0:
        return -math.inf
    return float((information - code[BLOCKLENGTH] * code[NATS]) / math.sqrt(variance))


@compiled
def _fails_at(score: float, failed: float, luck: float) -> float:
    """The chance that z exceeds `score`, as it exceeds `failed`. `luck` is z, or NaN if unknown."""
    if score <= failed:
        return 1.0
    if not math.isnan(luck):
        return 1.0 if luck > score else 0.0
    return tail(score) / tail(failed) if tail(failed) > 0 else 0.0
