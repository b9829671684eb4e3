"""What SCA does with beams between its convex steps. Compiled."""

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.physics.sinr import beam_power, squared


@compiled
def users_of(
    channels: Complexes, targets: Floats, users: Ints, scale: float
) -> tuple[Complexes, Floats]:
    """The rows `users` of `channels` (K, Nt), times `scale`, and their `targets`."""
    chosen, wanted = np.empty((len(users), channels.shape[1]), np.complex128), np.empty(len(users))
    for row in range(len(users)):
        wanted[row] = targets[users[row]]
        for antenna in range(channels.shape[1]):
            chosen[row, antenna] = channels[users[row], antenna] * scale
    return chosen, wanted


@compiled
def place_beams(found: Complexes, users: Ints, scale: float, beams: Complexes) -> None:
    """Write the columns of `found`, times `scale`, to the columns `users` of `beams` (Nt, K)."""
    for antenna in range(len(beams)):
        for column in range(len(users)):
            beams[antenna, users[column]] = found[antenna, column] * scale


@compiled
def total_of(values: Floats) -> float:
    """NumPy's reductions take far longer to compile than a loop."""
    total = 0.0
    for value in values:
        total += value
    return total


@compiled
def signal_and_disturbance(channels: Complexes, beams: Complexes) -> tuple[Complexes, Floats]:
    """Each user's received amplitude hₖwₖ, and its interference plus noise φₖ: (K,) each."""
    received = np.dot(channels, beams)
    signal, phi = np.empty(len(channels), np.complex128), np.ones(len(channels))
    for user in range(len(channels)):
        signal[user] = received[user, user]
        for beam in range(len(channels)):
            if beam != user:
                phi[user] += squared(received[user, beam])
    return signal, phi


@compiled
def target_ratios(channels: Complexes, targets: Floats, beams: Complexes) -> Floats:
    """(K,) true SINR over target."""
    signal, ratios = signal_and_disturbance(channels, beams)
    for user in range(len(targets)):
        ratios[user] = squared(signal[user]) / (ratios[user] * targets[user])
    return ratios


@compiled
def regularised_zero_forcing(channels: Complexes, loading: Floats) -> Complexes:
    """(Nt, K) unit beams Uᴴ(UUᴴ + diag(loading))⁻¹ for the unit rows U of `channels`."""
    num_users, num_antennas = channels.shape
    geometry, work = uplink.geometry_of(channels, loading, 1.0), uplink.workspace_for(num_users)
    users, floor, x = np.arange(num_users), 1e-12, loading.copy()
    while floor < np.inf:
        for user in users:
            x[user] = max(x[user], floor)
        if uplink.invert(geometry.gram, users, num_users, x, work.factor, work.inverse):
            break
        floor *= 100  # rounding made dependent users' matrix singular
    beams = np.zeros((num_antennas, num_users), np.complex128)
    uplink.add_filters(geometry, work, users, num_users, beams)
    _set_powers(beams, np.ones(num_users))
    return beams


@compiled
def balance(channels: Complexes, targets: Floats, beams: Complexes) -> float:
    """Exact power control, in place: share the budget so that all ratios are equal. Returns it."""
    size = len(targets)
    powers = np.ones(size)
    _set_powers(beams, powers)
    received, coupling = np.dot(channels, beams), np.empty((size, size))
    # With Σp = 1 the noise is a sum over powers too, so the balance is a Perron vector.
    for user in range(size):
        need = targets[user] / squared(received[user, user])
        for beam in range(size):
            coupling[user, beam] = need * (1 + (beam != user) * squared(received[user, beam]))
    root = perron(coupling, powers)
    _set_powers(beams, powers)
    return 1 / root if np.isfinite(total_of(powers)) else np.nan


@compiled
def perron(matrix: Floats, vector: Floats) -> float:
    """Noda's iteration: turn positive `vector` into the Perron vector of sum 1.

    Returns max (Av)ₖ/vₖ, which falls to the root. Each system is an M-matrix, so entries far
    below the largest keep their digits.
    """
    size = len(vector)
    system = np.empty((size, size + 1))
    for row in range(size):
        system[row, size] = total_of(matrix[row])
    high = np.inf
    for _ in range(100):
        total = 0.0
        for row in range(size):
            total += system[row, size]
        for row in range(size):
            vector[row] = system[row, size] / total
        low, high = np.inf, 0.0
        for row in range(size):
            product = 0.0
            for column in range(size):
                product += matrix[row, column] * vector[column]
                system[row, column] = -matrix[row, column]
            low, high = min(low, product / vector[row]), max(high, product / vector[row])
        if not high - low > 1e-11 * high:
            break
        for row in range(size):
            system[row, row] += high * (1 + 1e-13)  # stays regular at the root itself
            system[row, size] = vector[row]
        if not uplink.solve_m_matrix(system, size):
            break
    return high


@compiled
def _set_powers(beams: Complexes, powers: Floats) -> None:
    for beam in range(len(powers)):
        scale = np.sqrt(powers[beam] / beam_power(beams, beam))
        for antenna in range(len(beams)):
            beams[antenna, beam] *= scale
