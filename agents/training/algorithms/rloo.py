"""REINFORCE with a leave-one-out baseline, for the mask environment.

A check costs a hundredth of a pass through the network. So each problem is tried with many
masks, and each mask is judged against the others on that same problem, with no critic.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import obs_as_tensor

from agents.network_scorers import scorer_of
from agents.scorer import Scorer
from agents.training.algorithms.gradient_learner import GradientLearner, Rollout
from agents.training.algorithms.stock import untrained_policy
from agents.training.envs import training_env
from agents.training.learner import Task

MASKS_PER_PROBLEM = 32


class RLOO(GradientLearner):
    """One step counts one problem, with all its masks."""

    networks: ActorCriticPolicy

    def __init__(self, task: Task) -> None:
        self._env = training_env(task)
        super().__init__(task)
        self._env.seed(task.seed)
        self._observations: Any = self._env.reset()

    def build_networks(self) -> ActorCriticPolicy:
        return untrained_policy(self.task, self._env.observation_space, self._env.action_space)

    def scorer(self) -> Scorer:
        return scorer_of(self.networks)

    def estimate_gradient(self) -> Rollout:
        observations = obs_as_tensor(self._observations, self.device)
        choices: Any = self.networks.get_distribution(observations).distribution
        masks = choices.sample((MASKS_PER_PROBLEM,))
        actions = masks.cpu().numpy() > 0
        simulator = self._env.get_attr("simulator", 0)[0]
        # A step of the simulator scores a mask and leaves the problem in place.
        rewards = np.array([simulator.step(action).rewards for action in actions])
        leads = self.as_tensor(rewards - rewards.mean(axis=0))
        leads *= MASKS_PER_PROBLEM / (MASKS_PER_PROBLEM - 1)  # over the mean of the others
        loss = -(leads * choices.log_prob(masks).sum(dim=-1)).mean()
        curves = self.backward(loss, choices.entropy().sum(dim=-1).mean())

        self._observations, _, _, infos = self._env.step(actions[0])
        return Rollout(
            served=np.array([info["served"].sum() for info in infos]),
            curves=curves | {"rollout/ep_rew_mean": rewards.mean(), "rollout/ep_len_mean": 1.0},
            feasible=[info["feasible"] for info in infos],
        )
