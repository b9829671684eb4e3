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
from urllc_env.envs.network_encoding import (
    by_station,
    cut_by_station,
    join_stations,
)
from urllc_env.envs.rewards import Outcome
from urllc_env.names import require_known
from urllc_env.network.simulation import as_action
from urllc_env.network.state import NetworkState
from urllc_env.pictures import RENDER_METADATA

_USER_AXES = {"sinr": 1, "power": 1, "mask": 1, "beamformers": 2, "true_channels": 1}
"""In `info`. The other entries have users first."""


class StationsEnv(FixedSettings, ParallelEnv):  # type: ignore[misc]
    """`NetworkEnv`, with each station's observation, action and info cut to its own K users.

    `reward_scope` is "shared", where all get the network's reward, or "station", where each gets
    the reward of its own users' outcome. `state()` is the whole observation, flattened.
    """

    metadata = {**RENDER_METADATA, "name": "urllc_network_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self, scenario: Any = None, *, reward_scope: str = "shared", **options: Any
    ) -> None:
        require_known("reward_scope", reward_scope, ("shared", "station"))
        self._env, self._is_shared = NetworkEnv(scenario, **options), reward_scope == "shared"
        self._simulator = simulator = self._env.simulator
        self.render_mode = self._env.render_mode
        stations, users, self._blocks, _ = simulator.episodes.size
        self.possible_agents, self.agents = [f"station_{s}" for s in range(stations)], list[str]()
        self._users = {
            a: slice(s * users, (s + 1) * users) for s, a in enumerate(self.possible_agents)
        }
        pairs = {agent: simulator.spaces_for(users) for agent in self.possible_agents}
        self.observation_spaces = {agent: pair[0] for agent, pair in pairs.items()}
        self.action_spaces = {agent: pair[1] for agent, pair in pairs.items()}
        self.state_space = spaces.flatten_space(self._env.observation_space)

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
        self._shown, info = self._env.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and after an episode has ended")
        self._shown, reward, _, truncated, info = self._env.step(self._joined(actions))
        agents, self.agents = self.agents, [] if truncated else self.agents
        rewards = {a: reward if self._is_shared else self._own_reward(a, info) for a in agents}
        ends = (dict.fromkeys(agents, flag) for flag in (False, truncated))
        return self._observations(), rewards, *ends, self._infos(info)

    def state(self) -> NDArray[np.float32]:
        """For a central critic. It holds what all stations know together, and no more."""
        self._simulator.require_started()
        return np.asarray(spaces.flatten(self._env.observation_space, self._shown))

    def network_state(self) -> NetworkState:
        """What a network scheduler's `select` takes, with N = 1."""
        return self._simulator.state()

    def render(self) -> Any:
        self._env.render_mode = self.render_mode
        return self._env.render()

    def _joined(self, actions: Mapping[str, Any]) -> NDArray[Any]:
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            raise ValueError(f"give a dict with one action for each of {', '.join(self.agents)}")
        parts, form = [], self._simulator.action
        for agent in self.agents:
            try:
                action, shape = actions[agent], self.action_spaces[agent].shape or ()
                if form == "weights":
                    parts.append(as_bounded("weight", action, shape, -1))
                else:
                    parts.append(as_action(action, shape, is_mask=form == "mask"))
            except ValueError as error:
                raise ValueError(f"{agent}: {error}") from None
        blocks = 1 if form == "weights" else self._blocks
        return join_stations(np.array(parts), len(parts), blocks).ravel()

    def _observations(self) -> dict[str, Any]:
        agents, shown = self.possible_agents, self._shown
        rows = {k: v[None] for k, v in shown.items()} if isinstance(shown, dict) else shown[None]
        parts = split_rows(by_station(rows, len(agents), self._blocks))
        return dict(zip(agents, parts, strict=True))

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        infos = {
            agent: {
                key: value[(slice(None),) * _USER_AXES.get(key, 0) + (users,)]
                for key, value in info.items()
            }
            for agent, users in self._users.items()
        }
        if self._simulator.action == "mask":
            # As `MultiBinary.sample` takes it: 0 forces a 0, and 2 leaves the entry free.
            masks = cut_by_station(self._simulator.open_entries(), len(infos), self._blocks)
            for own, mask in zip(infos.values(), 2 * masks.astype(np.int8), strict=True):
                own["action_mask"] = mask
        return infos

    def _own_reward(self, agent: str, info: dict[str, Any]) -> float:
        whole, users = self._simulator.outcome, self._users[agent]
        assert whole.missed is not None
        assert whole.miss_share is not None
        spent = info["power"][:, users].sum() / (self._blocks * self._simulator.problems.power)
        own = Outcome(
            whole.served[:, users], whole.feasible, whole.sinr[..., users], np.array([spent]),
            whole.terminated, whole.missed[:, users], whole.miss_share[:, users],
        )  # fmt: skip
        return float(np.asarray(self._simulator.reward(own)).item())
