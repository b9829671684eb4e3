"""Least power of a user set, from its dual uplink. Compiled.

With unit rows uₖ = hₖ/‖hₖ‖, their Gram matrix G and xₖ = 1/(λₖ‖hₖ‖²), the uplink fixed point
λₖ = γₖ / (hₖᴴ (I + Σ_{l≠k} λₗhₗhₗᴴ)⁻¹ hₖ) reads γₖxₖ = qₖ(x), where qₖ = 1/Bₖₖ − xₖ and
B = (diag(x) + G)⁻¹. Gains drop out, so users 100 dB apart cost no precision.

Each qₖ is concave and rising, so Newton's method from x = 1/γ falls monotonically to the root.
Every iterate thus bounds the power Σλ from below: passing the budget proves infeasibility.
"""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.physics.sinr import squared

FULL_LOAD = 1 + 1e-9
"""A load is power as a share of the budget. The margin absorbs rounding at the boundary."""
EXACT = 1e-6
"""A Newton step this small leaves an error of about its square."""
# Below this, a user's channel differs from the span of the others only by rounding.
_LEAST_RESIDUE = 1e-13


class Geometry(NamedTuple):
    """What feasibility depends on, for K users."""

    units: Complexes  # (K, Nt) unit rows
    gram: Complexes  # (K, K)
    targets: Floats  # (K,)
    inverse_snr: Floats  # (K,) 1/(P‖hₖ‖²), infinite for an all-zero user


class Workspace(NamedTuple):
    """Scratch for sets of up to M users, so that searches allocate once."""

    factor: Complexes  # (M, M) inverse Cholesky factor F of diag(x) + G: B = FᴴF
    inverse: Complexes  # (M, M) lower triangle of B
    system: Floats  # (M, M + 1) a linear system with its right side


@compiled
def geometry_of(channels: Complexes, targets: Floats, budget: float) -> Geometry:
    num_users = len(channels)
    geometry = empty_geometry(num_users, channels.shape[1])
    gather(geometry, channels, targets, budget, np.arange(num_users), num_users)
    return geometry


@compiled
def empty_geometry(num_users: int, num_antennas: int) -> Geometry:
    return Geometry(
        np.empty((num_users, num_antennas), np.complex128),
        np.empty((num_users, num_users), np.complex128),
        np.empty(num_users),
        np.empty(num_users),
    )


@compiled
def gather(
    geometry: Geometry, channels: Complexes, targets: Floats, budget: float, users: Ints, size: int
) -> None:
    """Fill the first `size` rows of `geometry` with those of `users`."""
    units, gram, gathered_targets, inverse_snr = geometry
    for row in range(size):
        user = users[row]
        gain = 0.0
        for antenna in range(channels.shape[1]):
            gain += squared(channels[user, antenna])
        scale = 1 / np.sqrt(gain) if gain > 0 else 0.0
        for antenna in range(channels.shape[1]):
            units[row, antenna] = channels[user, antenna] * scale
        gathered_targets[row] = targets[user]
        inverse_snr[row] = 1 / (budget * gain)
        gram[row, row] = 1.0
        for other in range(row):
            product = 0j
            for antenna in range(channels.shape[1]):
                product += units[row, antenna] * units[other, antenna].conjugate()
            gram[row, other] = product
            gram[other, row] = product.conjugate()


@compiled
def workspace_for(size: int) -> Workspace:
    return Workspace(
        np.empty((size, size), np.complex128),
        np.empty((size, size), np.complex128),
        np.empty((size, size + 1)),
    )


@compiled
def list_users(mask: Bools, users: Ints) -> int:
    """Write the indices of `mask` to the front of `users`, and return how many."""
    size = 0
    for user in range(len(mask)):
        if mask[user]:
            users[size] = user
            size += 1
    return size


@compiled
def cold_load(geometry: Geometry, users: Ints, size: int, x: Floats, work: Workspace) -> float:
    """`settle` exactly, with no earlier solution to start from."""
    for row in range(size):
        x[row] = 1 / geometry.targets[users[row]]
    return settle(geometry, users, size, x, work, EXACT)


@compiled
def settle(
    geometry: Geometry, users: Ints, size: int, x: Floats, work: Workspace, tolerance: float
) -> float:
    """The load of `users[:size]`, or infinity if they do not fit.

    `x` starts at 1/γ, or at a subset's solution, and is updated in place. A loose `tolerance`
    gives a lower bound. `work` keeps the factor and inverse of the last iterate but one.
    """
    targets, inverse_snr = geometry.targets, geometry.inverse_snr
    inverse, system = work.inverse, work.system
    dimensions = 0.0
    for row in range(size):
        dimensions += targets[users[row]] / (1 + targets[users[row]])
    if dimensions >= geometry.units.shape[1]:
        return np.inf
    settled = size == 0
    for _ in range(500):
        load = 0.0
        for row in range(size):
            load += inverse_snr[users[row]] / x[row]
        if not load <= FULL_LOAD:
            break
        if settled:
            return load
        if not invert(geometry.gram, users, size, x, work.factor, inverse):
            break
        for row in range(size):
            reciprocal = 1 / inverse[row, row].real
            for column in range(size):
                entry = inverse[max(row, column), min(row, column)]
                system[row, column] = -squared(entry) * reciprocal * reciprocal
            system[row, row] = targets[users[row]]
            system[row, size] = (1 + targets[users[row]]) * x[row] - reciprocal
        if not solve_m_matrix(system, size):
            break
        settled = True
        for row in range(size):
            step = system[row, size]
            x[row] -= step
            residue = x[row] * targets[users[row]]
            if not residue > _LEAST_RESIDUE:
                return np.inf
            if step > x[row] * (tolerance + 1e-15 / residue):
                settled = False
    return np.inf


@compiled
def residue_of(gram: Complexes, users: Ints, size: int, factor: Complexes, newcomer: int) -> float:
    """q = uᴴ Σ⁻¹ u in (0, 1]: the part of a newcomer's gain that the settled set leaves."""
    residue = 1.0
    for row in range(size):
        projection = 0j
        for column in range(row + 1):
            projection += factor[row, column] * gram[users[column], newcomer]
        residue -= squared(projection)
    return max(residue, _LEAST_RESIDUE)


@compiled
def add_filters(
    geometry: Geometry, work: Workspace, users: Ints, size: int, beams: Complexes
) -> None:
    """Add the MMSE filters UᴴB of the first `size` rows to the columns `users` of `beams`."""
    units, inverse = geometry.units, work.inverse
    for beam in range(size):
        for row in range(size):
            entry = inverse[row, beam] if row >= beam else inverse[beam, row].conjugate()
            for antenna in range(units.shape[1]):
                beams[antenna, users[beam]] += units[row, antenna].conjugate() * entry


@compiled
def solve_m_matrix(system: Floats, size: int) -> bool:
    """Solve in place, leaving the solution in column `size`. False if it is no M-matrix."""
    for pivot in range(size):
        if not system[pivot, pivot] > 0:
            return False
        system[pivot, pivot] = 1 / system[pivot, pivot]
        for row in range(pivot + 1, size):
            ratio = system[row, pivot] * system[pivot, pivot]
            for column in range(pivot + 1, size + 1):
                system[row, column] -= ratio * system[pivot, column]
    for row in range(size - 1, -1, -1):
        value = system[row, size]
        for column in range(row + 1, size):
            value -= system[row, column] * system[column, size]
        system[row, size] = value * system[row, row]
    return True


@compiled
def invert(
    gram: Complexes, users: Ints, size: int, x: Floats, factor: Complexes, inverse: Complexes
) -> bool:
    """Fill a `Workspace`'s factor and inverse for `x`. False if rounding makes that singular."""
    # LAPACK's call overhead alone is several times the whole of this at these sizes.
    for row in range(size):
        pivot = 1 + x[row]
        for column in range(row):
            factor[row, column] = 0
        for earlier in range(row):
            projection = 0j
            for column in range(earlier + 1):
                projection += factor[earlier, column] * gram[users[column], users[row]]
            pivot -= squared(projection)
            for column in range(earlier + 1):
                factor[row, column] -= projection.conjugate() * factor[earlier, column]
        if not pivot > 0:
            return False
        scale = 1 / np.sqrt(pivot)
        factor[row, row] = 1
        for column in range(row + 1):
            entry = factor[row, column]
            factor[row, column] = complex(entry.real * scale, entry.imag * scale)
    for row in range(size):
        for column in range(row + 1):
            total = 0j
            for inner in range(row, size):
                total += factor[inner, row].conjugate() * factor[inner, column]
            inverse[row, column] = total
    return True
