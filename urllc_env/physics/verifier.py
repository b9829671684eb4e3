"""The one place that decides who is served. It knows nothing of how the beams were designed."""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.physics.mean_error import mean_errors
from urllc_env.physics.packets import ERROR_PROB
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import beam_power, received

SLACK = 1e-6
"""Relative tolerance on SINR targets and on the power budget."""
ERROR_SLACK = 1e-4
"""On a mean error. It is about what `SLACK` in SINR amounts to."""


class Judgement(NamedTuple):
    served: Bools  # (N, K)
    sinr: Floats  # (N, K) on the channels as the base station knows them
    power: Floats  # (N,)
    error_probability: Floats | None = None  # (N, K) under estimation error


def verify_batch(problems: ProblemBatch, claimed: Bools, beamformers: Complexes) -> Judgement:
    """Whom of `claimed` (N, K) the `beamformers` (N, Nt, K) serve.

    A user whose channel is known must meet its SINR target. One whose channel is estimated must
    have a mean decoding error of at most its ε.
    """
    served, sinr, power = claimed.copy(), np.empty(claimed.shape), np.empty(len(claimed))
    channels, targets, variances = problems.channels, problems.sinr_targets, problems.error_variance
    _verify_rows(channels, targets, problems.power, beamformers, served, sinr, power)
    if variances is None:
        return Judgement(served, sinr, power)
    assert problems.packets is not None
    errors = mean_errors(channels, variances, problems.packets, beamformers, claimed)
    is_kept = claimed & (errors <= problems.packets[..., ERROR_PROB] * (1 + ERROR_SLACK))
    is_kept &= (power <= problems.power * (1 + SLACK))[:, None]
    return Judgement(np.where(variances > 0, is_kept, served), sinr, power, errors)


@compiled
def _verify_row(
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
    num_users = len(channels)
    power = 0.0
    for user in range(num_users):
        sinr[user] = 1.0 if served[user] else 0.0  # holds noise plus interference at first
    for beam in range(num_users):
        own_power = beam_power(beamformers, beam)
        power += own_power
        if own_power > 0:
            for user in range(num_users):
                if served[user] and user != beam:
                    sinr[user] += received(channels, beamformers, user, beam)
    within_budget = power <= budget * (1 + SLACK)
    for user in range(num_users):
        if served[user]:
            sinr[user] = received(channels, beamformers, user, user) / sinr[user]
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
        power[row] = _verify_row(
            channels[row], targets[row], budget, beams[row], served[row], sinr[row]
        )
