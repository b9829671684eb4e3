"""The SCA check: the letter's convex approximation (12) with the user set fixed."""

import cvxpy as cp
import numpy as np

from urllc_env.arrays import Complexes, Floats
from urllc_env.feasibility import convex
from urllc_env.feasibility.errors import SolverFailure
from urllc_env.physics.verifier import SLACK

_MOST_STEPS = 500
# Give up once this many more steps at the last step's pace would not close the gap.
_PATIENCE = 100


class _MaxMinProgram:
    """Maximise the worst lower bound on SINR over target."""

    def __init__(self, num_users: int, num_antennas: int) -> None:
        self.model = convex.SinrModel(num_users, num_antennas)
        worst = cp.Variable()
        constraints = [*self.model.constraints, self.model.ratio_bound >= worst]
        self.program = cp.Problem(cp.Maximize(worst), constraints)


def serving_beams(channels: Complexes, targets: Floats, budget: float) -> Complexes | None:
    """Beamformers (Nt, K) that serve all K rows of `channels`, or None if SCA finds none."""
    scaled = channels * np.sqrt(budget)
    if _cannot_fit(scaled, targets):
        return None
    beams = ascend(scaled, targets)
    return None if beams is None else beams * float(np.sqrt(budget))


def ascend(channels: Complexes, targets: Floats) -> Complexes | None:
    """Raise the worst SINR-to-target ratio until it reaches 1 or stalls. The budget is 1."""
    shares = targets / (np.abs(channels) ** 2).sum(axis=1)
    start = convex.regularised_zero_forcing(channels, shares.sum() / targets)
    beams, worst = _balance(channels, targets, start)
    progress = np.inf
    for _ in range(_MOST_STEPS):
        if worst >= 1 - SLACK / 2:
            return beams
        if progress * _PATIENCE < 1 - worst:
            return None
        step = convex.program_of_size(_MaxMinProgram, *channels.shape)
        step.model.expand_at(channels, targets, beams)
        beams, improved = _balance(channels, targets, step.model.solve(step.program))
        progress, worst = improved - worst, improved
    raise SolverFailure(f"the SCA check did not settle in {_MOST_STEPS} steps")


def _cannot_fit(channels: Complexes, targets: Floats) -> bool:
    """Necessary conditions in closed form: dimensions, and power without interference."""
    if np.sum(targets / (1 + targets)) >= channels.shape[1]:
        return True
    gains = (np.abs(channels) ** 2).sum(axis=1)
    return bool(np.any(gains == 0) or np.sum(targets / gains) > 1 + SLACK)


def _balance(channels: Complexes, targets: Floats, beams: Complexes) -> tuple[Complexes, float]:
    """Exact power control: share the budget so that all ratios are equal. Returns the worst too."""
    directions = beams / np.linalg.norm(beams, axis=0)
    gains = np.abs(channels @ directions) ** 2
    needs = targets / gains.diagonal()
    np.fill_diagonal(gains, 0)
    # With Σp = 1 the noise is a sum over powers too, so the balance is a Perron vector.
    coupling = needs[:, None] * (gains + 1)
    values, vectors = np.linalg.eig(coupling)
    # One more product restores the digits of powers far below the largest.
    powers = coupling @ np.abs(vectors[:, np.argmax(values.real)])
    balanced = directions * np.sqrt(powers / powers.sum())
    return balanced, float(convex.target_ratios(channels, targets, balanced).min())
