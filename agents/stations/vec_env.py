"""Networks as a `VecEnv` with a row for each station, so that all stations share one policy."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from urllc_env.envs.fronts.vector import split_rows
from urllc_env.envs.network_encoding import by_station, join_stations
from urllc_env.envs.parallel import as_one_row
from urllc_env.network.state import refuse_under_joint


class EachStation(VecEnvWrapper):
    """Each row observes its own users, and earns the mean over the stations of the reward."""

    def __init__(self, networks: VecEnv) -> None:
        simulator = networks.get_attr("simulator", 0)[0]
        refuse_under_joint(simulator.episodes.scenario.cooperation, "a policy for each station")
        self._stations, users_per_station, self._blocks, _ = simulator.episodes.size
        # Weights go user by user. Masks and powers go block by block.
        self._action_blocks = 1 if simulator.action == "weights" else self._blocks
        super().__init__(networks, *simulator.spaces_for(users_per_station))
        self.num_envs *= self._stations

    def reset(self) -> VecEnvObs:
        return self._by_station(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(join_stations(actions, self._stations, self._action_blocks))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return (
            self._by_station(observations),
            rewards.repeat(self._stations) / self._stations,
            dones.repeat(self._stations),
            [own for info in infos for own in self._station_infos(info)],
        )

    def _station_infos(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """Of one network's `info`, its weight, and what Stable-Baselines3 and the log read."""
        infos = [{"served": served} for served in info["served"].reshape(self._stations, -1)]
        if "start_weight" in info:
            for own in infos:
                own["start_weight"] = info["start_weight"]
        if "terminal_observation" in info:
            last = split_rows(self._by_station(as_one_row(info["terminal_observation"])))
            for own, observation in zip(infos, last, strict=True):
                own["terminal_observation"] = observation
                own["episode"] = info["episode"]
                own["TimeLimit.truncated"] = True
        return infos

    def _by_station(self, observations: Any) -> VecEnvObs:
        rows: VecEnvObs = by_station(observations, self._stations, self._blocks)
        return rows
