"""Schedulers over time. Each weights the users, and all share one decoder."""

from dataclasses import dataclass

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.decoding.weights import heaviest_masks
from urllc_env.envs.rewards import fairness_weights
from urllc_env.feasibility.checkers import fill_rows
from urllc_env.physics.sinr import gains_of
from urllc_env.simulation.queues import TrafficState


def heaviest_sets(state: TrafficState, weights: Floats) -> Bools:
    """(N, K) the servable set of backlogged users with the largest sum of `weights` (N, K)."""
    return heaviest_masks(state.problems, np.where(state.backlog > 0, weights, 0.0))


@dataclass(frozen=True)
class MaxWeight:
    """Weight = backlog^a × `urgency`^(−slots left) × (SNR / its mean)^b × (mean SNR)^c.

    The three powers are a, b and c. `benchmarks/tune_max_weight.py` found the defaults.
    """

    backlog_power: float = 0.0625
    urgency: float = 1.25
    fading_power: float = -0.1875
    strength_power: float = -0.25
    fairness: float = 0.0
    """Multiplies in the weights of the environment's fairness option."""

    def select(self, state: TrafficState) -> Bools:
        return heaviest_sets(state, self.weights(state))

    def weights(self, state: TrafficState) -> Floats:
        """(N, K)."""
        # Both take a few whole values, and looking a power up is several times faster.
        steps = np.arange(state.queue.shape[2] + 1.0)
        weights: Floats = (np.maximum(steps, 1) ** self.backlog_power)[state.backlog]
        weights *= (self.urgency**-steps)[_slack(state)]
        return weights * self.link_weights(state, state.problems.channels)

    def link_weights(self, state: TrafficState, channels: Complexes) -> Floats:
        """(N, K) the factors that do not depend on the queues, for `channels` (N, K, Nt)."""
        snr = np.maximum(state.problems.power * gains_of(channels), 1e-30)
        mean_snr = np.maximum(state.mean_snr, 1e-30)
        mean_power = self.strength_power - self.fading_power
        weights: Floats = np.exp(self.fading_power * np.log(snr) + mean_power * np.log(mean_snr))
        return weights * fairness_weights(state.miss_share, self.fairness)


class EarliestDeadlineFirst:
    """The most packets due now; among such sets, the most due next; and so on."""

    def select(self, state: TrafficState) -> Bools:
        # With a base above the number of users, no number of later packets outweighs one earlier.
        base = state.queue.shape[1] + 1.0
        return heaviest_sets(state, base ** -_slack(state).clip(max=8 / np.log10(base)))


class ProportionalFair:
    """Weight = 1 / packets delivered so far. A packet's size is fixed, so rate plays no part."""

    def select(self, state: TrafficState) -> Bools:
        return heaviest_sets(state, 1 / (1 + state.delivered))


class RoundRobin:
    """Users in order of time since their last service, where they fit."""

    def select(self, state: TrafficState) -> Bools:
        orders, waiting = np.argsort(-state.waited, axis=1, kind="stable"), state.backlog > 0
        return fill_rows(state.problems, [o[w[o]] for o, w in zip(orders, waiting, strict=True)])


def _slack(state: TrafficState) -> Ints:
    """(N, K) slots that each oldest packet has beyond the most urgent one of its episode."""
    return _beyond_least(state.slots_left, state.queue.shape[2])


@compiled
def _beyond_least(slots_left: Ints, when_empty: int) -> Ints:
    slack = np.empty_like(slots_left)
    for row in range(len(slack)):
        least = when_empty
        for user in range(slack.shape[1]):
            slack[row, user] = slots_left[row, user] if slots_left[row, user] else when_empty
            least = min(least, slack[row, user])
        for user in range(slack.shape[1]):
            slack[row, user] -= least
    return slack
