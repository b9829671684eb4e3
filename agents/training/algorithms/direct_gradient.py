"""What the learners share that form their loss while acting, and so need no rollout buffer."""

from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor


class DirectGradient(OnPolicyAlgorithm):
    """A subclass's `_learn` sets the loss and the entropy, then calls `_act`.

    One that plays outside the `VecEnv` calls `_count` instead.
    """

    _loss: Tensor
    _entropy: Tensor

    def _setup_model(self) -> None:
        super()._setup_model()
        self._rng = np.random.default_rng(self.seed)

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        callback.on_rollout_start()
        return self._learn(env, callback)

    @abstractmethod
    def _learn(self, env: Any, callback: BaseCallback) -> bool: ...

    def _act(self, env: VecEnv, callback: BaseCallback, actions: np.ndarray) -> bool:
        observation: Any
        observation, _, dones, infos = env.step(actions)
        self._last_obs, self._last_episode_starts = observation, dones
        self.num_timesteps += env.num_envs
        self._update_info_buffer(infos, dones)
        callback.update_locals({"infos": infos, "dones": dones})
        return callback.on_step()

    def _count(self, callback: BaseCallback, served: np.ndarray) -> bool:
        """One step for each of `served`, the users that it served."""
        self.num_timesteps += len(served)
        infos = [{"feasible": True, "served": count} for count in served]
        callback.update_locals({"infos": infos, "dones": np.ones(len(served), np.bool_)})
        return callback.on_step()

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        self.policy.optimizer.zero_grad()
        (self._loss - self.ent_coef * self._entropy).backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
        self.policy.optimizer.step()
        self.logger.record("train/entropy_loss", -self._entropy.item())
