"""Beam search: at each size, keep the few sets that need least power. Compiled.

Settling a set's power is the costly step. So each extension first gets a cheap lower bound, and
extensions are settled in order of that bound until none can enter the beam.
"""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.uplink import EXACT, FULL_LOAD, Geometry
from urllc_env.physics.sinr import squared


class Level(NamedTuple):
    """N distinct servable sets of M users each."""

    users: Ints  # (N, M)
    x: Floats  # (N, M) each set's solution, as in `uplink`
    factors: Complexes  # (N, M, M) its `Workspace.factor`
    ranks: Floats  # (N,) ln(load) less the members' bonuses


@compiled
def root() -> Level:
    """The empty set."""
    return Level(
        np.empty((1, 0), np.int64),
        np.empty((1, 0)),
        np.empty((1, 0, 0), np.complex128),
        np.zeros(1),
    )


@compiled
def beam_search(geometry: Geometry, weights: Floats, bonuses: Floats, width: int) -> Bools:
    """(K,) the set of most weight that the beam meets, and among those the one of lowest rank.

    A user's entry of `bonuses` (K,) is taken off ln(load) when sets are ranked.
    """
    level, best, most = root(), np.zeros(len(weights), np.bool_), 0.0
    while len(level.ranks):
        level, least = next_level(geometry, level, bonuses, width), np.inf
        for index in range(len(level.ranks)):
            weight, rank = _sum_over(level.users[index], weights), level.ranks[index]
            if weight > most or (weight == most and rank < least):
                most, least = weight, rank
                best[:] = False
                for user in level.users[index]:
                    best[user] = True
    return best


@compiled
def next_level(geometry: Geometry, level: Level, bonuses: Floats, width: int) -> Level:
    """The `width` sets of lowest rank that have one user more than a set of `level`."""
    size, num_users = level.users.shape[1] + 1, len(bonuses)
    bounds = _rank_bounds(geometry, level, bonuses).ravel()
    offers = np.flatnonzero(bounds < np.inf)
    width = min(width, len(offers))
    kept_users, kept_x = np.empty((width, size), np.int64), np.empty((width, size))
    factors, ranks = np.empty((width, size, size), np.complex128), np.empty(width)
    users, x, work = np.empty(size, np.int64), np.empty(size), uplink.workspace_for(size)
    scratch = np.empty(size, np.complex128)
    count, place, bar = 0, 0, np.inf
    for position in np.argsort(bounds[offers]):
        if bounds[offers[position]] >= bar:
            break
        parent, newcomer = divmod(offers[position], num_users)
        for row in range(size - 1):
            users[row] = level.users[parent, row]
        users[size - 1] = newcomer
        _first_step(geometry, level, parent, newcomer, x, scratch)
        bonus = _sum_over(users, bonuses)
        # One Newton step is a lower bound too, and rules out most.
        if np.log(uplink.settle(geometry, users, size, x, work, np.inf)) - bonus >= bar:
            continue
        rank = np.log(uplink.settle(geometry, users, size, x, work, EXACT)) - bonus
        if rank >= bar:
            continue
        ranks[place] = rank
        for row in range(size):
            kept_users[place, row], kept_x[place, row] = users[row], x[row]
            for column in range(row + 1):
                factors[place, row, column] = work.factor[row, column]
        count = place = min(count + 1, width)
        if count == width:
            place = int(np.argmax(ranks))
            bar = ranks[place]
    return Level(kept_users[:count], kept_x[:count], factors[:count], ranks[:count])


@compiled
def _rank_bounds(geometry: Geometry, level: Level, bonuses: Floats) -> Floats:
    """(N, K) a lower bound on each extension's rank. Infinite for misfits and for repeats."""
    (count, size), num_users = level.users.shape, len(bonuses)
    members = np.zeros((count, num_users), np.bool_)
    bounds = np.zeros((count, num_users))
    x, scratch = np.empty(size + 1), np.empty(size + 1, np.complex128)
    for parent in range(count):
        for user in level.users[parent]:
            members[parent, user], bounds[parent, user] = True, np.inf
        for earlier in range(parent):
            # Two sets that differ in one user have one extension in common.
            differences, outsider = 0, 0
            for row in range(size):
                if not members[parent, level.users[earlier, row]]:
                    differences, outsider = differences + 1, level.users[earlier, row]
            if differences == 1:
                bounds[parent, outsider] = np.inf
        bonus = _sum_over(level.users[parent], bonuses)
        for user in range(num_users):
            if bounds[parent, user] < np.inf:
                load = _first_step(geometry, level, parent, user, x, scratch)
                fits = load <= FULL_LOAD
                bounds[parent, user] = np.log(load) - bonus - bonuses[user] if fits else np.inf
    return bounds


@compiled
def _first_step(
    geometry: Geometry, level: Level, parent: int, newcomer: int, x: Floats, scratch: Complexes
) -> float:
    """A lower bound on an extension's load: every member answers the newcomer's power once.

    Writes that point to `x`. The newcomer changes B by a term of rank one, vvᴴ/pivot.
    """
    gram, targets, inverse_snr = geometry.gram, geometry.targets, geometry.inverse_snr
    users, factors, size = level.users, level.factors, level.users.shape[1]
    residue = 1.0
    for row in range(size):
        projection = 0j
        for column in range(row + 1):
            projection += factors[parent, row, column] * gram[users[parent, column], newcomer]
        scratch[row] = projection
        residue -= squared(projection)
    if residue <= 0:
        return np.inf
    x[size] = residue / targets[newcomer]
    load, pivot = inverse_snr[newcomer] / x[size], residue + x[size]
    for column in range(size):
        v = 0j
        for row in range(column, size):
            v += factors[parent, row, column].conjugate() * scratch[row]
        user, before = users[parent, column], level.x[parent, column]
        reciprocal = (1 + targets[user]) * before  # 1/Bₖₖ at the parent's fixed point
        x[column] = (reciprocal / (1 + reciprocal * squared(v) / pivot) - before) / targets[user]
        if x[column] <= 0:
            return np.inf
        load += inverse_snr[user] / x[column]
    return float(load)


@compiled
def _sum_over(users: Ints, values: Floats) -> float:
    total = 0.0
    for user in users:
        total += values[user]
    return total
