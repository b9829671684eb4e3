"""The environments that runs train on, with the rewards and actions that suit learning."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from agents.environments import environment
from agents.stations.vec_env import EachStation
from agents.training.curricula import BandCurriculum, Mix, TrafficCurriculum
from agents.training.learner import Task
from agents.vec_env import make_vec_env
from urllc_env.arrays import Floats
from urllc_env.envs.rewards import Outcome, PacketsDelivered, fairness_weights, users_served
from urllc_env.feasibility.growth import MOST_LISTED_USERS, maximal_sets, subset_members

EnvBuilder = Callable[[Task], VecEnv]
_SPARE_POWER_BONUS = 0.5


def training_env(task: Task) -> VecEnv:
    """For the algorithms that learn by stepping an environment."""
    if task.config.is_stock:
        return stock_env(task)
    build: EnvBuilder = resolve_name(environment(task.config.env).training_env)
    return build(task)


def spaces_of(task: Task) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """Of observations and actions. On a curriculum, those of the default scenario."""
    scenario = None if isinstance(task.source, Mix) else task.source
    env = gym.make(environment(task.config.env).ids[-1], scenario=scenario, **task.options)
    return env.observation_space, env.action_space


def mask_env(task: Task) -> VecEnv:
    return _batched(task, infeasible=task.config.infeasible, reward=_mask_reward(task))


def sequential_env(task: Task) -> VecEnv:
    return _batched(task, reward=_added_and_spare_power)


def traffic_env(task: Task) -> VecEnv:
    require_known_channels(task)
    num_users = task.source.num_users
    if num_users > MOST_LISTED_USERS or isinstance(task.source, TrafficCurriculum):
        raise ValueError(
            f"{task.config.algo} on traffic lists all servable sets, so it takes one setting of up "
            f"to {MOST_LISTED_USERS} users; playout takes more"
        )
    return SetActions(_batched(task, reward=_MissesAvoided(task.config.fairness)), num_users)


def band_env(task: Task) -> VecEnv:
    if isinstance(task.source, BandCurriculum):
        raise ValueError("the sizes of curriculum-band vary, which needs algo 'dual'")
    return _batched(task, infeasible=task.config.infeasible)


def stock_env(task: Task) -> VecEnv:
    """The environment as any user has it. Over time, its reward counts misses."""
    config = task.config
    entry = environment(config.env)
    if isinstance(task.source, Mix):
        raise ValueError("a stock network takes one size, so it cannot train on this curriculum")
    options: dict[str, Any] = {"action": config.action, "observation": config.observation}
    if config.env == "traffic":
        options["reward"] = _MissesAvoided(config.fairness)
    elif config.env == "mask":
        options["reward"] = _mask_reward(task)
    if config.action == "mask" and "infeasible" in entry.settings:
        options["infeasible"] = config.infeasible
    env = _batched(task, **options)
    return EachStation(env) if entry.has_stations else env


def require_known_channels(task: Task) -> None:
    if task.source.has_error or task.options.get("pilot_period", 1) != 1:
        raise ValueError(
            "training on traffic needs known channels; the agent then also runs on estimates"
        )


def _batched(task: Task, **defaults: Any) -> VecEnv:
    """The run's own arguments of `gym.make` win over `defaults`."""
    config = task.config
    entry = environment(config.env)
    if config.action == "mask" or not entry.has_stations:  # a network's powers need no check
        defaults |= {"checker": config.checker, "solver": config.solver}
    options = defaults | task.options
    return make_vec_env(entry.ids[-1], config.count("num_envs"), scenario=task.source, **options)


def _mask_reward(task: Task) -> Callable[[Outcome], Floats]:
    return partial(_bold_count, task.config.boldness or 0, task.source.num_antennas)


def _bold_count(boldness: float, num_antennas: int, outcome: Outcome) -> Floats:
    count = users_served(outcome)
    rewards: Floats = count * (count / num_antennas) ** boldness
    return rewards


def _added_and_spare_power(outcome: Outcome) -> Floats:
    """Spare power at the end tells apart sets of one size, and is never worth a whole user."""
    spare = (1 - outcome.power_share) * outcome.terminated * outcome.feasible
    return outcome.feasible + _SPARE_POWER_BONUS * spare


class _MissesAvoided(PacketsDelivered):
    """Every packet is delivered or missed, and counting misses leaves out the arrivals' noise."""

    def __call__(self, outcome: Outcome) -> Floats:
        assert outcome.missed is not None
        assert outcome.miss_share is not None
        weights = fairness_weights(outcome.miss_share, self.fairness)
        rewards: Floats = -(weights * outcome.missed).sum(axis=1)
        return rewards


class SetActions(VecEnvWrapper):
    """Actions are indices of user sets, masked to the maximal servable sets of the backlog."""

    def __init__(self, env: VecEnv, num_users: int) -> None:
        super().__init__(env, action_space=spaces.Discrete(1 << num_users))
        self._num_users = num_users

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(subset_members(actions, self._num_users))

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()

    def has_attr(self, attr_name: str) -> bool:
        return attr_name == "action_masks" or self.venv.has_attr(attr_name)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            return self.venv.env_method(method_name, *args, indices=indices, **kwargs)
        state = self.venv.get_attr("simulator", 0)[0].state()
        slot = state.problems
        return list(maximal_sets(slot.channels, slot.sinr_targets, slot.power, state.backlog > 0))
