"""What a user receives of each beam. Compiled."""

import numpy as np

from urllc_env.arrays import Complexes, Floats
from urllc_env.compiler import compiled


@compiled
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def received(channels: Complexes, beamformers: Complexes, user: int, beam: int) -> float:
    """|hₖwₗ|², from `channels` (K, Nt) and `beamformers` (Nt, K)."""
    amplitude = 0j
    for antenna in range(channels.shape[1]):
        amplitude += channels[user, antenna] * beamformers[antenna, beam]
    return squared(amplitude)


@compiled
def row_gain(row: Complexes) -> float:
    """‖h‖² of one user's channel (Nt,)."""
    gain = 0.0
    for entry in row:
        gain += squared(entry)
    return gain


@compiled
def beam_power(beamformers: Complexes, beam: int) -> float:
    power = 0.0
    for antenna in range(len(beamformers)):
        power += squared(beamformers[antenna, beam])
    return power


def gains_of(channels: Complexes) -> Floats:
    """(..., K) ‖hₖ‖², from (..., K, Nt)."""
    parts = np.ascontiguousarray(channels).view(np.float64)
    gains: Floats = np.einsum("...a,...a->...", parts, parts)
    return gains
