"""Which users can share one block of the joint array, and at what powers. Compiled.

A set is admitted if all its users are predicted to meet their SINR targets within every station's
budget. Powers count in one station's budget, as in `JointLinks`.
"""

import math
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.phy.clusters import JointLinks
from urllc_env.network.phy.joint_beams import balance, directions_at, equalised, highest_load
from urllc_env.network.phy.joint_directions import Coupling, coupling_of
from urllc_env.physics.sinr import row_gain

_INVOLVED = 0.45
"""A user may be turned away if it holds back the others by this share of the most that any does."""
_POWER_ITERATIONS = 6
_RECOVERED = 0.8
"""Before new directions are designed, users leave until this power of the shortfall is left. The
rest comes back with the antennas that they free."""


def coherence_of(phase_error_deg: float) -> float:
    """E[cos(φ₁ − φ₂)] for two stations' Gaussian phase errors."""
    return math.exp(-(math.radians(phase_error_deg) ** 2))


class Claims(NamedTuple):
    """(n,) each, of the users who ask for one block."""

    targets: Floats
    """Linear SINRs."""
    log_worth: Floats
    """Those with the least are the first to be turned away."""
    least_levels: Floats
    """Rather than turn a user away, all make do with this share of their targets."""


@compiled
def admit_shares(
    links: JointLinks, members: Ints, claims: Claims, coherence: float
) -> tuple[Ints, Floats]:
    """The entries of `members` (n,) that stay, and their powers for `action="power"`.

    A user who is alone stays, and gets what the budgets give.
    """
    kept = np.arange(len(members))
    powers = _first_powers(links, members, claims.targets)
    is_fitted = False
    while True:
        directions = directions_at(links, members[kept], powers)
        coupling = coupling_of(links, members[kept], directions, coherence)
        staying, powers = _thinned(coupling, claims, kept, powers, is_fitted)
        if is_fitted and len(staying) == len(kept):
            return kept, powers
        kept = staying
        # The directions follow the powers, so those of the first guess do not count.
        is_fitted = True


@compiled
def admit_mask(links: JointLinks, members: Ints, targets: Floats, coherence: float) -> Ints:
    """The entries of `members` (n,) that stay, if the block gets a mask's beams."""
    kept = np.arange(len(members))
    while len(kept):
        directions, powers = equalised(links, members[kept], targets[kept])
        coupling = coupling_of(links, members[kept], directions, coherence)
        needs = targets[kept] / coupling.signal
        if np.all(needs * _disturbances(coupling.leakage, powers) <= powers):
            break
        leaving = np.argmax(_blame(coupling.leakage, coupling.loads, needs, powers))
        kept = kept[kept != kept[leaving]]
    return kept


@compiled
def _first_powers(links: JointLinks, members: Ints, targets: Floats) -> Floats:
    """(n,) they rise with each target, and with the root of the path loss."""
    antennas = links.channels.shape[1] // links.variances.shape[1]
    powers = np.empty(len(members))
    for entry, link in enumerate(members):
        start = links.strongest[link] * antennas
        gain = 1e-30 + row_gain(links.channels[link, start : start + antennas])
        powers[entry] = targets[entry] / math.sqrt(gain)
    powers *= links.variances.shape[1] / powers.sum()
    return powers


@compiled
def _thinned(
    coupling: Coupling, claims: Claims, kept: Ints, powers: Floats, may_thin: bool
) -> tuple[Ints, Floats]:
    """Which of `kept` stay if the directions stay too, and their balanced powers."""
    leakage, loads = coupling.leakage, coupling.loads
    needs = claims.targets[kept] / coupling.signal
    first_level = level = balance(needs, leakage, loads, powers)
    while may_thin and level < 1 and len(kept) > 1:
        blame = _blame(leakage, loads, needs, powers)
        scores = np.log(blame) - claims.log_worth[kept]
        leaving = np.argmax(np.where(blame >= _INVOLVED * blame.max(), scores, -np.inf))
        goal = claims.least_levels[kept[leaving]]
        if level >= goal or level > goal * (first_level / goal) ** _RECOVERED:
            break
        others = np.flatnonzero(np.arange(len(kept)) != leaving)
        kept, needs, powers = kept[others], needs[others], powers[others]
        leakage = _columns(leakage[others], others)
        loads = _columns(loads, others)
        level = balance(needs, leakage, loads, powers)
    return kept, powers


@compiled
def _columns(matrix: Floats, columns: Ints) -> Floats:
    picked = np.empty((len(matrix), len(columns)))
    for row in range(len(matrix)):
        for place, column in enumerate(columns):
            picked[row, place] = matrix[row, column]
    return picked


@compiled
def _disturbances(leakage: Floats, powers: Floats) -> Floats:
    """(n,) noise and leakage."""
    heard = np.ones(len(powers))
    for user in range(len(powers)):
        for beam in range(len(powers)):
            heard[user] += leakage[user, beam] * powers[beam]
    return heard


@compiled
def _blame(leakage: Floats, loads: Floats, needs: Floats, powers: Floats) -> Floats:
    """(n,) how much the common level would rise if each user's target fell by a small share.

    That is the product of the two Perron vectors of `balance`'s matrix. `powers` is the right one.
    """
    _, busiest = highest_load(loads, powers)
    left = 1 / powers
    for _ in range(_POWER_ITERATIONS):
        product = np.zeros(len(powers))
        for user in range(len(powers)):
            weight = left[user] * needs[user]
            for beam in range(len(powers)):
                product[beam] += weight * (leakage[user, beam] + loads[busiest, beam])
        # The mean with the last vector keeps two strong interferers from taking turns.
        left = left / np.sum(left * powers) + product / np.sum(product * powers)
    return left * powers
