"""The beams that raise a set's worst SINR-to-target ratio most, by either check's method.

Channels are scaled so that the budget is 1. Each function overwrites the masked columns of `beams`
(N, Nt, K), and returns the ratios (N,).
"""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.feasibility.sca.beams import (
    balance,
    perron,
    place_beams,
    regularised_zero_forcing,
    users_of,
)
from urllc_env.feasibility.sca.check import cannot_fit, cvxpy_step, start
from urllc_env.feasibility.sca.steps import max_min_step
from urllc_env.physics.sinr import beam_power, row_gain, squared

_MOST_STEPS = 300
_SETTLED = 2e-4


def by_duality(channels: Complexes, targets: Floats, masks: Bools, beams: Complexes) -> Floats:
    return _equalise(channels, targets, masks, beams, False)


def by_sca(
    channels: Complexes, targets: Floats, masks: Bools, beams: Complexes, solver: str = "compiled"
) -> Floats:
    ratios = np.full(len(masks), np.nan)
    if solver == "compiled":
        ratios = _equalise(channels, targets, masks, beams, True)
    for row in np.flatnonzero(np.isnan(ratios)):
        chosen, wanted = channels[row, masks[row]], targets[row, masks[row]]
        found, ratios[row] = start(chosen, wanted)
        for _ in range(_MOST_STEPS):
            before, ratios[row] = ratios[row], cvxpy_step(chosen, wanted, found, ratios[row])
            if ratios[row] < before * (1 + _SETTLED):
                break
        beams[row][:, masks[row]] = found
    return ratios


@compiled
def _equalise(
    channels: Complexes, targets: Floats, masks: Bools, beams: Complexes, uses_sca: bool
) -> Floats:
    """NaN where a convex step did not converge."""
    ratios = np.zeros(len(masks))
    for row in range(len(masks)):
        users = np.flatnonzero(masks[row])
        chosen, wanted = users_of(channels[row], targets[row], users, 1.0)
        found, ratios[row] = _ascend(chosen, wanted) if uses_sca else _alternate(chosen, wanted)
        place_beams(found, users, 1.0, beams[row])
    return ratios


@compiled
def _ascend(channels: Complexes, targets: Floats) -> tuple[Complexes, float]:
    beams, ratio = start(channels, targets)
    for _ in range(_MOST_STEPS if len(targets) > 1 else 0):
        if not max_min_step(channels, targets, beams):
            return beams, np.nan
        before, ratio = ratio, balance(channels, targets, beams)
        if ratio < before * (1 + _SETTLED):
            break
    return beams, ratio


@compiled
def _alternate(channels: Complexes, targets: Floats) -> tuple[Complexes, float]:
    """The dual uplink's powers and its MMSE filters in turn, which settle in a few rounds."""
    size = len(targets)
    beams, ratio = start(channels, targets)
    powers, loading, coupling = np.empty(size), np.empty(size), np.empty((size, size))
    for _ in range(_MOST_STEPS if size > 1 else 0):
        received = np.dot(channels, beams)
        for beam in range(size):
            norm = beam_power(beams, beam)
            need = targets[beam] / squared(received[beam, beam])
            for user in range(size):
                coupling[beam, user] = need * (
                    norm + (user != beam) * squared(received[user, beam])
                )
        perron(coupling, powers)
        for user in range(size):
            loading[user] = 1 / (powers[user] * row_gain(channels[user]))
        beams = regularised_zero_forcing(channels, loading)
        before, ratio = ratio, balance(channels, targets, beams)
        if not ratio > before * (1 + _SETTLED):
            break
    return beams, ratio


@compiled
def may_fit(channels: Complexes, targets: Floats, masks: Bools) -> Bools:
    """(N,) whether each mask is not empty, and passes the conditions that need no beams."""
    passes = np.zeros(len(masks), np.bool_)
    for row in range(len(masks)):
        users = np.flatnonzero(masks[row])
        passes[row] = len(users) > 0 and not cannot_fit(channels[row], targets[row], 1.0, users)
    return passes
