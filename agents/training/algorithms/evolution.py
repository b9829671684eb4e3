"""Antithetic evolution strategies, for the network.

A station's choice changes what all others hear later, so no single step tells how good it was.
Whole episodes do. Each is played twice, on the same channels and packets, with the weights moved
by a random step and by its opposite. The weights then go the way that earned more.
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

_STEP = 0.2


class Evolution(DirectGradient, A2C):
    """One step is one slot of one episode. An episode has `n_steps` slots."""

    def _learn(self, env: Any, callback: BaseCallback) -> bool:
        module: Any = self.policy.features_extractor.network
        source, pairs = env.episodes(self._rng), max(1, env.num_envs // 2)
        steps = {
            name: self._rng.standard_normal((pairs, *w.shape))
            for name, w in module.arrays().items()
        }
        weights = {
            name: w + _STEP * np.concatenate([steps[name], -steps[name]])
            for name, w in module.arrays().items()
        }
        network = Network(source, 2 * pairs, env.check)
        rule = module.rule(source.source.cooperation)
        network.start([source.draw(self._rng) for _ in range(pairs)] * 2)
        returns, served = np.zeros(2 * pairs), []
        for _ in range(self.n_steps):
            state = network.state()
            shifts = as_shifts(outputs_of(weights, features_of(state)))
            report, outcome = play_slot(network, rule.decide(state, shifts))
            returns += env.reward(outcome)
            served.append(report.served.sum(axis=1))
        # The root keeps one crowded drop from deciding the whole step.
        leads = returns[:pairs] - returns[pairs:]
        leads = np.sign(leads) * np.sqrt(np.abs(leads))
        leads /= np.linalg.norm(leads) + 1e-9
        gains = [
            (torch.as_tensor(np.tensordot(leads, steps[name], 1)).to(parameter) * parameter).sum()
            for name, parameter in module.named_parameters()
        ]
        self._loss = -torch.stack(gains).sum()
        self._entropy = 0 * self._loss
        self.logger.record_mean("rollout/ep_rew_mean", returns.mean())
        return self._count(callback, np.concatenate(served))
