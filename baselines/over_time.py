"""Schedulers over time. Each weights the users, and all share one decoder."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from baselines.tuning.parameters import Parameter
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
    """A user's weight is the product of one factor for each parameter.

    "Slots left" are its oldest packet's, and "fading" is its SNR over its mean SNR.
    """

    backlog_power: float = 0.0625
    urgency: float = 1.25
    """The factor is urgency^(−slots left)."""
    fading_power: float = -0.1875
    strength_power: float = -0.25
    """Of the mean SNR."""
    fairness: float = 0.0
    """Multiplies in the weights of the environment's fairness option."""
    _: KW_ONLY
    slots_power: float = 0.0
    target_power: float = 0.0
    """Of the SINR target."""
    pressure_power: float = 0.0
    """Of Σ 1/(slots left) over all the user's packets."""
    patience_power: float = 0.0
    """Added to `fading_power`, times 1 − 1/(slots left): a good moment counts if one can wait."""
    cost_weight: float = 0.0
    """The factor is exp(this × the share of the budget that the user needs alone)."""
    fresh_weight: float = 0.0
    """The factor is exp(this) if a packet has just arrived, which in a burst announces more."""

    tunable: ClassVar[dict[str, Parameter]] = {
        "urgency": Parameter(0.15, 0.2, 20, log=True),
        **dict.fromkeys(("fading_power", "strength_power", "target_power"), Parameter(0.12, -5, 5)),
        **dict.fromkeys(
            ("backlog_power", "slots_power", "pressure_power", "patience_power", "cost_weight"),
            Parameter(0.2, -5, 5),
        ),
        "fresh_weight": Parameter(0.06, -5, 5),
    }

    def select(self, state: TrafficState) -> Bools:
        return heaviest_sets(state, self.weights(state))

    def weights(self, state: TrafficState) -> Floats:
        """(N, K)."""
        # Both take a few whole values, and looking a power up is several times faster.
        steps = np.arange(state.queue.shape[2] + 1.0)
        weights: Floats = (np.maximum(steps, 1) ** self.backlog_power)[state.backlog]
        weights *= (self.urgency**-steps)[_slack(state)]
        weights *= self.link_weights(state, state.problems.channels)
        more = (
            self.slots_power,
            self.target_power,
            self.pressure_power,
            self.patience_power,
            self.cost_weight,
            self.fresh_weight,
        )
        if any(more):
            problems = state.problems
            is_fresh = np.zeros(weights.shape, np.bool_) | (state.quiet == 0)
            queue, powers = np.ascontiguousarray(state.queue), np.array(more, np.float64)
            _further_factors(
                weights,
                queue,
                is_fresh,
                problems.snr,
                state.mean_snr,
                problems.sinr_targets,
                powers,
            )
        return weights

    def link_weights(self, state: TrafficState, channels: Complexes) -> Floats:
        """(N, K) the factors that do not depend on the queues, for `channels` (N, K, Nt)."""
        snr = np.maximum(state.problems.power * gains_of(channels), 1e-30)
        mean_snr = np.maximum(state.mean_snr, 1e-30)
        mean_power = self.strength_power - self.fading_power
        weights: Floats = np.exp(self.fading_power * np.log(snr) + mean_power * np.log(mean_snr))
        return weights * fairness_weights(state.miss_share, self.fairness)


@dataclass(frozen=True)
class QueueMaxWeight(MaxWeight):
    """The usual form, on age and backlog alone."""

    urgency: float = 1.375
    fading_power: float = 0.0
    strength_power: float = 0.0

    tunable: ClassVar[dict[str, Parameter]] = {
        name: MaxWeight.tunable[name] for name in ("backlog_power", "urgency")
    }


class EqualWeights:
    """The agent's decoder with a constant in place of its network."""

    def select(self, state: TrafficState) -> Bools:
        return heaviest_sets(state, np.ones(state.mean_snr.shape))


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


@compiled
def _further_factors(
    weights: Floats,
    queue: Bools,
    is_fresh: Bools,
    snr: Floats,
    mean_snr: Floats,
    targets: Floats,
    powers: Floats,
) -> None:
    """Multiply in `MaxWeight`'s keyword parameters, which `powers` holds in order."""
    for row in range(len(queue)):
        for user in range(queue.shape[1]):
            pressure, left = 0.0, 0
            for slots in range(queue.shape[2], 0, -1):
                if queue[row, user, slots - 1]:
                    pressure, left = pressure + 1 / slots, slots
            if left and snr[row, user] > 0:
                fading = np.log(snr[row, user] / max(mean_snr[row, user], 1e-30))
                exponent = powers[0] * np.log(left) + powers[1] * np.log(targets[row, user])
                exponent += powers[2] * np.log(pressure) + powers[3] * fading * (1 - 1 / left)
                exponent += powers[4] * min(targets[row, user] / snr[row, user], 1.0)
                weights[row, user] *= np.exp(exponent + powers[5] * is_fresh[row, user])
