"""Joint beams for a mask or for shares of power, within every station's budget. Compiled.

Powers count in one station's budget, as in `JointLinks`. `members` (n,) share one block.
"""

import math

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.phy.clusters import JointLinks
from urllc_env.network.phy.joint_directions import coupling_of, mmse_directions, station_loads
from urllc_env.physics.sinr import row_gain

_MOST_ROUNDS = 30
_LEAST_GAIN_IN_A_ROUND = 1e-4
_BALANCE_TOLERANCE = 1e-6
# A shift this far above the Perron root keeps the solve regular.
_SHIFT = 1 + 1e-9


@compiled
def beams_for_masks(
    links: JointLinks, starts: Ints, users: Ints, targets: Floats, budget: float, out: Complexes
) -> None:
    """Fill `out` (N·B, S·Nt, U), which is 0, with beams that equalise SINR over `targets` (m,).

    Block b has the entries of `links` from `starts[b]` up to `starts[b + 1]`, for `users` (m,).
    """
    for block in range(len(out)):
        # No beam reaches a user with no estimate.
        members = np.array(
            [link for link in range(starts[block], starts[block + 1]) if _is_reached(links, link)]
        )
        if len(members):
            directions, powers = equalised(links, members, targets[members])
            _write(links, members, users, directions, budget * powers, out[block])


@compiled
def beams_for_shares(
    links: JointLinks, starts: Ints, users: Ints, shares: Floats, budget: float, out: Complexes
) -> None:
    """As `beams_for_masks`, for each beam's share (m,) of all S budgets."""
    stations = links.variances.shape[1]
    for block in range(len(out)):
        members = np.arange(starts[block], starts[block + 1])
        if len(members):
            powers = stations * shares[starts[block] : starts[block + 1]]
            directions = directions_at(links, members, powers)
            excess = max(highest_load(station_loads(links, members, directions), powers)[0], 1.0)
            _write(links, members, users, directions, budget / excess * powers, out[block])


@compiled
def directions_at(links: JointLinks, members: Ints, powers: Floats) -> Complexes:
    """(n, C·Nt) for given downlink `powers` (n,), with no iteration.

    At the optimum, a user's uplink power is about its downlink power over the noise and
    interference that it meets. Here each beam is taken to come from its user's strongest station,
    and the interference to be what the estimation errors let through.
    """
    sent = np.zeros(links.variances.shape[1])
    for entry, link in enumerate(members):
        sent[links.strongest[link]] += powers[entry]
    excess = max(sent.max(), 1.0)
    uplink = np.empty(len(members))
    for entry, link in enumerate(members):
        noise = 1.0
        for station in range(len(sent)):
            noise += links.variances[link, station] * sent[station] / excess
        uplink[entry] = powers[entry] / noise
    scale = sent.sum() / excess / max(uplink.sum(), 1e-300)
    return mmse_directions(links, members, scale * uplink)


@compiled
def equalised(links: JointLinks, members: Ints, targets: Floats) -> tuple[Complexes, Floats]:
    """Directions (n, C·Nt) and powers (n,) at which all SINRs over `targets` (n,) are equal.

    The directions are the best under the sum of the serving stations' budgets: uplink powers and
    MMSE receivers improve each other in turn. The powers then fill the busiest station's budget.
    """
    is_serving = np.zeros(links.variances.shape[1])
    uplink = np.empty(len(members))
    for entry, link in enumerate(members):
        uplink[entry] = targets[entry] / row_gain(links.channels[link])
        for station in links.clusters[link]:
            is_serving[station] = 1
    sum_load = np.full((1, len(members)), 1 / is_serving.sum())
    uplink *= is_serving.sum() / uplink.sum()
    level = 0.0
    for _ in range(_MOST_ROUNDS):
        directions = mmse_directions(links, members, uplink)
        signal, leakage, loads = coupling_of(links, members, directions, 1.0)
        before = level
        level = balance(targets / signal, leakage.T.copy(), sum_load, uplink)
        if level < before * (1 + _LEAST_GAIN_IN_A_ROUND):
            break
    balance(targets / signal, leakage, loads, uplink)
    return directions, uplink


@compiled
def balance(needs: Floats, leakage: Floats, loads: Floats, powers: Floats) -> float:
    """Improve `powers` (n,) until all users have one SINR over target, and return that level.

    `needs` (n,) is each target over its beam's gain. The fullest row of `loads` gets the load 1.
    The powers are the Perron vector of a matrix that holds this row, found by Noda's iteration.
    """
    count = len(powers)
    system = np.empty((count, count))
    for iteration in range(_MOST_ROUNDS):
        load, busiest = highest_load(loads, powers)
        powers /= load
        highest, lowest = 0.0, math.inf
        for user in range(count):
            noise = 1.0
            for beam in range(count):
                noise += leakage[user, beam] * powers[beam]
            shortfall = needs[user] * noise / powers[user]
            highest = max(highest, shortfall)
            lowest = min(lowest, shortfall)
        if highest < lowest * (1 + _BALANCE_TOLERANCE) or iteration == _MOST_ROUNDS - 1:
            break
        for user in range(count):
            for beam in range(count):
                system[user, beam] = -needs[user] * (leakage[user, beam] + loads[busiest, beam])
            system[user, user] += _SHIFT * highest
        _solve_in_place(system, powers)
    return 1 / highest


@compiled
def highest_load(loads: Floats, powers: Floats) -> tuple[float, int]:
    """The highest entry of `loads` (S, n) times `powers` (n,), and its station."""
    highest, busiest = 0.0, 0
    for station in range(len(loads)):
        load = 0.0
        for beam in range(len(powers)):
            load += loads[station, beam] * powers[beam]
        if load > highest:
            highest, busiest = load, station
    return highest, busiest


@compiled
def _solve_in_place(system: Floats, values: Floats) -> None:
    """Gaussian elimination. An M-matrix needs no pivoting, and keeps positive `values` positive."""
    count = len(values)
    for pivot in range(count):
        upper = system[pivot]
        for row in range(pivot + 1, count):
            lower = system[row]
            factor = lower[pivot] / upper[pivot]
            values[row] -= factor * values[pivot]
            for column in range(np.uintp(pivot + 1), np.uintp(count)):
                lower[column] -= factor * upper[column]
    for row in range(count - 1, -1, -1):
        for later in range(row + 1, count):
            values[row] -= system[row, later] * values[later]
        values[row] /= system[row, row]


@compiled
def _is_reached(links: JointLinks, link: int) -> bool:
    antennas = links.channels.shape[1] // links.variances.shape[1]
    gain = 0.0
    for station in links.clusters[link]:
        gain += row_gain(links.channels[link, station * antennas : (station + 1) * antennas])
    return gain > 0


@compiled
def _write(
    links: JointLinks,
    members: Ints,
    users: Ints,
    directions: Complexes,
    powers: Floats,
    out: Complexes,
) -> None:
    """Into one block's beams (S·Nt, U)."""
    antennas = directions.shape[1] // links.clusters.shape[1]
    for entry, link in enumerate(members):
        amplitude = math.sqrt(powers[entry])
        for place, station in enumerate(links.clusters[link]):
            for antenna in range(antennas):
                weight = directions[entry, place * antennas + antenna]
                out[station * antennas + antenna, users[link]] = amplitude * weight
