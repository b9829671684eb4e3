"""A multi-agent actor-critic, for the network.

Each waiting user's outputs get their own noise in every slot. A critic that sees all stations says
how much better than expected the next slots went, and every user's noise is credited with that.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor, nn

from agents.environments import environment
from agents.stations.critic import CentralCritic
from agents.stations.network import outputs_of, shares_of
from agents.training.algorithms.gradient_learner import Rollout
from agents.training.algorithms.network_learner import NetworkLearner
from urllc_env.arrays import Ints
from urllc_env.network.features import features_of

_EXPLORATION = 0.6
"""The standard deviation of the noise on each output."""


class _Episodes(NamedTuple):
    """N episodes of T slots."""

    features: Tensor  # (T + 1, N, U, F)
    noise: Tensor  # (T, N, U, outputs), standard normal
    rewards: Tensor  # (T, N)
    served: Ints  # (T·N,)


class CentralActorCritic(NetworkLearner):
    def build_networks(self) -> nn.ModuleDict:
        networks = super().build_networks()
        self._critic = networks["critic"] = CentralCritic()
        return networks

    def estimate_gradient(self) -> Rollout:
        episodes = self._play_with_noise()
        values = self._critic(episodes.features)
        advantages = _advantages(episodes.rewards, values.detach())
        value_targets = values[:-1].detach() + advantages
        value_loss = (values[:-1] - value_targets).square().mean()
        # Up to a factor, this has the gradient of the noisy outputs' log probability.
        along_noise = (self.actor(episodes.features[:-1]) * episodes.noise).sum(dim=(2, 3))
        policy_loss = -(_standardised(advantages) * along_noise).mean()
        (value_loss + policy_loss).backward()
        curves = {
            "rollout/ep_rew_mean": episodes.rewards.sum(dim=0).mean().item(),
            "train/value_loss": value_loss.item(),
        }
        return Rollout(episodes.served, curves)

    def _play_with_noise(self) -> _Episodes:
        source = self.next_source()
        network = self.start(source, [source.draw(self.rng) for _ in range(self.num_envs)])
        rule = self.actor.rule(source.scenario.cooperation)
        weights = self.actor.arrays()
        features, noises, rewards, served = [], [], [], []
        for _ in range(self.slots):
            state = network.state()
            features.append(features_of(state))
            outputs = outputs_of(weights, features[-1])
            noise = self.rng.standard_normal(outputs.shape, np.float32)
            shares = shares_of(rule, state, outputs + _EXPLORATION * noise)
            earned, counts = self.play(network, shares)
            noises.append(noise)
            rewards.append(earned)
            served.append(counts)
        features.append(features_of(network.state()))
        return _Episodes(
            features=self.as_tensor(features),
            noise=self.as_tensor(noises),
            rewards=self.as_tensor(rewards),
            served=np.concatenate(served),
        )


def _advantages(rewards: Tensor, values: Tensor) -> Tensor:
    """(T, N) generalised advantage estimates, from `rewards` (T, N) and `values` (T + 1, N)."""
    entry = environment("network")
    advantages = rewards + entry.discount * values[1:] - values[:-1]
    for slot in reversed(range(len(rewards) - 1)):
        advantages[slot] += entry.discount * entry.gae_lambda * advantages[slot + 1]
    return advantages


def _standardised(advantages: Tensor) -> Tensor:
    """With mean 0 and variance 1. A single value has no variance, and stays as it is."""
    if advantages.numel() == 1:
        return advantages
    return (advantages - advantages.mean()) / (advantages.std() + 1e-6)
