"""The environments that runs train on, with the rewards and actions that suit learning."""

from collections.abc import Callable
from functools import partial
from typing import Any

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
from agents.training.algorithms.playouts import MOST_USERS
from agents.training.config import TrainConfig
from agents.training.curricula import BandCurriculum, Mix, TrafficCurriculum
from agents.training.network_curriculum import NetworkCurriculum
from agents.vec_env import make_vec_env
from urllc_env.arrays import Floats
from urllc_env.envs.rewards import Outcome, PacketsDelivered, fairness_weights, users_served
from urllc_env.feasibility.checkers import Check
from urllc_env.feasibility.growth import MOST_LISTED_USERS, maximal_sets, subset_members
from urllc_env.instances.sources import ProblemSource
from urllc_env.network.source import NetworkSource
from urllc_env.simulation.cell import Cell
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.motion import part_traffic
from urllc_env.simulation.traffic import Traffic

EnvBuilder = Callable[[TrainConfig, ProblemSource, dict[str, Any]], VecEnv]
"""The dict holds the run's own arguments of `gym.make`, which win over the builder's."""
_SPARE_POWER_BONUS = 0.5


def mask_env(config: TrainConfig, source: ProblemSource, options: dict[str, Any]) -> VecEnv:
    reward = partial(_bold_count, config.boldness or 0, source.num_antennas)
    return _batched(config, source, {"infeasible": config.infeasible, "reward": reward} | options)


def sequential_env(config: TrainConfig, source: ProblemSource, options: dict[str, Any]) -> VecEnv:
    return _batched(config, source, {"reward": _added_and_spare_power} | options)


def traffic_env(config: TrainConfig, source: ProblemSource, options: dict[str, Any]) -> VecEnv:
    options = {"reward": _MissesAvoided(config.fairness)} | options
    if source.has_error or options.get("pilot_period", 1) != 1:
        raise ValueError(
            "training on traffic needs known channels; the agent then also runs on estimates"
        )
    if config.algo == "playout":
        if source.num_users > MOST_USERS or options.get("draw_errors"):
            raise ValueError(f"playouts take up to {MOST_USERS} users, and no drawn errors")
        return Playground(config, source, options)
    if source.num_users > MOST_LISTED_USERS or isinstance(source, TrafficCurriculum):
        raise ValueError(
            f"{config.algo} on traffic lists all servable sets, so it takes one setting of up to "
            f"{MOST_LISTED_USERS} users; playout takes more"
        )
    return SetActions(_batched(config, source, options), source.num_users)


def band_env(config: TrainConfig, source: ProblemSource, options: dict[str, Any]) -> VecEnv:
    if config.algo == "dual":
        return Playground(config, source, options)
    if isinstance(source, BandCurriculum):
        raise ValueError("the sizes of curriculum-band vary, which needs algo 'dual'")
    return _batched(config, source, {"infeasible": config.infeasible} | options)


def stock_env(config: TrainConfig, source: ProblemSource, options: dict[str, Any]) -> VecEnv:
    """The environment as any user has it. Over time, its reward counts misses."""
    if isinstance(source, Mix):
        raise ValueError("a stock network takes one size, so it cannot train on this curriculum")
    own: dict[str, Any] = {"action": config.action, "observation": config.observation}
    if config.env == "traffic":
        own["reward"] = _MissesAvoided(config.fairness)
    elif config.env == "mask":
        own["reward"] = partial(_bold_count, config.boldness or 0, source.num_antennas)
    if config.action == "mask" and "infeasible" in environment(config.env).settings:
        own["infeasible"] = config.infeasible
    env = _batched(config, source, own | options)
    return EachStation(env) if environment(config.env).has_stations else env


def _batched(config: TrainConfig, source: ProblemSource | None, options: dict[str, Any]) -> VecEnv:
    assert config.num_envs is not None
    entry, check = environment(config.env), {"checker": config.checker, "solver": config.solver}
    if config.action == "mask" or not entry.has_stations:
        options = check | options
    return make_vec_env(entry.ids[-1], config.num_envs, scenario=source, **options)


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


class Playground(VecEnvWrapper):
    """For learners that draw and play their own problems. It only lends them its spaces."""

    def __init__(self, config: TrainConfig, source: ProblemSource, options: dict[str, Any]) -> None:
        is_mixed = isinstance(source, TrafficCurriculum | BandCurriculum | NetworkCurriculum)
        super().__init__(_batched(config, None if is_mixed else source, options))
        self.source, self.is_mixed = source, is_mixed
        self.check, self.fairness = Check(config.checker, config.solver), config.fairness
        self._traffic = part_traffic({"scenario": source, **options})[0]

    def cell(self, rng: np.random.Generator, count: int) -> Cell:
        """`count` new episodes of one setting."""
        if isinstance(self.source, TrafficCurriculum):
            source = EpisodeSource(*self.source.setting(rng))
        else:
            source = EpisodeSource(self.source, Traffic(**self._traffic))
        cell = Cell(source, count)
        cell.start([source.draw(rng) for _ in range(count)])
        return cell

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()


class NetworkPlayground(Playground):
    def __init__(self, config: TrainConfig, source: ProblemSource, options: dict[str, Any]) -> None:
        super().__init__(config, source, options)
        simulator = self.get_attr("simulator", 0)[0]
        self._episodes: NetworkSource = simulator.episodes
        self.reward = simulator.reward

    def episodes(self, rng: np.random.Generator) -> NetworkSource:
        """Of one setting."""
        if isinstance(self.source, NetworkCurriculum):
            return self.source.episodes(rng)
        return self._episodes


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
