"""What a step achieved, and the default rewards. A reward is any callable on an `Outcome`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Bools, Floats, Ints, as_floats
from urllc_env.compiler import compiled


@dataclass(slots=True, eq=False)
class Outcome:
    """One step of N environments. N is 1 in a single environment."""

    served: Bools
    """(N, K) the users served, as verified. In the sequential environment, so far."""
    feasible: Bools
    """(N,) whether the action could be served as it stood."""
    sinr: Floats
    """(N, K) linear, zero for users not served. On a network, (N, B, U) for all who are sent to."""
    power_share: Floats
    """(N,) power used over the budget."""
    terminated: Bools
    """(N,) whether the episode ends with this step."""
    missed: Ints | None = None
    """Over time only. (N, K) packets whose deadline passed in this slot."""
    miss_share: Floats | None = None
    """Over time only. (N, K) the share of each user's packets missed before this slot."""
    loss_chances: Callable[[], Floats] | None = None
    """On a network with the built-in link stage only. Call it for (N, U) `missed`, with each last
    try counted by its probability of failing. It is computed only then."""
    start_weight: Floats | None = None
    """On a network with `starts` only. (N,) the weight of the state that the episode began in."""


Reward = Callable[[Outcome], ArrayLike]
"""Returns (N,) rewards."""
NO_LOSS_CHANCES = "minus_expected_misses needs URLLC-Network-v0 with its built-in link stage"


def users_served(outcome: Outcome) -> Ints:
    return _count_rows(np.asarray(outcome.served))


@compiled
def _count_rows(masks: Bools) -> Ints:
    """NumPy's sum of booleans would take a tenth of a single environment's step."""
    counts = np.zeros(len(masks), np.int64)
    for row in range(len(masks)):
        for chosen in masks[row]:
            counts[row] += chosen
    return counts


def minus_misses(outcome: Outcome) -> Ints:
    """(N,) a reward over time: minus the packets whose deadline passed in this slot."""
    assert outcome.missed is not None
    misses: Ints = outcome.missed.sum(axis=1)
    return -misses


def minus_expected_misses(outcome: Outcome) -> Floats:
    """(N,) a network's smoother reward, with the mean of `minus_misses` under any policy.

    A packet that is sent in its last slot counts by its probability of failing there, given its
    true SINRs and that its earlier tries failed. Any other packet counts as 0 or 1.
    """
    if outcome.loss_chances is None:
        raise ValueError(NO_LOSS_CHANCES)
    losses: Floats = outcome.loss_chances().sum(axis=1)
    return -losses


def user_added(outcome: Outcome) -> Bools:
    return outcome.feasible


@dataclass(frozen=True)
class PacketsDelivered:
    """Packets delivered in time, each weighted by its user's `fairness_weights`."""

    fairness: float = 0.0

    def __post_init__(self) -> None:
        if np.ndim(self.fairness) or not 0 <= as_floats("fairness", self.fairness) < np.inf:
            raise ValueError(f"fairness must be at least 0 and finite, got {self.fairness}")

    def __call__(self, outcome: Outcome) -> Floats:
        assert outcome.miss_share is not None
        weights = fairness_weights(outcome.miss_share, self.fairness)
        rewards: Floats = (weights * outcome.served).sum(axis=1)
        return rewards


def fairness_weights(miss_share: Floats, fairness: float) -> Floats:
    """(N, K) weights 1 + fairness × share missed, scaled to mean 1 so that misses never pay."""
    weights = 1 + fairness * miss_share
    if fairness:
        weights /= weights.mean(axis=1, keepdims=True)
    return weights
