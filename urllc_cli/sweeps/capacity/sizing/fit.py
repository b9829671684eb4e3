"""Where the loss reaches a given level, from the trials around it.

Near that level, the logarithm of the loss is taken to be a straight line in the logarithm of the
quantity. The answer is the posterior of the crossing, with the slope unknown. So one trial, or
trials with no loss, still say where to look next.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, xlogy

from urllc_cli.sweeps.capacity.sizing.trials import Trial
from urllc_env.arrays import Floats

REACH = math.log(4)
"""The crossing is looked for up to this far beyond the trials."""
_SLOPES = np.geomspace(0.3, 150, 40)
"""From a loss that hardly depends on the quantity, to one that a single device more sets off."""
_USUAL_SLOPE, _SPREAD_OF_SLOPES = 4.0, 1.0
_PRIOR = _SLOPES * np.exp(-((np.log(_SLOPES / _USUAL_SLOPE) / _SPREAD_OF_SLOPES) ** 2) / 2)
"""Lognormal in the slope. The first factor makes it flat in the line's height, where one that is
flat in the crossing would favour shallow lines."""
_PLACES = 160
_NEGLIGIBLE = 1e-6
_ROUGHNESS, _BEND = 0.05, 0.25
"""A trial that is d decades from the level lies about `_ROUGHNESS` + `_BEND`·d² off the line, in
the natural logarithm of its loss."""
_COUNTS = np.geomspace(1e-2, 1e6, 400)
_LOWER_LIMITS = gammaincinv(_COUNTS, 0.025) / _COUNTS
_UPPER_LIMITS = gammaincinv(_COUNTS + 1, 0.975) / _COUNTS
"""Of Poisson counts, over the counts."""
_LIMIT_OF_NONE = -math.log(0.025)


class Crossing(NamedTuple):
    """In hardness. A limit is infinite where the trials do not enclose it."""

    value: float
    low: float
    high: float


def crossing(hardness: Sequence[float], trials: Sequence[Trial], level: float) -> Crossing:
    """Of the loss `level`, with its 95 % interval.

    Args:
        hardness: Of each trial: the logarithm of its quantity, with the sign that makes more worse.
    """
    at = np.array(hardness)
    ends = (at.min() - REACH, at.max() + REACH)
    losses = np.array([trial.loss for trial in trials]) / level
    exposures = np.array([_exposure(trial) for trial in trials]) * level
    coarse = np.linspace(*ends, _PLACES)
    density = _density(coarse, at, losses, exposures)
    likely = np.flatnonzero(density > _NEGLIGIBLE)
    first, last = max(likely[0] - 1, 0), min(likely[-1] + 1, _PLACES - 1)
    fine = np.linspace(coarse[first], coarse[last], _PLACES)
    so_far = np.cumsum(_density(fine, at, losses, exposures))
    value, low, high = np.interp([0.5, 0.025, 0.975], so_far / so_far[-1], fine).tolist()
    # A density that has not fallen off at an end would go on beyond it.
    is_open = density[[0, -1]] > 0.02
    return Crossing(value, -math.inf if is_open[0] else low, math.inf if is_open[1] else high)


def _exposure(trial: Trial) -> float:
    """The effort of a Poisson count that is about as certain as the `trial`.

    Bursts and bad drops make it less than the trial's own, and splitting makes it more. The lower
    limit reflects the spread that was seen and the upper one the worst case, so it lies between.
    """
    if math.isinf(trial.high):
        return 1 / max(trial.loss, 1 / trial.effort)
    if not trial.loss:
        return math.sqrt(trial.effort * _LIMIT_OF_NONE / trial.high)
    by_lower = np.interp(trial.low / trial.loss, _LOWER_LIMITS, _COUNTS)
    by_upper = np.interp(-trial.high / trial.loss, -_UPPER_LIMITS, _COUNTS)
    return math.sqrt(by_lower * by_upper) / trial.loss


def _density(crossings: Floats, at: Floats, losses: Floats, exposures: Floats) -> Floats:
    """(crossings,) at most 1. The others are (trials,), with the level as the unit of loss."""
    counts = losses * exposures

    def misfit(log_loss: Floats) -> Floats:
        """Half of Poisson's deviance."""
        excess = exposures * np.exp(log_loss) - counts
        return np.asarray(excess - counts * log_loss + xlogy(counts, losses))

    beyond = at - crossings[:, None, None]
    line = np.clip(_SLOPES[:, None] * beyond, -50, 50)
    decades = np.log10(np.where(losses > 0, losses, 1))
    trust = 1 / (1 + counts * (_ROUGHNESS + _BEND * decades**2) ** 2)
    # Far from the line or not, a trial must lie on the right side of the crossing.
    wrong_side = (beyond > 0) != (losses > 1)
    at_level = misfit(np.zeros(len(at))) / (1 + counts * _ROUGHNESS**2)
    total = np.maximum(trust * misfit(line), wrong_side * at_level).sum(axis=2)
    density = np.exp(total.min() - total) @ _PRIOR
    return np.asarray(density / density.max())
