"""The SCA check: the letter's convex approximation (12) with the user set fixed."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.errors import SolverFailure
from urllc_env.feasibility.sca.beams import balance, place_beams, regularised_zero_forcing, users_of
from urllc_env.feasibility.sca.steps import max_min_step
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import row_gain
from urllc_env.physics.verifier import SLACK

_MOST_STEPS = 20_000
# Give up once this many more steps at the last step's pace would not close the gap. At high SNR,
# a set that nearly fills the antennas' dimensions can crawl for hundreds of steps and then succeed.
_PATIENCE = 10_000
# Well inside the verifier's slack, so that no set passes here which the exact check refuses.
_REACHED = 1 - SLACK / 100
_DECIDED = -1.0


def design(problems: ProblemBatch, masks: Bools, solver: str = "compiled") -> Complexes:
    """(N, Nt, K) full-power beamformers for `masks` (N, K), zero where SCA finds none."""
    channels, targets, budget = problems.channels, problems.sinr_targets, problems.power
    beams, worst = problems.zero_beams(), np.empty(len(masks))
    # Most masks are decided at the start, so the steps are compiled only once one is not.
    if not _start_all(channels, targets, budget, masks, beams, worst):
        return beams
    if solver == "compiled" and not _ascend_all(channels, targets, budget, masks, beams, worst):
        return beams
    for row in np.flatnonzero(worst != _DECIDED):
        mask, amplitude = masks[row], np.sqrt(budget)
        found = _ascend_with_cvxpy(channels[row, mask] * amplitude, targets[row, mask])
        beams[row][:, mask] = 0 if found is None else found * amplitude
    return beams


@compiled
def _start_all(
    channels: Complexes,
    targets: Floats,
    budget: float,
    masks: Bools,
    beams: Complexes,
    worst: Floats,
) -> int:
    """Fill `beams` where the start serves the mask, and return how many rows are undecided.

    Those get their starting beams for a budget of 1, and in `worst` (N,) their worst ratio.
    """
    users, left = np.empty(masks.shape[1], np.int64), 0
    for row in range(len(masks)):
        own, worst[row] = users[: uplink.list_users(masks[row], users)], _DECIDED
        if len(own) and not cannot_fit(channels[row], targets[row], budget, own):
            chosen, wanted = users_of(channels[row], targets[row], own, np.sqrt(budget))
            found, ratio = start(chosen, wanted)
            place_beams(found, own, np.sqrt(budget) if ratio >= _REACHED else 1.0, beams[row])
            if not ratio >= _REACHED:
                worst[row], left = ratio, left + 1
    return left


@compiled
def _ascend_all(
    channels: Complexes,
    targets: Floats,
    budget: float,
    masks: Bools,
    beams: Complexes,
    worst: Floats,
) -> int:
    """Raise each undecided mask's worst SINR-to-target ratio until it reaches 1 or stalls."""
    users, left = np.empty(masks.shape[1], np.int64), 0
    for row in range(len(masks)):
        if worst[row] == _DECIDED:
            continue
        own = users[: uplink.list_users(masks[row], users)]
        chosen, wanted = users_of(channels[row], targets[row], own, np.sqrt(budget))
        found = np.empty((channels.shape[2], len(own)), np.complex128)
        for antenna in range(len(found)):
            for user in range(len(own)):
                found[antenna, user] = beams[row, antenna, own[user]]
        before, ratio = -np.inf, worst[row]
        for _ in range(_MOST_STEPS):
            if _is_decided(ratio, before) or not max_min_step(chosen, wanted, found):
                break
            before, ratio = ratio, balance(chosen, wanted, found)
        if _is_decided(ratio, before):
            place_beams(found, own, np.sqrt(budget) * (ratio >= _REACHED), beams[row])
            worst[row] = _DECIDED
        else:
            left += 1
    return left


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
        power += targets[user] / row_gain(channels[user])
    return dimensions >= channels.shape[1] or power > budget * (1 + SLACK)


@compiled
def start(channels: Complexes, targets: Floats) -> tuple[Complexes, float]:
    """Regularised zero-forcing (Nt, K) with exact power control, and its worst ratio."""
    load, loading = 0.0, np.empty(len(targets))
    for user in range(len(targets)):
        load += targets[user] / row_gain(channels[user])
    for user in range(len(targets)):
        loading[user] = load / targets[user]
    beams = regularised_zero_forcing(channels, loading)
    return beams, balance(channels, targets, beams)


@compiled
def _is_decided(worst: float, before: float) -> bool:
    """False for NaN, so that a numerical failure never reads as "infeasible"."""
    return worst >= _REACHED or (worst - before) * _PATIENCE < 1 - worst
