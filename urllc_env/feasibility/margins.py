"""Beams for estimated channels: each user gets the SINR margin that its own mean error needs.

Beams at full power equalise the users' SINR over target. The targets then move towards equal
slack in Q⁻¹(error), until every user keeps its promise or none does. This is no exact test.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.feasibility.max_min import may_fit
from urllc_env.physics.mean_error import mean_errors
from urllc_env.physics.packets import ERROR_PROB, log_sinr_at, score
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import gains_of

Equaliser = Callable[[Complexes, Floats, Bools, Complexes], Floats]
"""One of `max_min`'s."""
_MOST_ROUNDS = 10
# A set that falls this far short in `hopeful_view` is not worth its mean errors.
_LEAST_RATIO = 0.9


def hopeful_view(problems: ProblemBatch) -> ProblemBatch:
    """Problems with known channels, in which any two or more users who fit `problems` should fit.

    The mean leakage counts as noise, and each target has the margin that the user's own beam needs.
    """
    assert problems.error_variance is not None
    assert problems.packets is not None
    variances, error_prob = problems.error_variance, problems.packets[..., ERROR_PROB]
    # Only the others' beams leak, so a loose promise can stand less than the whole budget's worth.
    leakage = variances * problems.power * np.minimum(1, -np.log(error_prob) / 6)
    gains = gains_of(problems.channels)
    wobbles = np.sqrt(2 * variances / np.maximum(gains, np.maximum(variances, 1e-300)))
    targets = _raised(problems.sinr_targets, problems.packets, wobbles, -ndtri(error_prob))
    channels = problems.channels / np.sqrt(1 + leakage)[..., None]
    return ProblemBatch(channels, targets, problems.power)


def design(problems: ProblemBatch, masks: Bools, equalise: Equaliser) -> Complexes:
    """(N, Nt, K) full-power beamformers for `masks` (N, K), zero where none were found."""
    assert problems.error_variance is not None
    assert problems.packets is not None
    view, amplitude, found = hopeful_view(problems), np.sqrt(problems.power), problems.zero_beams()
    channels, targets = view.channels * amplitude, view.sinr_targets
    # A lone user meets no leakage, so the view is too strict for it.
    least = np.where(masks.sum(axis=1) == 1, 1e-30, _LEAST_RATIO)
    rows = np.flatnonzero(may_fit(channels, targets * least[:, None], masks))
    for turn in range(_MOST_ROUNDS):
        if not len(rows):
            break
        mask, packets, beams = masks[rows], problems.packets[rows], found[rows]
        ratios = equalise(channels[rows], targets[rows], mask, beams)
        beams *= amplitude
        wanted = mask & (ratios >= least[rows] * (turn == 0))[:, None]
        errors = mean_errors(
            problems.channels[rows], problems.error_variance[rows], packets, beams, wanted
        )
        scores = -ndtri(errors.clip(1e-300, 1 - 1e-12))
        slacks = scores + ndtri(packets[..., ERROR_PROB])
        is_kept = np.all((slacks >= 0) | ~mask, axis=1)
        found[rows[is_kept]] = beams[is_kept]
        targets[rows] = _towards_equal_slack(targets[rows], ratios, packets, scores, slacks, mask)
        rows = rows[~is_kept & np.any((slacks > 0) & mask, axis=1)]
    return found


@compiled
def _raised(targets: Floats, packets: Floats, wobbles: Floats, needed: Floats) -> Floats:
    """Targets that hold if ln γ is normal with the deviation `wobbles`. Its tail is heavier."""
    raised = targets.copy()
    for row, user in np.ndindex(len(targets), targets.shape[1]):
        packet, level = packets[row, user], math.log(targets[row, user])
        width = wobbles[row, user] * score(level, packet)[1]
        level = log_sinr_at(float(needed[row, user]) * math.sqrt(1 + width**2), packet, level)
        raised[row, user] = math.exp(level)
    return raised


@compiled
def _towards_equal_slack(
    targets: Floats, ratios: Floats, packets: Floats, scores: Floats, slacks: Floats, masks: Bools
) -> Floats:
    """A score is near 0 at the SINR that loses half the packets, which gives its slope in ln γ."""
    moved, slopes = targets.copy(), np.empty(targets.shape[1])
    for row in range(len(masks)):
        total, weight = 0.0, 0.0
        for user in np.flatnonzero(masks[row]):
            level = math.log(targets[row, user] * ratios[row])
            known, slope = score(level, packets[row, user])
            share = scores[row, user] / known if known > 1 else 1.0
            slopes[user] = slope * min(max(share, 0.15), 1.0)
            total, weight = total + slacks[row, user] / slopes[user], weight + 1 / slopes[user]
        for user in np.flatnonzero(masks[row]):
            move = min(max((total / weight - slacks[row, user]) / slopes[user], -1.0), 1.0)
            moved[row, user] *= ratios[row] * math.exp(move)
    return moved
