"""Each station's beams, from its estimates, with the reported interference taken as noise."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility.checkers import Check
from urllc_env.feasibility.sca.lagrangian import solve_directions
from urllc_env.network.links import Links, SingleComplexes, estimate_of
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import beam_power, row_gain

_LEAST_LOADING = 1e-11


def beams_at_powers(
    links: Links, shares: Floats, interference: Floats, budget: float, cooperates: bool
) -> Complexes:
    """(N, B, Nt, U) regularised zero-forcing at `shares` (N, B, U), cut to a sum of 1."""
    return _regularised(
        links.measured, links.terms, links.kept, shares, interference, budget, cooperates
    )


def beams_for_masks(
    links: Links,
    own: ProblemBatch,
    masks: Bools,
    interference: Floats,
    cooperates: bool,
    check: Check,
) -> Complexes:
    """(N, B, Nt, U) at full power in each lit block. They equalise SINR over target."""
    count, blocks, users, stations, antennas = links.true.shape
    cells = (count * blocks * stations, users // stations)
    noise = 1 + interference + (0 if own.error_variance is None else own.power * own.error_variance)
    channels = (own.channels * np.sqrt(own.power / noise)[..., None]).reshape(*cells, antennas)
    masks = masks & own.channels.any(axis=3)  # no beam reaches the others
    lit = np.flatnonzero(masks.reshape(cells).any(axis=1))
    targets = np.broadcast_to(own.sinr_targets[:, None], masks.shape).reshape(cells)[lit]
    channels, beams = channels[lit], np.zeros((cells[0], antennas, cells[1]), np.complex128)
    found = beams[lit]
    if cooperates:
        # What leaks to the neighbours' users costs as power does: whiten by both, and design there.
        costs = _leak_costs(links.measured, links.terms, links.kept, masks, interference, own.power)
        turns = (
            np.linalg.inv(np.linalg.cholesky(costs.reshape(-1, antennas, antennas)[lit])).conj().mT
        )
        channels = channels @ turns
    check.equalise(channels, targets, masks.reshape(cells)[lit], found)
    found = turns @ found if cooperates else found
    beams[lit] = found * np.sqrt(own.power) / np.linalg.norm(found, axis=(1, 2), keepdims=True)
    by_station = beams.reshape(count, blocks, stations, antennas, -1)
    return np.ascontiguousarray(by_station.swapaxes(2, 3)).reshape(count, blocks, antennas, users)


@compiled
def _gather(
    measured: SingleComplexes, terms: Floats, kept: float, powers: Floats, interference: Floats,
    station: int, cooperates: bool, rows: Complexes, weights: Floats, users: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Fill the `rows` and `weights` of one station's regularised inverse in one block.

    Its own `users` come first, each weighted by its power over its noise. Of the neighbours' users
    it knows only who is scheduled, so each gets the mean of those weights. After the last row,
    `weights` holds the loading, to which the estimation errors add. Returns both counts of rows.
    """
    each, own, total, loading = len(powers) // terms.shape[2], 0, 0.0, 1.0
    for user in range(station * each, (station + 1) * each):
        if powers[user] > 0:
            users[own], weights[own] = user, powers[user] / (1 + interference[user])
            loading += weights[own] * estimate_of(measured, terms, kept, user, station, rows[own])
            own, total = own + 1, total + weights[own]
    size = own
    for user in range(len(powers) if cooperates and own else 0):
        if powers[user] > 0 and user // each != station:
            weights[size] = total / own
            loading += weights[size] * estimate_of(measured, terms, kept, user, station, rows[size])
            size += 1
    weights[size] = loading
    return own, size


@compiled
def _scaled(shares: Floats, stations: int, budget: float, powers: Floats) -> None:
    each = len(shares) // stations
    for first in range(0, len(shares), each):
        total = 0.0
        for user in range(first, first + each):
            total += shares[user]
        for user in range(first, first + each):
            powers[user] = budget * shares[user] / max(total, 1.0)


@compiled
def _regularised(
    measured: SingleComplexes, terms: Floats, kept: Floats, shares: Floats, interference: Floats,
    budget: float, cooperates: bool,
) -> Complexes:  # fmt: skip
    count, blocks, num_users, stations, antennas = measured.shape
    beams = np.zeros((count, blocks, antennas, num_users), np.complex128)
    rows = np.empty((num_users, antennas), np.complex128)
    directions = np.empty((antennas, num_users), np.complex128)
    factor, users = np.empty((antennas, antennas), np.complex128), np.empty(num_users, np.int64)
    weights, powers, ones = np.empty(num_users + 1), np.empty(num_users), np.ones(num_users)
    for row in range(count):
        for block in range(blocks):
            _scaled(shares[row, block], stations, budget, powers)
            links, own_terms, heard = measured[row, block], terms[row], interference[row, block]
            for station in range(stations):
                own, size = _gather(
                    links,
                    own_terms,
                    kept[row],
                    powers,
                    heard,
                    station,
                    cooperates,
                    rows,
                    weights,
                    users,
                )
                if not own:
                    continue
                # With no error and a huge SNR, rounding would lose the loading altogether.
                weights[size] = max(weights[size], _LEAST_LOADING * _trace(rows, weights, size))
                solve_directions(rows[:size], ones, weights, factor, directions)
                for beam in range(own):
                    norm = beam_power(directions, beam)
                    if not norm > 0:  # with no estimate, any direction is as good
                        directions[0, beam] = norm = 1.0
                    scale = np.sqrt(powers[users[beam]] / norm)
                    for antenna in range(antennas):
                        beams[row, block, antenna, users[beam]] = directions[antenna, beam] * scale
    return beams


@compiled
def _trace(rows: Complexes, weights: Floats, size: int) -> float:
    total = 0.0
    for row in range(size):
        total += weights[row] * row_gain(rows[row])
    return total


@compiled
def _leak_costs(
    measured: SingleComplexes,
    terms: Floats,
    kept: Floats,
    masks: Bools,
    interference: Floats,
    budget: float,
) -> Complexes:
    """(N, B, S, Nt, Nt) I + Σ weight·ĥᴴĥ/loading over the neighbours' scheduled users."""
    count, blocks, num_users, stations, antennas = measured.shape
    costs = np.zeros((count, blocks, stations, antennas, antennas), np.complex128)
    rows, users = np.empty((num_users, antennas), np.complex128), np.empty(num_users, np.int64)
    weights, powers = np.empty(num_users + 1), np.empty(num_users)
    for row in range(count):
        for block in range(blocks):
            _scaled(masks[row, block].astype(np.float64), stations, budget, powers)
            for station in range(stations):
                own, size = _gather(
                    measured[row, block], terms[row], kept[row], powers, interference[row, block],
                    station, True, rows, weights, users,
                )  # fmt: skip
                loading = max(weights[size], _LEAST_LOADING * _trace(rows, weights, size))
                for first in range(antennas):
                    costs[row, block, station, first, first] = 1
                    for second in range(antennas):
                        for other in range(own, size):
                            product = rows[other, first].conjugate() * rows[other, second]
                            costs[row, block, station, first, second] += (
                                weights[other] / loading * product
                            )
    return costs
