"""The SCA check: the letter's convex approximation (12) with the user set fixed."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.errors import SolverFailure
from urllc_env.feasibility.sca.beams import balance, regularised_zero_forcing
from urllc_env.feasibility.sca.steps import max_min_step
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import squared
from urllc_env.physics.verifier import SLACK

_MOST_STEPS = 20_000
# Give up once this many more steps at the last step's pace would not close the gap. At high SNR,
# a set that nearly fills the antennas' dimensions can crawl for hundreds of steps and then succeed.
_PATIENCE = 10_000
# Well inside the verifier's slack, so that no set passes here which the exact check refuses.
_REACHED = 1 - SLACK / 100


def design(problems: ProblemBatch, masks: Bools, solver: str = "compiled") -> Complexes:
    """(B, Nt, K) full-power beamformers for `masks` (B, K), zero where SCA finds none."""
    channels, targets, budget = problems.channels, problems.sinr_targets, problems.power
    beams, left = problems.zero_beams(), np.empty(len(masks), np.int64)
    most_steps = _MOST_STEPS if solver == "compiled" else 0
    for row in left[: _ascend_all(channels, targets, budget, masks, most_steps, beams, left)]:
        mask, amplitude = masks[row], np.sqrt(budget)
        found = _ascend_with_cvxpy(channels[row, mask] * amplitude, targets[row, mask])
        if found is not None:
            beams[row][:, mask] = found * amplitude
    return beams


@compiled
def _ascend_all(
    channels: Complexes,
    targets: Floats,
    budget: float,
    masks: Bools,
    most_steps: int,
    beams: Complexes,
    left: Ints,
) -> int:
    """Raise each mask's worst SINR-to-target ratio until it reaches 1 or stalls.

    Lists in `left` the rows that are still undecided, and returns how many they are.
    """
    num_antennas, amplitude = channels.shape[2], np.sqrt(budget)
    users, num_left = np.empty(masks.shape[1], np.int64), 0
    for row in range(len(masks)):
        size = uplink.list_users(masks[row], users)
        if size == 0 or cannot_fit(channels[row], targets[row], budget, users[:size]):
            continue
        chosen, wanted = np.empty((size, num_antennas), np.complex128), np.empty(size)
        for user in range(size):
            wanted[user] = targets[row, users[user]]
            for antenna in range(num_antennas):
                chosen[user, antenna] = channels[row, users[user], antenna] * amplitude
        found, worst = start(chosen, wanted)
        before = -np.inf
        for _ in range(most_steps):
            if _is_decided(worst, before) or not max_min_step(chosen, wanted, found):
                break
            before, worst = worst, balance(chosen, wanted, found)
        if not _is_decided(worst, before):
            left[num_left] = row
            num_left += 1
        elif worst >= _REACHED:
            for user in range(size):
                for antenna in range(num_antennas):
                    beams[row, antenna, users[user]] = found[antenna, user] * amplitude
    return num_left


def _ascend_with_cvxpy(channels: Complexes, targets: Floats) -> Complexes | None:
    beams, worst = start(channels, targets)
    before = -np.inf
    for _ in range(_MOST_STEPS):
        if _is_decided(worst, before):
            return beams if worst >= _REACHED else None
        before, worst = worst, cvxpy_step(channels, targets, beams, worst)
    raise SolverFailure(f"the SCA check did not settle in {_MOST_STEPS} steps")


def cvxpy_step(channels: Complexes, targets: Floats, beams: Complexes, worst: float) -> float:
    """Overwrite `beams` (Nt, K), whose worst ratio is `worst`, with the next. Returns theirs."""
    from urllc_env.feasibility.sca import convex  # loads CVXPY

    if np.isnan(worst):
        raise SolverFailure("the SCA check overflowed; are channels over the noise amplitude?")
    step = convex.program_of_size(convex.MaxMinProgram, *channels.shape)
    step.model.expand_at(channels, targets, beams)
    beams[:] = step.model.solve(step.problem)
    return balance(channels, targets, beams)


@compiled
def cannot_fit(channels: Complexes, targets: Floats, budget: float, users: Ints) -> bool:
    """Necessary conditions in closed form: dimensions, and power without interference."""
    dimensions, power = 0.0, 0.0
    for user in users:
        dimensions += targets[user] / (1 + targets[user])
        power += targets[user] / _gain(channels[user])
    return dimensions >= channels.shape[1] or power > budget * (1 + SLACK)


@compiled
def start(channels: Complexes, targets: Floats) -> tuple[Complexes, float]:
    """Regularised zero-forcing (Nt, K) with exact power control, and its worst ratio."""
    load, loading = 0.0, np.empty(len(targets))
    for user in range(len(targets)):
        load += targets[user] / _gain(channels[user])
    for user in range(len(targets)):
        loading[user] = load / targets[user]
    beams = regularised_zero_forcing(channels, loading)
    return beams, balance(channels, targets, beams)


@compiled
def _is_decided(worst: float, before: float) -> bool:
    """False for NaN, so that a numerical failure never reads as "infeasible"."""
    return worst >= _REACHED or (worst - before) * _PATIENCE < 1 - worst


@compiled
def _gain(row: Complexes) -> float:
    gain = 0.0
    for entry in row:
        gain += squared(entry)
    return gain
