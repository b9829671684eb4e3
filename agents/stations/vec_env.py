"""Networks as a `VecEnv` with a row for each station, so that all stations share one policy."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from urllc_env.envs.fronts.vector import split_rows
from urllc_env.envs.network_encoding import by_station, join_stations


class EachStation(VecEnvWrapper):
    """Each row observes its own users, and earns the mean over the stations of the reward."""

    def __init__(self, networks: VecEnv) -> None:
        simulator = networks.get_attr("simulator", 0)[0]
        self._stations, users, self._blocks, _ = simulator.episodes.size
        self._action_blocks = 1 if simulator.action == "weights" else self._blocks
        super().__init__(networks, *simulator.spaces_for(users))
        self.num_envs *= self._stations

    def reset(self) -> VecEnvObs:
        return self._parted(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(join_stations(actions, self._stations, self._action_blocks))

    def step_wait(self) -> VecEnvStepReturn:
        shown, rewards, ended, whole = self.venv.step_wait()
        infos = []
        for info in whole:
            own = [{"served": served} for served in info["served"].reshape(self._stations, -1)]
            if (last := info.get("terminal_observation")) is not None:
                one = (
                    {k: v[None] for k, v in last.items()} if isinstance(last, dict) else last[None]
                )
                for part, observation in zip(own, split_rows(self._parted(one)), strict=True):
                    part |= {"terminal_observation": observation, "episode": info["episode"]}
                    part["TimeLimit.truncated"] = True
            infos += own
        rewards = rewards.repeat(self._stations) / self._stations
        return self._parted(shown), rewards, ended.repeat(self._stations), infos

    def _parted(self, shown: Any) -> VecEnvObs:
        parted: VecEnvObs = by_station(shown, self._stations, self._blocks)
        return parted
