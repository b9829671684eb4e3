"""A multi-agent actor-critic, for the network.

Each waiting user's dials get their own noise in every slot. A critic that sees all stations says
how much better than expected the next slots went, and every user's noise is credited with that.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import BaseCallback

from agents.stations.network import as_shifts, outputs_of
from agents.training.algorithms.direct_gradient import DirectGradient
from urllc_env.envs.network import play_slot
from urllc_env.network.features import features_of
from urllc_env.network.simulation import Network

_NOISE = 0.6


class CentralActorCritic(DirectGradient, A2C):
    """One step is one slot of one episode. An episode has `n_steps` slots."""

    def _learn(self, env: Any, callback: BaseCallback) -> bool:
        holder: Any = self.policy.features_extractor
        source, weights = env.episodes(self._rng), holder.network.arrays()
        network = Network(source, env.num_envs, env.check)
        rule = holder.network.rule(source.source.cooperation)
        network.start([source.draw(self._rng) for _ in range(env.num_envs)])
        seen, noises, rewards, served = [], [], [], []
        for _ in range(self.n_steps):
            seen.append(features_of(state := network.state()))
            outputs = outputs_of(weights, seen[-1])
            noises.append(self._rng.standard_normal(outputs.shape, np.float32))
            shares = rule.decide(state, as_shifts(outputs + _NOISE * noises[-1]))
            report, outcome = play_slot(network, shares)
            rewards.append(env.reward(outcome))
            served.append(report.served.sum(axis=1))
        seen.append(features_of(network.state()))
        features, noise, earned = (
            torch.as_tensor(np.array(each, np.float32), device=self.device)
            for each in (seen, noises, rewards)
        )
        values = holder.critic(features)
        advantages = earned + self.gamma * values[1:].detach() - values[:-1].detach()
        for slot in reversed(range(self.n_steps - 1)):
            advantages[slot] += self.gamma * self.gae_lambda * advantages[slot + 1]
        errors = values[:-1] - (values[:-1].detach() + advantages)
        credits = (advantages - advantages.mean()) / (advantages.std() + 1e-6)
        pulls = (holder.network(features[:-1]) * noise).sum(dim=(2, 3))
        self._loss = errors.square().mean() - (credits * pulls).mean()
        self._entropy = 0 * self._loss
        self.logger.record_mean("rollout/ep_rew_mean", earned.sum(dim=0).mean().item())
        return self._count(callback, np.concatenate(served))
