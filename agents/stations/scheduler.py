"""`StationNetwork` as a scorer, as a scheduler, and inside a Stable-Baselines3 policy."""

from typing import Any

from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from agents.features import Tensors
from agents.schedulers import Learned
from agents.scorer import Scorer
from agents.stations.network import StationNetwork, decide
from urllc_env.arrays import Floats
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
    scorer: StationScorer

    def select(self, state: NetworkState) -> Floats:
        """(N, B, U) each beam's share of its block's budget."""
        if not isinstance(state, NetworkState):
            raise ValueError("a network agent takes a NetworkState, as network_state() gives")
        network = self.scorer.module
        return decide(network.rule(state.cooperation), network.arrays(), state)


class StationExtractor(BaseFeaturesExtractor):
    """Only holds the network, so that a run stores it and its optimizer like any other."""

    def __init__(self, observation_space: spaces.Dict, width: int) -> None:
        super().__init__(observation_space, 1)
        self.network = StationNetwork(width)
