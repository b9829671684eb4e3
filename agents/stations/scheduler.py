"""`StationNetwork` as a scorer, as a scheduler, and inside a Stable-Baselines3 policy."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from agents.features import Tensors
from agents.schedulers import Learned
from agents.scorer import Scorer
from agents.stations.critic import CentralCritic
from agents.stations.network import COOPERATIONS, StationNetwork, as_shifts, outputs_of
from urllc_env.envs.features import network_features
from urllc_env.envs.network_encoding import (
    by_station,
    cut_by_station,
    encode_network,
    join_stations,
)
from urllc_env.envs.weights import shares_from_weights
from urllc_env.network.features import features_of
from urllc_env.network.state import NetworkState


class StationScorer(Scorer):
    """Reads a `NetworkState`, and not the environment's observations."""

    env, weighs_users = "network", True
    module: StationNetwork

    def __init__(self, network: StationNetwork) -> None:
        self.module = network

    def describe(self) -> dict[str, Any]:
        return {"architecture": "stations", "env": self.env, "width": self.module.width}

    def _logits(self, observation: Tensors) -> Tensor:
        raise ValueError("this agent takes a NetworkState, not an observation")


class NetworkAgent(Learned):
    """Our own decides with the weights that it had when it was made.

    A stock policy acts as in its environment: at each station, or for the whole network.
    """

    def __init__(self, scorer: Scorer, raw: bool = False, *, infeasible: str | None = None) -> None:
        super().__init__(scorer, raw, infeasible=infeasible)
        if isinstance(scorer, StationScorer):
            self._weights = scorer.module.arrays()
            self._rules = {name: scorer.module.rule(name) for name in COOPERATIONS}
        elif scorer.stations != 1:
            warnings.warn(
                "this policy sees all stations at once, so it knows more than the rules, which "
                "decide station by station",
                stacklevel=2,
            )

    def select(self, state: NetworkState) -> NDArray[Any]:
        """(N, B, U) each beam's share of its block's budget, or a stock policy's mask."""
        if not isinstance(state, NetworkState):
            raise ValueError("a network agent takes a NetworkState, as network_state() gives")
        if not isinstance(self.scorer, StationScorer):
            return self._as_in_environment(state)
        shifts = as_shifts(outputs_of(self._weights, features_of(state)))
        return self._rules[state.cooperation].decide(state, shifts)

    def _as_in_environment(self, state: NetworkState) -> NDArray[Any]:
        scorer, shape = self.scorer, state.interference.shape
        if scorer.stations not in (1, state.num_stations):
            raise ValueError(f"this agent only takes the {scorer.stations} stations it trained on")
        parts, blocks = state.num_stations if scorer.stations == 1 else 1, shape[1]
        shown = (network_features if scorer.reads_features else encode_network)(state)
        allowed = cut_by_station(np.tile(state.backlog > 0, blocks), parts, blocks)
        scorer.restart(((state.delivered + state.waited).sum(axis=1) == 0).repeat(parts))
        scores = scorer.logits(by_station(shown, parts, blocks), allowed)
        if scorer.action == "weights":
            return shares_from_weights(state, join_stations(scores, parts, 1))
        joined = join_stations(scores, parts, blocks).reshape(shape)
        return joined > 0 if scorer.action == "mask" else joined


class StationExtractor(BaseFeaturesExtractor):
    """Only holds the networks, so that a run stores them and their optimizer like any other."""

    def __init__(self, observation_space: spaces.Dict, width: int) -> None:
        super().__init__(observation_space, 1)
        self.network, self.critic = StationNetwork(width), CentralCritic()
