"""The batched environments as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from urllc_env.arrays import Observation
from urllc_env.envs.fronts.vector import BatchedEnv, split_rows
from urllc_env.envs.starts import reset_options


def make_vec_env(env_id: str, num_envs: int, *, seed: int | None = None, **options: Any) -> VecEnv:
    """A monitored `VecEnv` over one batched environment. `options` go to the environment."""
    batched = gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **options)
    env = VecMonitor(BatchedVecEnv(cast(BatchedEnv, batched)))
    if seed is not None:
        env.seed(seed)
    return env


class BatchedVecEnv(VecEnv):
    """Restarts finished rows at once, leaving "terminal_observation" in their info."""

    def __init__(self, batched: BatchedEnv) -> None:
        self.batched = batched
        observations, actions = batched.single_observation_space, batched.single_action_space
        super().__init__(batched.num_envs, observations, actions)

    def reset(self) -> Observation:
        seed, problems = self._seeds[0], [options.get("problem") for options in self._options]
        self._reset_seeds()
        self._reset_options()
        return self.batched.reset(seed=seed, options={"problem": problems})[0]

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """For the next `reset`: one dict or one per row, which may hold a "problem"."""
        each = options if isinstance(options, list | tuple) else [options] * self.num_envs
        if len(each) != self.num_envs:
            raise ValueError(f"give one dict, or one per row ({self.num_envs}); got {len(each)}")
        self._options = [dict(reset_options(one, ("problem",))) for one in each]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, truncated, info = self.batched.step(self._actions)
        results = {key: value for key, value in info.items() if not key.startswith("_")}
        infos = split_rows(results | {"TimeLimit.truncated": truncated & ~terminated})
        ended = terminated | truncated
        if ended.any():
            last = split_rows(observation, ended)
            for row, terminal in zip(np.flatnonzero(ended), last, strict=True):
                infos[row]["terminal_observation"] = terminal
            observation, _ = self.batched.reset(options={"reset_mask": ended})
        return observation, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.batched.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return list(self.batched.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self.batched.read_rows(attr_name, self._get_indices(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self.batched.write_rows(attr_name, dict.fromkeys(self._get_indices(indices), value))
        self.render_mode = self.batched.render_mode

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return self.batched.call_rows(method_name, self._get_indices(indices), *args, **kwargs)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _get_indices(self, indices: VecEnvIndices) -> Sequence[int]:
        """As a list would take them: counted from the end if negative, and never out of range."""
        rows = range(self.num_envs)
        return rows if indices is None else [rows[row] for row in super()._get_indices(indices)]
