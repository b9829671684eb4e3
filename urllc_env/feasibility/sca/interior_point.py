"""The parts of a primal-dual interior-point method that both convex steps use. Compiled.

An iterate is two rows of positive numbers, in pairs whose products should vanish. The first K + 1
pairs are the multipliers (λ, ν) and the slacks of their constraints.
"""

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.compiler import compiled

TOLERANCE = 1e-8
"""On the duality gap, and on each constraint."""
MOST_NEWTON_STEPS = 80
# The beams depend on ratios of multipliers, so Newton's model holds only for moderate falls.
_MOST_FALL = 0.8


@compiled
def factorise(matrix: Floats, pairs: Floats) -> bool:
    """Add each slack over its multiplier to the diagonal, and overwrite with UᵀD⁻¹U, D = diag U."""
    size = len(matrix)
    for row in range(size):
        # Scaling all multipliers is a null direction of the Hessian, which rounding can tip.
        matrix[row, row] = matrix[row, row] * (1 + 1e-13) + pairs[1, row] / pairs[0, row]
    for pivot in range(size):
        if not matrix[pivot, pivot] > 0:
            return False
        inverse = 1 / matrix[pivot, pivot]
        for row in range(pivot + 1, size):
            ratio = matrix[pivot, row] * inverse
            # Unsigned indices need no test for wrapping, so the loop is vectorised.
            for column in range(np.uintp(row), np.uintp(size)):
                matrix[row, column] -= ratio * matrix[pivot, column]
    return True


@compiled
def solve(factor: Floats, right: Floats) -> None:
    """Overwrite the start of `right` with the solution of a `factorise`d system."""
    size = len(factor)
    for pivot in range(size):
        ratio = right[pivot] / factor[pivot, pivot]
        for row in range(np.uintp(pivot + 1), np.uintp(size)):
            right[row] -= ratio * factor[pivot, row]
    for pivot in range(size - 1, -1, -1):
        right[pivot] /= factor[pivot, pivot]
        for row in range(pivot):
            right[row] -= factor[row, pivot] * right[pivot]


@compiled
def complete(pairs: Floats, aims: Floats, move: Floats) -> None:
    """From `move`'s first row, the second that takes each product to its aim, to first order."""
    for pair in range(len(aims)):
        move[1, pair] = (aims[pair] - pairs[1, pair] * move[0, pair]) / pairs[0, pair]
        move[1, pair] -= pairs[1, pair]


@compiled
def reach(pairs: Floats, move: Floats) -> float:
    """The share of `move` at which the first entry would be zero. May pass 1."""
    fastest = 0.0
    for side in range(2):
        for pair in range(pairs.shape[1]):
            fastest = max(fastest, -move[side, pair] / pairs[side, pair])
    return 1 / fastest


@compiled
def correct_aims(pairs: Floats, move: Floats, aims: Floats) -> None:
    """Mehrotra's aims for the products, from a `move` that aimed at zero."""
    share, now, predicted = min(1.0, reach(pairs, move)), 0.0, 0.0
    for pair in range(len(aims)):
        now += pairs[0, pair] * pairs[1, pair]
        after = pairs[0, pair] + share * move[0, pair]
        predicted += after * (pairs[1, pair] + share * move[1, pair])
    level = max(now * (predicted / now) ** 3, TOLERANCE / 10) / len(aims)
    for pair in range(len(aims)):
        aims[pair] = level - share * move[0, pair] * move[1, pair]


@compiled
def advance(pairs: Floats, move: Floats, size: int) -> None:
    """Take as much of `move` as keeps `pairs` positive, and the `size` multipliers near."""
    share = min(1.0, 0.995 * reach(pairs, move))
    for pair in range(size):
        if move[0, pair] < 0:
            share = min(share, -_MOST_FALL * pairs[0, pair] / move[0, pair])
    for side in range(2):
        for pair in range(pairs.shape[1]):
            pairs[side, pair] += share * move[side, pair]
