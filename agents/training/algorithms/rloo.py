"""REINFORCE with a leave-one-out baseline, for the mask environment.

A check costs a hundredth of a pass through the network. So each problem is tried with many
masks, and each mask is judged against the others on that same problem, with no critic.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import obs_as_tensor

from agents.training.algorithms.direct_gradient import DirectGradient

MASKS_PER_PROBLEM = 32


class RLOO(DirectGradient, A2C):
    """One step counts one problem, with all its masks."""

    def _learn(self, env: Any, callback: BaseCallback) -> bool:
        last: Any = self._last_obs
        policy: Any = self.policy
        choices = policy.get_distribution(obs_as_tensor(last, self.device)).distribution
        masks = choices.sample((MASKS_PER_PROBLEM,))
        actions = masks.cpu().numpy() > 0
        simulator = env.get_attr("simulator", 0)[0]
        # A step of the simulator scores a mask and leaves the problem in place.
        rewards = np.array([simulator.step(action).rewards for action in actions])
        leads = torch.as_tensor(rewards - rewards.mean(axis=0), device=self.device).float()
        leads *= MASKS_PER_PROBLEM / (MASKS_PER_PROBLEM - 1)
        self._loss = -(leads * choices.log_prob(masks).sum(dim=-1)).mean()
        self._entropy = choices.entropy().sum(dim=-1).mean()
        return self._act(env, callback, actions[0])
