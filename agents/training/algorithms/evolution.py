"""Antithetic evolution strategies, for the network.

A station's choice changes what all others hear later, so no single step tells how good it was.
Whole episodes do. Each is played twice, on the same channels and packets, with the weights moved
by a random step and by its opposite. The weights then go the way that earned more.
"""

import numpy as np

from agents.stations.network import outputs_of, shares_of
from agents.training.algorithms.gradient_learner import Rollout
from agents.training.algorithms.network_learner import NetworkLearner
from urllc_env.arrays import Floats, Ints
from urllc_env.network.features import features_of
from urllc_env.network.source import NetworkSource

_STEP_SIZE = 0.2
"""The standard deviation of each weight's random step."""


class Evolution(NetworkLearner):
    """An update plays `num_envs` episodes, rounded down to whole pairs, and at least one pair."""

    def estimate_gradient(self) -> Rollout:
        source = self.next_source()
        pairs = max(1, self.num_envs // 2)
        weights = self.actor.arrays()
        directions = {
            name: self.rng.standard_normal((pairs, *weight.shape))
            for name, weight in weights.items()
        }
        moved = {
            name: weights[name] + _STEP_SIZE * np.concatenate([direction, -direction])
            for name, direction in directions.items()
        }
        returns, served = self._play_pairs(source, moved, pairs)
        leads = _shaped(returns[:pairs] - returns[pairs:])
        for name, parameter in self.actor.named_parameters():
            ascent = np.tensordot(leads, directions[name], axes=1)
            parameter.grad = self.as_tensor(-ascent)
        return Rollout(served, {"rollout/ep_rew_mean": returns.mean()})

    def _play_pairs(
        self, source: NetworkSource, weights: dict[str, Floats], pairs: int
    ) -> tuple[Floats, Ints]:
        """The return (2·pairs,) of each row of `weights`, and the users served in each step."""
        episodes = [source.draw(self.rng) for _ in range(pairs)]
        network = self.start(source, episodes + episodes)
        rule = self.actor.rule(source.scenario.cooperation)
        returns = np.zeros(2 * pairs)
        served = []
        for _ in range(self.slots):
            state = network.state()
            outputs = outputs_of(weights, features_of(state))
            rewards, counts = self.play(network, shares_of(rule, state, outputs))
            returns += rewards
            served.append(counts)
        return returns, np.concatenate(served)


def _shaped(leads: Floats) -> Floats:
    """With norm 1, or all 0. The root keeps one crowded drop from deciding the whole step."""
    roots = np.sign(leads) * np.sqrt(np.abs(leads))
    return np.asarray(roots / (np.linalg.norm(roots) + 1e-9))
