"""The one place that decides who is served."""

from collections.abc import Callable

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.physics.problem import ProblemBatch

SLACK = 1e-6
"""Relative tolerance on SINR targets and on the power budget."""

Rule = Callable[[ProblemBatch, Bools, Complexes], tuple[Bools, Floats, Floats]]
"""What `verify_batch` is. It knows nothing of how the beams were designed."""


def verify_batch(
    problems: ProblemBatch, claimed: Bools, beamformers: Complexes
) -> tuple[Bools, Floats, Floats]:
    """Whom of `claimed` (B, K) the `beamformers` (B, Nt, K) serve; SINRs (B, K); powers (B,)."""
    served, sinr, power = claimed.copy(), np.empty(claimed.shape), np.empty(len(claimed))
    channels, targets = problems.channels, problems.sinr_targets
    _verify_rows(channels, targets, problems.power, beamformers, served, sinr, power)
    return served, sinr, power


@compiled
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def verify_into(
    channels: Complexes,
    sinr_targets: Floats,
    budget: float,
    beamformers: Complexes,
    served: Bools,
    sinr: Floats,
) -> float:
    """Clear from `served` (K,) each user who misses the target, and everyone if over budget.

    Writes γₖ = |hₖwₖ|² / (1 + Σ_{l≠k} |hₖwₗ|²), the letter's (2), into `sinr` (K,) for the users
    claimed, from `channels` (K, Nt) and `beamformers` (Nt, K). Returns the total power.
    """
    num_users, num_antennas = channels.shape
    power = 0.0
    for user in range(num_users):
        sinr[user] = 1.0 if served[user] else 0.0  # holds noise plus interference at first
    for beam in range(num_users):
        beam_power = 0.0
        for antenna in range(num_antennas):
            beam_power += squared(beamformers[antenna, beam])
        power += beam_power
        if beam_power > 0:
            for user in range(num_users):
                if served[user] and user != beam:
                    sinr[user] += _received(channels, beamformers, user, beam)
    within_budget = power <= budget * (1 + SLACK)
    for user in range(num_users):
        if served[user]:
            sinr[user] = _received(channels, beamformers, user, user) / sinr[user]
            served[user] = within_budget and sinr[user] >= sinr_targets[user] * (1 - SLACK)
    return power


@compiled
def _verify_rows(
    channels: Complexes,
    targets: Floats,
    budget: float,
    beams: Complexes,
    served: Bools,
    sinr: Floats,
    power: Floats,
) -> None:
    for row in range(len(served)):
        power[row] = verify_into(
            channels[row], targets[row], budget, beams[row], served[row], sinr[row]
        )


@compiled
def _received(channels: Complexes, beamformers: Complexes, user: int, beam: int) -> float:
    amplitude = 0j
    for antenna in range(channels.shape[1]):
        amplitude += channels[user, antenna] * beamformers[antenna, beam]
    return squared(amplitude)
