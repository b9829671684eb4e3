"""Schedulers over time. Each weights the users, and all share one decoder."""

from dataclasses import dataclass

import numpy as np

from baselines.decoder import heaviest_rows
from baselines.estimates.search import heaviest_verified
from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.envs.queues import TrafficState
from urllc_env.envs.rewards import fairness_weights
from urllc_env.feasibility.checkers import fill_rows
from urllc_env.physics.sinr import gains_of


def heaviest_sets(state: TrafficState, weights: Floats) -> Bools:
    """(B, K) the servable set of backlogged users with the largest sum of `weights` (B, K)."""
    problems = state.problems
    weights = np.where(state.backlog > 0, weights, 0.0)
    if problems.error_variance is not None:
        each = (heaviest_verified(problems.problem(row), w) for row, w in enumerate(weights))
        return np.array([schedule.mask for schedule in each])
    return heaviest_rows(problems, np.ascontiguousarray(weights, np.float64))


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
        """(B, K)."""
        weights: Floats = np.maximum(state.backlog, 1) ** float(self.backlog_power)
        weights *= float(self.urgency) ** -_slack(state)
        return weights * self.link_weights(state, state.problems.channels)

    def link_weights(self, state: TrafficState, channels: Complexes) -> Floats:
        """(B, K) the factors that do not depend on the queues, for `channels` (B, K, Nt)."""
        snr = np.maximum(state.problems.power * gains_of(channels), 1e-30)
        mean_snr = np.maximum(state.mean_snr, 1e-30)
        weights: Floats = (snr / mean_snr) ** self.fading_power * mean_snr**self.strength_power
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


def _slack(state: TrafficState) -> Floats:
    """(B, K) slots that each oldest packet has beyond the most urgent one of its episode."""
    left = np.where(state.backlog > 0, state.slots_left, state.queue.shape[2])
    return np.asarray(left - left.min(axis=1, keepdims=True), np.float64)
