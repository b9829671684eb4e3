"""The network as a PettingZoo environment, with an agent per station."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from urllc_env.arrays import as_bounded
from urllc_env.envs.fronts.settings import FixedSettings
from urllc_env.envs.fronts.vector import split_rows
from urllc_env.envs.network import NetworkEnv
from urllc_env.envs.network_encoding import by_station, cut_by_station, join_stations
from urllc_env.envs.rewards import Outcome
from urllc_env.envs.station_spaces import StationMask, cut_observation, cut_space
from urllc_env.names import require_known
from urllc_env.network.simulation import as_action
from urllc_env.network.state import NetworkState, refuse_under_joint
from urllc_env.pictures import RENDER_METADATA

_USER_AXES = {"sinr": 1, "power": 1, "mask": 1, "beamformers": 2, "true_channels": 1}
"""In `info`. The other entries have users first, but for the one number "start_weight"."""
# The entries of the mask that `MultiBinary.sample` takes.
_FORCED_TO_ZERO = np.int8(0)
_FREE = np.int8(2)


class StationsEnv(FixedSettings, ParallelEnv):  # type: ignore[misc]
    """`NetworkEnv`, with each station's observation, action and info cut to its own K users.

    Args:
        scenario: As in `NetworkEnv`, whose other arguments it takes too. With a function for
            `observation`, that gets the whole `NetworkState`, and `observation_space` is the whole
            network's. The first axis of each array must go user by user, and is cut by station.
        reward_scope: "shared", where all get the network's reward, or "station", where each gets
            the reward of its own users' outcome.
        action_mask: Whether each station's `info` has "action_mask", (B·K,) as its action space's
            `sample` takes it. By default it has, if the action is a mask. TorchRL needs False.
    """

    metadata = {**RENDER_METADATA, "name": "urllc_network_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: Any = None,
        *,
        reward_scope: str = "shared",
        action_mask: bool | None = None,
        **options: Any,
    ) -> None:
        require_known("reward_scope", reward_scope, ("shared", "station"))
        self._shares_reward = reward_scope == "shared"
        self._env = NetworkEnv(scenario, **options)
        self._simulator = self._env.simulator
        refuse_under_joint(self._simulator.episodes.scenario.cooperation, "parallel_env")
        self._gives_action_mask = _gives_action_mask(action_mask, self._simulator.action)
        self._has_own_observation = callable(options.get("observation"))
        self.render_mode = self._env.render_mode

        stations, users_per_station, self._blocks, _ = self._simulator.episodes.size
        self.possible_agents = [f"station_{station}" for station in range(stations)]
        self.agents: list[str] = []
        self._users = {
            agent: slice(station * users_per_station, (station + 1) * users_per_station)
            for station, agent in enumerate(self.possible_agents)
        }
        self.observation_spaces = self._make_observation_spaces(users_per_station)
        self.action_spaces = {
            agent: self._make_action_space(users_per_station) for agent in self.possible_agents
        }
        self.state_space = spaces.flatten_space(self._env.observation_space)

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that `reset` seeds and draws episodes from."""
        return self._env.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._env.np_random = generator

    @property
    def action_mask(self) -> bool:
        """Whether each station's `info` has "action_mask"."""
        return self._gives_action_mask

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """It takes no `options`. PettingZoo's own tests pass some, so they cannot be refused."""
        if options:
            warnings.warn("reset options have no effect on a network", stacklevel=2)
        self._observation, info = self._env.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Observations, rewards, terminations, truncations and infos, each by station."""
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and after an episode has ended")
        self._observation, reward, _, truncated, info = self._env.step(self._joined(actions))
        if self._shares_reward:
            rewards = dict.fromkeys(self.agents, reward)
        else:
            rewards = {agent: self._own_reward(agent, info) for agent in self.agents}
        terminations = dict.fromkeys(self.agents, False)
        truncations = dict.fromkeys(self.agents, truncated)
        if truncated:
            self.agents = []
        return self._observations(), rewards, terminations, truncations, self._infos(info)

    def state(self) -> NDArray[np.float32]:
        """The whole network's observation, flattened, for a central critic."""
        self._simulator.require_started()
        return np.asarray(spaces.flatten(self._env.observation_space, self._observation))

    def network_state(self) -> NetworkState:
        """What a network scheduler's `select` takes, with N = 1."""
        return self._simulator.state()

    def render(self) -> Any:
        self._env.render_mode = self.render_mode
        return self._env.render()

    def _make_observation_spaces(self, users_per_station: int) -> dict[str, spaces.Space[Any]]:
        stations = len(self.possible_agents)
        if self._has_own_observation:
            parts = cut_space(self._env.observation_space, stations, stations * users_per_station)
        else:
            parts = [self._simulator.spaces_for(users_per_station)[0] for _ in range(stations)]
        return dict(zip(self.possible_agents, parts, strict=True))

    def _make_action_space(self, users_per_station: int) -> spaces.Space[Any]:
        if self._simulator.action == "mask":
            return StationMask(self._blocks * users_per_station)
        _, actions = self._simulator.spaces_for(users_per_station)
        return actions

    def _joined(self, actions: Mapping[str, Any]) -> NDArray[Any]:
        """The network's action, from each station's."""
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            raise ValueError(f"give a dict with one action for each of {', '.join(self.agents)}")
        parts = np.array([self._checked(agent, actions[agent]) for agent in self.agents])
        # Weights go user by user. Masks and powers go block by block.
        blocks = 1 if self._simulator.action == "weights" else self._blocks
        return join_stations(parts, len(parts), blocks).ravel()

    def _checked(self, agent: str, action: Any) -> NDArray[Any]:
        shape = self.action_spaces[agent].shape or ()
        try:
            if self._simulator.action == "weights":
                return as_bounded("weight", action, shape, -1)
            return as_action(action, shape, is_mask=self._simulator.action == "mask")
        except ValueError as error:
            raise ValueError(f"{agent}: {error}") from None

    def _observations(self) -> dict[str, Any]:
        whole = self._observation
        stations = len(self.possible_agents)
        if self._has_own_observation:
            parts = cut_observation(self._env.observation_space, whole, stations)
        else:
            parts = split_rows(by_station(as_one_row(whole), stations, self._blocks))
        return dict(zip(self.possible_agents, parts, strict=True))

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        infos = {agent: _info_of(users, info) for agent, users in self._users.items()}
        if self._gives_action_mask:
            is_open = cut_by_station(self._simulator.open_entries(), len(infos), self._blocks)
            masks = np.where(is_open, _FREE, _FORCED_TO_ZERO)
            for own, mask in zip(infos.values(), masks, strict=True):
                own["action_mask"] = mask
        return infos

    def _own_reward(self, agent: str, info: dict[str, Any]) -> float:
        whole = self._simulator.outcome
        assert whole.missed is not None
        assert whole.miss_share is not None
        users = self._users[agent]
        budget = self._blocks * self._simulator.problems.power
        chances = whole.loss_chances
        own = Outcome(
            served=whole.served[:, users],
            feasible=whole.feasible,
            sinr=whole.sinr[..., users],
            power_share=np.array([info["power"][:, users].sum() / budget]),
            terminated=whole.terminated,
            missed=whole.missed[:, users],
            miss_share=whole.miss_share[:, users],
            loss_chances=None if chances is None else lambda: chances()[:, users],
            start_weight=whole.start_weight,
        )
        return float(np.asarray(self._simulator.reward(own)).item())


def as_one_row(observation: Any) -> Any:
    """One network's observation, an array or a dict of them, as a batch with N = 1."""
    if isinstance(observation, dict):
        return {key: value[None] for key, value in observation.items()}
    return observation[None]


def _gives_action_mask(asked: bool | None, action: str) -> bool:
    if asked is None:
        return action == "mask"
    if not isinstance(asked, bool):
        raise ValueError(f"action_mask must be True or False, got {asked!r}")
    if asked and action != "mask":
        raise ValueError(f"action={action!r} has no action_mask; only a mask has")
    return asked


def _info_of(users: slice, info: dict[str, Any]) -> dict[str, Any]:
    own = {}
    for key, value in info.items():
        leading_axes = (slice(None),) * _USER_AXES.get(key, 0)
        own[key] = value if key == "start_weight" else value[*leading_axes, users]
    return own
