"""The heaviest servable set of a few users, trying the heaviest users first. Compiled.

Most sets need no Newton step. In the notation of `uplink`, a set's load lies between
Σ γₖ / (P‖hₖ‖² qₖ(x)) at x = 1/γ and the same at x = 0, which is zero forcing. Neither x depends on
the set, so a user who joins only adds one row to each of the two inverse Cholesky factors.
"""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled, inlined
from urllc_env.feasibility import uplink
from urllc_env.feasibility.growth import largest_size
from urllc_env.feasibility.uplink import Geometry
from urllc_env.physics.sinr import squared

# The search may visit every subset, so more users are left to `branch_and_bound`.
_MOST_USERS = 10
# Wider than the tie of `branch_and_bound`, so that a clear winner here is the winner there.
_TIE = 1e-8
# Rounding could change a bound that is nearer to the budget, or that rests on a smaller pivot.
_UNDER, _OVER, _LEAST_PIVOT = 1 - 1e-4, 1 + 1e-4, 1e-4
_LOWER, _UPPER = 0, 1


@compiled
def clear_winners(
    channels: Complexes, targets: Floats, budget: float, weights: Floats
) -> tuple[Bools, Bools]:
    """Masks (N, K) for `weights` (N, K), and the rows (N,) left open: ties, or too many users."""
    masks, is_open = np.zeros(weights.shape, np.bool_), np.ones(len(weights), np.bool_)
    most, num_antennas = _MOST_USERS, channels.shape[2]
    geometry, work = uplink.empty_geometry(most, num_antennas), uplink.workspace_for(most)
    units, gram, gammas, inverse_snr = geometry
    users, path, x = np.empty(weights.shape[1], np.int64), np.empty(most, np.int64), np.empty(most)
    factors, diagonals = np.empty((2, most, most), np.complex128), np.empty((2, most, most))
    values, totals = np.zeros(most + 1), np.zeros(most + 1)
    for row in range(len(weights)):
        size = _heaviest_first(weights[row], users)
        if size > most:
            continue
        uplink.gather(geometry, channels[row], targets[row], budget, users, size)
        for user in range(size):
            totals[user + 1] = totals[user] + weights[row, users[user]]
        room = largest_size(Geometry(units, gram, gammas[:size], inverse_snr))
        best, second, depth, user = 0.0, -1.0, 0, 0
        while depth >= 0:
            reach = totals[min(size, user + room - depth)] - totals[user]
            if user == size or depth == room or values[depth] + reach < best * (1 - _TIE):
                depth -= 1
                user = path[depth] + 1
                continue
            path[depth], value = user, values[depth] + weights[row, users[user]]
            user += 1
            if _join(gram, gammas, inverse_snr, path, depth, factors, diagonals, _LOWER) > _OVER:
                continue
            if value >= best * (1 - _TIE):  # a lighter set is only passed through
                for step in range(depth + 1):
                    load = _join(gram, gammas, inverse_snr, path, step, factors, diagonals, _UPPER)
                if not load < _UNDER:
                    load = uplink.cold_load(geometry, path, depth + 1, x, work)
                if load == np.inf:
                    continue
                second, best = min(best, value), max(best, value)
                masks[row] = False
                for step in range(depth + 1):
                    masks[row, users[path[step]]] = True
            depth += 1
            values[depth] = value
        is_open[row] = second >= best * (1 - _TIE)
    return masks, is_open


@compiled
def _heaviest_first(weights: Floats, users: Ints) -> int:
    """Write the users of positive weight to the front of `users`, and return how many."""
    size = 0
    for user in range(len(weights)):
        if weights[user] > 0:
            position = size
            while position > 0 and weights[users[position - 1]] < weights[user]:
                users[position] = users[position - 1]
                position -= 1
            users[position] = user
            size += 1
    return size


@inlined
def _join(
    gram: Complexes,
    targets: Floats,
    inverse_snr: Floats,
    path: Ints,
    depth: int,
    factors: Complexes,
    diagonals: Floats,
    side: int,
) -> float:
    """One side's bound on the load of `path[: depth + 1]`, or NaN if it is nearly singular.

    Fills row `depth` of that side's factor, and of `diagonals`, which holds each depth's Bₖₖ.
    """
    shift, newcomer = 1.0 if side == _LOWER else 0.0, path[depth]
    pivot = 1 + shift / targets[newcomer]
    for column in range(depth):
        factors[side, depth, column] = 0
    for earlier in range(depth):
        projection = 0j
        for column in range(earlier + 1):
            projection += factors[side, earlier, column] * gram[path[column], newcomer]
        pivot -= squared(projection)
        for column in range(earlier + 1):
            factors[side, depth, column] -= projection.conjugate() * factors[side, earlier, column]
    factors[side, depth, depth] = 1
    scale, load = 1 / np.sqrt(pivot) if pivot > _LEAST_PIVOT else np.nan, 0.0
    for column in range(depth + 1):
        factors[side, depth, column] *= scale
        user, diagonal = path[column], squared(factors[side, depth, column])
        if column < depth:
            diagonal += diagonals[side, depth - 1, column]
        diagonals[side, depth, column] = diagonal
        load += targets[user] * inverse_snr[user] / (1 / diagonal - shift / targets[user])
    return load
