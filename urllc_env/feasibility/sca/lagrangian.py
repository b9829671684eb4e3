"""The dual function of SCA's convex step, with its derivatives. Compiled.

Around beams with amplitudes sₖ = hₖwₖ and disturbances φₖ, the letter's (12) bounds SINR over
target from below. With each beam turned so that sₖ is real, the bound is

    gₖ(w) = 2σₖ Re(hₖwₖ) − bₖ (1 + Σ_{l≠k} |hₖwₗ|²),    σₖ = sₖ/(φₖγₖ),  bₖ = σₖ²γₖ.

For multipliers (λ, ν), the beams that maximise Σ λₖgₖ + ν(1 − Σ‖wₗ‖²) point along vₗ = M⁻¹hₗᴴ,
with one matrix M = νI + Σ λₖbₖhₖᴴhₖ for all users. That maximum is the dual function. It is
convex, and its gradient is (g, 1 − Σ‖wₗ‖²) at those beams.
"""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.feasibility.sca.beams import signal_and_disturbance
from urllc_env.physics.sinr import squared


class Expansion(NamedTuple):
    """The bounds g of one step."""

    channels: Complexes  # (K, Nt)
    phases: Complexes  # (K,) of hₖwₖ
    slopes: Floats  # (K,) σ
    curvatures: Floats  # (K,) b
    ratios: Floats  # (K,) g at the expansion point: the true SINR over target


class Response(NamedTuple):
    """The best beams for given multipliers: wₗ = lengthₗ·vₗ."""

    factor: Complexes  # (Nt, Nt) Cholesky factor of M, with the diagonal inverted
    directions: Complexes  # (Nt, K) v
    received: Complexes  # (K, K) hₖvₗ
    lengths: Floats  # (K,)
    corrections: Floats  # (K,) √c, where M without user l has the inverse M⁻¹ + c·vₗvₗᴴ


class Scratch(NamedTuple):
    """The Hessian's factors and their products, (K, K) each."""

    pulls: Complexes  # the derivative of gₖ by wₗ is pulls[k, l]·hₖᴴ
    conjugates: Complexes
    products: Complexes
    own: Floats  # what the rank-one corrections add
    own_products: Floats


@compiled
def expand(channels: Complexes, targets: Floats, beams: Complexes) -> Expansion:
    """Linearise around `beams` (Nt, K), with φ at the true interference plus noise."""
    size = len(targets)
    phases, phi = signal_and_disturbance(channels, beams)
    slopes, curvatures, ratios = np.empty(size), np.empty(size), np.empty(size)
    for user in range(size):
        amplitude = np.sqrt(squared(phases[user]))
        phases[user] = phases[user] * (1 / amplitude) if amplitude > 0 else 1
        slopes[user] = amplitude / (phi[user] * targets[user])
        ratios[user] = amplitude * slopes[user]
        curvatures[user] = ratios[user] / phi[user]
    return Expansion(channels, phases, slopes, curvatures, ratios)


@compiled
def workspace_for(size: int, num_antennas: int) -> tuple[Response, Scratch]:
    response = Response(
        np.empty((num_antennas, num_antennas), np.complex128),
        np.empty((num_antennas, size), np.complex128),
        np.empty((size, size), np.complex128),
        np.empty(size),
        np.empty(size),
    )
    parts, real_parts = np.empty((3, size, size), np.complex128), np.empty((2, size, size))
    return response, Scratch(parts[0], parts[1], parts[2], real_parts[0], real_parts[1])


@compiled
def respond(step: Expansion, multipliers: Floats, response: Response, gradient: Floats) -> None:
    """Fill `response` and `gradient` (K + 1,) for `multipliers` (λ, ν). NaN if M is singular."""
    channels, _, slopes, curvatures, _ = step
    factor, directions, received, lengths, corrections = response
    size, num_antennas = channels.shape
    solve_directions(channels, curvatures, multipliers, factor, directions)
    np.dot(channels, directions, received)
    gradient[size] = 1.0
    for beam in range(size):
        norm = 0.0
        for antenna in range(num_antennas):
            norm += squared(directions[antenna, beam])
        # vᴴMv without the user's own term, as a sum: subtracting it would cancel at high SINR.
        cost = multipliers[size] * norm
        for user in range(size):
            if user != beam:
                cost += multipliers[user] * curvatures[user] * squared(received[beam, user])
        worth = multipliers[beam] * received[beam, beam].real / cost
        lengths[beam] = worth * slopes[beam]
        corrections[beam] = np.sqrt(worth * curvatures[beam])
        gradient[size] -= lengths[beam] ** 2 * norm
    for user in range(size):
        phi = 1.0
        for beam in range(size):
            if beam != user:
                phi += lengths[beam] ** 2 * squared(received[user, beam])
        signal = lengths[user] * received[user, user].real
        gradient[user] = 2 * slopes[user] * signal - curvatures[user] * phi


@compiled
def fill_hessian(
    step: Expansion, multipliers: Floats, response: Response, scratch: Scratch, hessian: Floats
) -> None:
    """(K + 1, K + 1) second derivatives, at the multipliers of the last `respond`."""
    _, _, slopes, curvatures, _ = step
    _, _, received, lengths, corrections = response
    pulls, conjugates, products, own, own_products = scratch
    size = len(slopes)
    for user in range(size):
        for beam in range(size):
            entry, scale = received[user, beam], -curvatures[user] * lengths[beam]
            pulls[user, beam] = complex(scale * entry.real, scale * entry.imag)
            conjugates[user, beam] = complex(scale * entry.real, -scale * entry.imag)
            own[user, beam] = scale * squared(entry) * corrections[beam]
        pulls[user, user] = conjugates[user, user] = slopes[user]
        own[user, user] = slopes[user] * received[user, user].real * corrections[user]
    np.dot(conjugates, pulls.T, products)
    np.dot(own, own.T, own_products)
    # Scaling all multipliers leaves the gradient as it is, which gives ν's row.
    hessian[size, size] = 0.0
    for row in range(size):
        along = 0.0
        for column in range(size):
            shared = (products[row, column] * received[row, column]).real
            hessian[row, column] = 2 * (shared + own_products[row, column])
            along += hessian[row, column] * multipliers[column]
        hessian[row, size] = hessian[size, row] = -along / multipliers[size]
        hessian[size, size] += along * multipliers[row] / multipliers[size] ** 2


@compiled
def write_beams(step: Expansion, response: Response, spare: float, beams: Complexes) -> None:
    """The response's beams (Nt, K), within the budget. `spare` is the gradient's last entry."""
    shrink = 1 / np.sqrt(max(1.0, 1 - spare))
    for beam in range(beams.shape[1]):
        scale = step.phases[beam] * (response.lengths[beam] * shrink)
        for antenna in range(len(beams)):
            beams[antenna, beam] = response.directions[antenna, beam] * scale


@compiled
def solve_directions(
    channels: Complexes,
    curvatures: Floats,
    multipliers: Floats,
    factor: Complexes,
    directions: Complexes,
) -> None:
    """M⁻¹Hᴴ by Cholesky. At these sizes, calling LAPACK costs more than the arithmetic."""
    size, num_antennas = channels.shape
    for row in range(num_antennas):
        for column in range(row + 1):
            factor[row, column] = 0
        factor[row, row] = multipliers[size]
        for user in range(size):
            entry = directions[row, user] = channels[user, row].conjugate()
            weight = multipliers[user] * curvatures[user]
            entry = complex(weight * entry.real, weight * entry.imag)
            for column in range(row + 1):
                factor[row, column] += entry * channels[user, column]
        for column in range(row + 1):
            entry = factor[row, column]
            for inner in range(column):
                entry -= factor[row, inner] * factor[column, inner].conjugate()
            if column < row:
                factor[row, column] = entry * factor[column, column].real
            else:
                factor[row, row] = 1 / np.sqrt(entry.real)
    for row in range(num_antennas):
        for column in range(row):
            entry = factor[row, column]
            for user in range(size):
                directions[row, user] -= entry * directions[column, user]
        for user in range(size):
            directions[row, user] *= factor[row, row]
    for row in range(num_antennas - 1, -1, -1):
        for column in range(row + 1, num_antennas):
            entry = factor[column, row].conjugate()
            for user in range(size):
                directions[row, user] -= entry * directions[column, user]
        for user in range(size):
            directions[row, user] *= factor[row, row]
