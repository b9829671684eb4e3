"""SCA's two convex steps, solved on their K + 1 multipliers. Compiled.

Each returns whether it converged. If not, it leaves its arguments as they were, for CVXPY.
"""

import numpy as np

from urllc_env.arrays import Complexes, Floats
from urllc_env.compiler import compiled, inlined
from urllc_env.feasibility.sca import interior_point, lagrangian
from urllc_env.feasibility.sca.beams import total_of
from urllc_env.feasibility.sca.interior_point import MOST_NEWTON_STEPS, TOLERANCE

# Where the products start. Starting from the last step's multipliers saves under a tenth.
_FIRST_LEVEL = 0.3


@inlined
def max_min_step(channels: Complexes, targets: Floats, beams: Complexes) -> bool:
    """Overwrite `beams` (Nt, K) with those that maximise the worst bound t on SINR over target.

    Maximising ln t instead gives the same beams, and t = 1/Σλ with no further constraint.
    """
    size = len(targets)
    step = lagrangian.expand(channels, targets, beams)
    response, scratch = lagrangian.workspace_for(size, channels.shape[1])
    pairs, move = np.empty((2, size + 1)), np.empty((2, size + 1))
    bounds, aims, matrix = np.empty(size + 1), np.empty(size + 1), np.empty((size + 1, size + 1))
    multipliers, direction = pairs[0], move[0]
    for user in range(size):
        multipliers[user] = 1 / (size * step.ratios[user])
    _start(step, pairs, _FIRST_LEVEL / size)
    for _ in range(MOST_NEWTON_STEPS):
        lagrangian.respond(step, multipliers, response, bounds)
        worst, gap, least = 1 / total_of(multipliers[:size]), 0.0, np.inf
        for row in range(size + 1):
            bounds[row] -= worst * (row < size)
            gap += multipliers[row] * abs(bounds[row])
            least, aims[row] = min(least, bounds[row] / (worst if row < size else 1.0)), 0.0
        if gap <= TOLERANCE and least >= -TOLERANCE:
            lagrangian.write_beams(step, response, bounds[size], beams)
            return True
        lagrangian.fill_hessian(step, multipliers, response, scratch, matrix)
        for row in range(size):
            for column in range(size):
                matrix[row, column] += worst * worst
        if not interior_point.factorise(matrix, pairs):
            return False
        for predicting in (True, False):
            for row in range(size + 1):
                direction[row] = aims[row] / multipliers[row] - bounds[row]
            interior_point.solve(matrix, direction)
            interior_point.complete(pairs, aims, move)
            if predicting:
                interior_point.correct_aims(pairs, move, aims)
        interior_point.advance(pairs, move, size + 1)
    return False


@compiled
def relaxed_step(
    channels: Complexes, targets: Floats, mu: float, kappa: Floats, beams: Complexes
) -> bool:
    """Overwrite `kappa` (K,) and `beams` (Nt, K) with the solution of (13) expanded at them.

    That is: minimise c·κ + μ(Σκ)² with 0 ≤ κ ≤ 1 and κ ≤ g(w). After the multipliers, the pairs
    are κ and 1 − κ, each with its own multiplier.
    """
    size = len(targets)
    low, high, total = size + 1, 2 * size + 1, 3 * size + 1
    step = lagrangian.expand(channels, targets, beams)
    response, scratch = lagrangian.workspace_for(size, channels.shape[1])
    pairs, move, aims = np.empty((2, total)), np.empty((2, total)), np.empty(total)
    bounds, matrix = np.empty(size + 1), np.empty((size + 1, size + 1))
    costs, gives, pulls = np.empty(size), np.empty(size), np.empty(size)
    multipliers, direction, shares = pairs[0], move[0], pairs[0, low:high]
    before = kappa.sum()
    for user in range(size):
        costs[user] = mu - 1 - 2 * mu * (kappa[user] + before)
        multipliers[user] = 1 / max(1.0, step.ratios[user])
        shares[user] = min(max(kappa[user], 0.1), 0.9)
        pairs[0, high + user] = 1 - shares[user]
    _start(step, pairs, _FIRST_LEVEL)
    for _ in range(MOST_NEWTON_STEPS):
        lagrangian.respond(step, multipliers, response, bounds)
        crowding = 2 * mu * shares.sum()
        gap, give = 0.0, 0.0
        for user in range(size):
            bounds[user] -= shares[user]
            price = costs[user] + crowding + multipliers[user]
            # The Lagrangian's distance from its least value over the box.
            gap += max(price * shares[user], -price * pairs[0, high + user])
            gives[user] = 1 / (
                pairs[1, low + user] / shares[user] + pairs[1, high + user] / pairs[0, high + user]
            )
            give += gives[user]
        for row in range(size + 1):
            gap += multipliers[row] * abs(bounds[row])
        if gap <= TOLERANCE * max(1.0, before) and bounds.min() >= -TOLERANCE:
            lagrangian.write_beams(step, response, bounds[size], beams)
            for user in range(size):
                kappa[user] = min(shares[user], 1.0)
            return True
        # κ's block is diagonal plus rank one, and is eliminated in closed form.
        coupling = 2 * mu / (1 + 2 * mu * give)
        lagrangian.fill_hessian(step, multipliers, response, scratch, matrix)
        for row in range(size):
            matrix[row, row] += gives[row]
            for column in range(size):
                matrix[row, column] -= coupling * gives[row] * gives[column]
        if not interior_point.factorise(matrix, pairs):
            return False
        aims.fill(0)
        for predicting in (True, False):
            for user in range(size):
                pulls[user] = costs[user] + crowding + multipliers[user]
                pulls[user] += aims[high + user] / pairs[0, high + user]
                pulls[user] -= aims[low + user] / shares[user]
            _yield_to(pulls, gives, coupling, direction, 0)
            direction[size] = 0
            for row in range(size + 1):
                direction[row] += aims[row] / multipliers[row] - bounds[row]
            interior_point.solve(matrix, direction)
            for user in range(size):
                pulls[user] += direction[user]
            _yield_to(pulls, gives, coupling, direction, low)
            for user in range(size):
                direction[high + user] = -direction[low + user]
            interior_point.complete(pairs, aims, move)
            if predicting:
                interior_point.correct_aims(pairs, move, aims)
        interior_point.advance(pairs, move, size + 1)
    return False


@compiled
def _start(step: lagrangian.Expansion, pairs: Floats, level: float) -> None:
    """Given λ, the ν at which the expansion point would be stationary, and products at `level`."""
    size = len(step.ratios)
    pairs[0, size] = 0
    for user in range(size):
        pairs[0, size] += pairs[0, user] * step.curvatures[user]
    for pair in range(pairs.shape[1]):
        pairs[1, pair] = level / pairs[0, pair]


@compiled
def _yield_to(pulls: Floats, gives: Floats, coupling: float, moves: Floats, first: int) -> None:
    """Write from `first` on the move of κ, −(diag(u) − coupling·uuᵀ)·pulls, with u = `gives`."""
    shared = 0.0
    for user in range(len(pulls)):
        shared += coupling * gives[user] * pulls[user]
    for user in range(len(pulls)):
        moves[first + user] = gives[user] * (shared - pulls[user])
