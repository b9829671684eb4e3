"""Schedulers over time. Each weights the users, and all share one decoder."""

from dataclasses import dataclass

import numpy as np

from baselines.decoder import heaviest_set
from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.envs.queues import TrafficState
from urllc_env.envs.rewards import fairness_weights
from urllc_env.feasibility.growth import fill_in_order
from urllc_env.feasibility.uplink import geometry_of


def heaviest_sets(state: TrafficState, weights: Floats) -> Bools:
    """(B, K) the servable set of backlogged users with the largest sum of `weights` (B, K)."""
    problems = state.problems
    weights = np.where(state.backlog > 0, weights, 0.0)
    return np.array([
        heaviest_set(geometry_of(channels, targets, problems.power), row)
        for channels, targets, row in zip(
            problems.channels, problems.sinr_targets, weights, strict=True
        )
    ])  # fmt: skip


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
        weights = np.maximum(state.backlog, 1) ** float(self.backlog_power)
        weights *= float(self.urgency) ** -_slack(state)
        return heaviest_sets(state, weights * self.link_weights(state, state.problems.channels))

    def link_weights(self, state: TrafficState, channels: Complexes) -> Floats:
        """(B, K) the factors that do not depend on the queues, for `channels` (B, K, Nt)."""
        snr = np.maximum(state.problems.power * (np.abs(channels) ** 2).sum(axis=2), 1e-30)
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
        problems, masks = state.problems, []
        for row, waiting in enumerate(state.backlog > 0):
            order = np.argsort(-state.waited[row], kind="stable")
            channels, targets = problems.channels[row], problems.sinr_targets[row]
            masks.append(fill_in_order(channels, targets, problems.power, order[waiting[order]]))
        return np.array(masks)


def _slack(state: TrafficState) -> Floats:
    """(B, K) slots that each oldest packet has beyond the most urgent one of its episode."""
    left = np.where(state.backlog > 0, state.slots_left, state.queue.shape[2])
    return np.asarray(left - left.min(axis=1, keepdims=True), np.float64)
