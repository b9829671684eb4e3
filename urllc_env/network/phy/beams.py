"""Regularised inverses of each station's estimates, with the reported interference as noise.

In these kernels, `own` (N, B, U, Nt) and `own_variance` (N, B, U) are an `Estimates`'s. `cross`
(n, S, Nt) and `cross_variance` (n, S) are its links from all stations to the n scheduled users.
They have no rows unless the stations cooperate.
"""

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled, inlined
from urllc_env.feasibility.sca.lagrangian import solve_directions
from urllc_env.physics.sinr import beam_power, row_gain

# With no error and a huge SNR, rounding would lose a loading below this share of the trace.
_LEAST_LOADING = 1e-11


@compiled
def regularised_beams(
    own: Complexes,
    own_variance: Floats,
    cross: Complexes,
    cross_variance: Floats,
    shares: Floats,
    interference: Floats,
    budget: float,
) -> Complexes:
    """(N, B, Nt, U) regularised zero-forcing at `shares` (N, B, U) of the `budget`.

    Where a station's shares in a block pass 1, they are scaled down to 1.
    """
    count, blocks, num_users, antennas = own.shape
    stations = cross.shape[1]
    beams = np.zeros((count, blocks, antennas, num_users), np.complex128)
    scheduled = np.empty(num_users, np.int64)
    bounds = np.empty(stations + 1, np.int64)
    powers = np.empty(num_users)
    rows = np.empty((num_users, antennas), np.complex128)
    weights = np.empty(num_users + 1)
    directions = np.empty((antennas, num_users), np.complex128)
    cholesky = np.empty((antennas, antennas), np.complex128)
    ones = np.ones(num_users)
    first_link = 0
    for row in range(count):
        for block in range(blocks):
            _list_scheduled(shares[row, block], budget, scheduled, bounds, powers)
            known = (own[row, block], own_variance[row, block], interference[row, block])
            others = (cross, cross_variance, first_link)
            for station in range(stations):
                if bounds[station] == bounds[station + 1]:
                    continue
                size = _gather(known, others, scheduled, bounds, powers, station, rows, weights)
                solve_directions(rows[:size], ones, weights, cholesky, directions)
                for entry in range(bounds[station], bounds[station + 1]):
                    beam = entry - bounds[station]
                    norm = beam_power(directions, beam)
                    if not norm > 0:  # with no estimate, any direction is as good
                        directions[0, beam] = 1.0
                        norm = 1.0
                    scale = np.sqrt(powers[entry] / norm)
                    user = scheduled[entry]
                    for antenna in range(antennas):
                        beams[row, block, antenna, user] = directions[antenna, beam] * scale
            first_link += int(bounds[stations])
    return beams


@compiled
def leakage_costs(
    own: Complexes,
    own_variance: Floats,
    cross: Complexes,
    cross_variance: Floats,
    shares: Floats,
    interference: Floats,
    budget: float,
) -> Complexes:
    """(N, B, S, Nt, Nt) I + Σ weight·ĥᴴĥ/loading over the neighbours' scheduled users."""
    count, blocks, num_users, antennas = own.shape
    stations = cross.shape[1]
    costs = np.zeros((count, blocks, stations, antennas, antennas), np.complex128)
    scheduled = np.empty(num_users, np.int64)
    bounds = np.empty(stations + 1, np.int64)
    powers = np.empty(num_users)
    rows = np.empty((num_users, antennas), np.complex128)
    weights = np.empty(num_users + 1)
    first_link = 0
    for row in range(count):
        for block in range(blocks):
            _list_scheduled(shares[row, block], budget, scheduled, bounds, powers)
            known = (own[row, block], own_variance[row, block], interference[row, block])
            others = (cross, cross_variance, first_link)
            for station in range(stations):
                cost = costs[row, block, station]
                for antenna in range(antennas):
                    cost[antenna, antenna] = 1
                own_users = bounds[station + 1] - bounds[station]
                if own_users == 0:
                    continue
                size = _gather(known, others, scheduled, bounds, powers, station, rows, weights)
                for other in range(own_users, size):
                    weight = weights[other] / weights[size]
                    for first in range(antennas):
                        for second in range(antennas):
                            product = rows[other, first].conjugate() * rows[other, second]
                            cost[first, second] += weight * product
            first_link += int(bounds[stations])
    return costs


@compiled
def _list_scheduled(
    shares: Floats, budget: float, scheduled: Ints, bounds: Ints, powers: Floats
) -> None:
    """List the users who have a share (U,) of one block in `scheduled`, with their `powers`.

    Station s has the entries from `bounds[s]` up to `bounds[s + 1]`.
    """
    stations = len(bounds) - 1
    users_per_station = len(shares) // stations
    size = 0
    for station in range(stations):
        bounds[station] = size
        total = 0.0
        for user in range(station * users_per_station, (station + 1) * users_per_station):
            if shares[user] > 0:
                scheduled[size] = user
                total += shares[user]
                size += 1
        for entry in range(bounds[station], size):
            powers[entry] = budget * shares[scheduled[entry]] / max(total, 1.0)
    bounds[stations] = size


@inlined
def _gather(
    known: tuple[Complexes, Floats, Floats],
    others: tuple[Complexes, Floats, int],
    scheduled: Ints,
    bounds: Ints,
    powers: Floats,
    station: int,
    rows: Complexes,
    weights: Floats,
) -> int:
    """Fill the `rows` and `weights` of one station's inverse in one block, and count the rows.

    Its own users come first, each weighted by its power over its noise. Of the neighbours' users
    it knows only who is scheduled, so each gets the mean of those weights. After the last row,
    `weights` holds the diagonal loading, to which the estimation errors add.
    """
    channels, variances, interference = known
    cross, cross_variance, first_link = others
    size = 0
    total = 0.0
    loading = 1.0
    for entry in range(bounds[station], bounds[station + 1]):
        user = scheduled[entry]
        for antenna in range(rows.shape[1]):
            rows[size, antenna] = channels[user, antenna]
        weights[size] = powers[entry] / (1 + interference[user])
        loading += weights[size] * variances[user]
        total += weights[size]
        size += 1
    if len(cross):
        mean_weight = total / size
        for entry in range(bounds[-1]):
            if bounds[station] <= entry < bounds[station + 1]:
                continue
            for antenna in range(rows.shape[1]):
                rows[size, antenna] = cross[first_link + entry, station, antenna]
            weights[size] = mean_weight
            loading += mean_weight * cross_variance[first_link + entry, station]
            size += 1
    trace = 0.0
    for row in range(size):
        trace += weights[row] * row_gain(rows[row])
    weights[size] = max(loading, _LEAST_LOADING * trace)
    return size
