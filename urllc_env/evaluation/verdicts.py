"""Whether a loss meets a target, decided while the run goes on.

Looking at a 95 % interval again and again would sooner or later give a wrong verdict. So a run
looks only when its size has doubled, and the looks share one allowance for error.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from urllc_env.evaluation.statistics import Estimate

MEETS, MISSES, UNDECIDED = "meets", "misses", "undecided"
LEAST_CLUSTERS = 20
"""To meet a target takes so many independent drops, or episodes of one site."""
_ERROR_EACH_WAY = 0.04
"""Over all looks. It is under 5 %, since the intervals are not exact."""
_MOST_DOUBLINGS = 30


def level_of_look(look: int) -> float:
    """The two-sided confidence at look 0, 1, 2, ... Their errors are 1/2, 1/6, 1/12, ... of all."""
    return 1 - 2 * _ERROR_EACH_WAY / ((look + 1) * (look + 2))


def verdicts(
    low: ArrayLike, high: ArrayLike, clusters: ArrayLike, target: float
) -> NDArray[np.str_]:
    """For each pair of limits at a look's level. A limit that does not exist is NaN."""
    meets = (np.asarray(high) <= target) & (np.asarray(clusters) >= LEAST_CLUSTERS)
    return np.where(meets, MEETS, np.where(np.asarray(low) > target, MISSES, UNDECIDED))


def verdict(loss: Estimate, clusters: int, target: float) -> str:
    if loss.low is None or loss.high is None:
        return UNDECIDED
    return str(verdicts(loss.low, loss.high, clusters, target))


def growth_to_decide(at_look: Callable[[int], Estimate], look: int, target: float) -> float | None:
    """By what factor the run must grow for a verdict, if the loss stays where it is.

    The part of an arm that comes from the spread falls with the root of the size, and the allowance
    for unseen losses with the size itself. None where the loss is the target, or has no interval.
    """
    for doublings in range(1, _MOST_DOUBLINGS):
        value, low, high = at_look(look + doublings)
        if low is None or high is None:
            return None
        growth = 2.0**doublings
        spread = (value - low) / math.sqrt(growth)
        allowance = max(high - 2 * value + low, 0) / growth
        if value + spread + allowance <= target or value - spread > target:
            return growth
    return None
