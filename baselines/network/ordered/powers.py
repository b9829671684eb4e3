"""Powers for the beams that the network really sends, once the blocks are chosen. Compiled.

A block's L members share a regularised inverse of their estimates, as in `phy/beams.py`. With G
their Gram matrix, D the diagonal of the regulariser over each one's weight and A = (G + D)⁻¹,
beam j reaches member i with the amplitude (I − D·A)ᵢⱼ, and has the squared norm (A − A·D·A)ⱼⱼ.
"""

from typing import NamedTuple

import numpy as np

from baselines.network.ordered.demands import Demands
from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.physics.sinr import squared

_CORRECTIONS = 2
# Where leakage puts the planned SINRs out of reach, more power would only raise it.
_MOST_FACTOR = 3.0
# Of a member's gain. Outside this range the regulariser changes no beam, and rounding would.
_LEAST_LOADING, _MOST_LOADING = 1e-9, 1e5


class Beams(NamedTuple):
    """What the precoder designs the beams of the M ready users from."""

    channels: Complexes
    """(B, M, Nt) the estimates."""
    error_variance: Floats
    """(B, M)."""
    noise: Floats
    """(B, M) noise and the running mean of the interference, over a block's budget."""


@compiled
def corrected_shares(
    demands: Demands,
    beams: Beams,
    shares: Floats,
    sinr: Floats,
    station_starts: Ints,
    free_shares: Floats,
) -> Floats:
    """Move `shares` (B, M) in place towards the planned `sinr` (B, M), within the budget.

    A block that has less than its members' least `free_shares` (M,) in all is raised to that.
    """
    antennas = beams.channels.shape[2]
    members = np.empty(antennas, np.int64)
    inverse = np.empty((antennas, antennas), np.complex128)
    gains = np.empty((antennas, antennas))
    factors = np.empty(antennas)
    for station in range(len(station_starts) - 1):
        for block in range(len(shares)):
            size = 0
            load = 0.0
            least_load = 1.0
            for user in range(station_starts[station], station_starts[station + 1]):
                if shares[block, user] > 0:
                    members[size] = user
                    size += 1
                    load += shares[block, user]
                    least_load = min(least_load, free_shares[user])
            for _ in range(_CORRECTIONS if size > 1 else 0):
                beam_gains(beams, shares, block, members[:size], inverse, gains)
                for layer in range(size):
                    user = members[layer]
                    noise = demands.noise[block, user]
                    for other in range(size):
                        if other != layer:
                            leakage = gains[layer, other] + demands.leakage[block, user]
                            noise += shares[block, members[other]] * leakage
                    wanted = sinr[block, user] * demands.backoff[user] * noise / gains[layer, layer]
                    factors[layer] = min(wanted / shares[block, user], _MOST_FACTOR)
                load = 0.0
                for layer in range(size):
                    shares[block, members[layer]] *= factors[layer]
                    load += shares[block, members[layer]]
            for layer in range(size):
                share_of_load = shares[block, members[layer]] / load
                shares[block, members[layer]] = share_of_load * min(max(load, least_load), 1.0)
    return shares


@compiled
def beam_gains(
    beams: Beams, shares: Floats, block: int, members: Ints, inverse: Complexes, gains: Floats
) -> None:
    """Write `gains[i, j]`, |ĥ·w|² of member j's unit beam at member i. `inverse` is scratch."""
    size = len(members)
    regulariser = 1.0
    for user in members:
        weight = shares[block, user] / beams.noise[block, user]
        regulariser += weight * beams.error_variance[block, user]
    loadings = np.empty(size)
    for row in range(size):
        user = members[row]
        for column in range(row + 1):
            product = 0j
            for antenna in range(beams.channels.shape[2]):
                theirs = beams.channels[block, members[column], antenna]
                product += beams.channels[block, user, antenna] * theirs.conjugate()
            inverse[row, column] = product
            inverse[column, row] = product.conjugate()
        gain = inverse[row, row].real
        loading = regulariser * beams.noise[block, user] / shares[block, user]
        loadings[row] = min(max(loading, _LEAST_LOADING * gain), _MOST_LOADING * gain)
        inverse[row, row] += loadings[row]
    _invert(inverse, size)
    for column in range(size):
        norm = inverse[column, column].real
        for row in range(size):
            norm -= loadings[row] * squared(inverse[row, column])
        for row in range(size):
            amplitude = (row == column) - loadings[row] * inverse[row, column]
            gains[row, column] = squared(amplitude) / norm


@compiled
def _invert(matrix: Complexes, size: int) -> None:
    """Gauss-Jordan on the leading block, in place. A positive definite one needs no pivoting."""
    for pivot in range(size):
        scale = 1 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]
