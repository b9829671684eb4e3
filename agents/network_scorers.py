"""The scorers that runs store, built from a policy or from their description."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from agents.band.network import BandNetwork
from agents.band.scorer import BandScorer
from agents.environments import environment, environment_of
from agents.features import Tensors, read_users
from agents.inference import CompiledNetwork
from agents.network import UserNetwork
from agents.policies import NetworkExtractor
from agents.priced.network import PricedNetwork
from agents.priced.scorer import PricedScorer
from agents.scorer import FEATURES_KEY, Scorer
from agents.stations.network import StationNetwork
from agents.stations.scheduler import StationScorer


class EquivariantScorer(Scorer):
    """`UserNetwork`, which takes any number of users and antennas."""

    module: UserNetwork

    def __init__(self, network: UserNetwork) -> None:
        self.env = network.env
        self.module = network
        self.weighs_users = environment(self.env).masks_actions

    @cached_property
    def _compiled(self) -> CompiledNetwork:
        return CompiledNetwork(self.module)

    def _logits(self, observation: Tensors) -> Tensor:
        if observation["sinr_targets"].is_cpu:
            users = read_users(self.module.features, observation, self.module.inputs)
            return torch.from_numpy(self._compiled.scores(users))
        scores: Tensor = self.module(observation)[0]
        return scores

    def describe(self) -> dict[str, Any]:
        description: dict[str, Any] = {
            "architecture": "equivariant",
            "env": self.env,
            "width": self.module.width,
            "rounds": len(self.module.rounds),
        }
        if self.module.inputs:
            description["inputs"] = list(self.module.inputs)
        return description


class MlpScorer(Scorer):
    """The actor of Stable-Baselines3's stock MLP, on observations joined in the order given.

    PPO's has tanh between its layers. SAC's has ReLU there, and tanh at its end.
    """

    module: nn.Sequential
    sizes: dict[str, int]

    def __init__(
        self,
        env: str,
        sizes: dict[str, int],
        layers: nn.Sequential,
        action: str = "mask",
        stations: int | None = None,
    ) -> None:
        self.env = env
        self.sizes = sizes
        self.module = layers
        self.action = action
        self.stations = stations

    @property
    def _is_squashed(self) -> bool:
        return isinstance(self.module[-1], nn.Tanh)

    def _logits(self, observation: Tensors) -> Tensor:
        logits: Tensor = self.module(torch.cat([observation[key] for key in self.sizes], dim=1))
        if self._is_squashed and self.action == "power":
            return (logits + 1) / 2  # from tanh's range to shares of the budget
        return logits

    def describe(self) -> dict[str, Any]:
        description: dict[str, Any] = {
            "architecture": "mlp",
            "env": self.env,
            "inputs": [[key, size] for key, size in self.sizes.items()],
            "widths": [layer.out_features for layer in self.module if isinstance(layer, nn.Linear)],
        }
        # Left out at their defaults, so that `init` finds an older agent's description equal.
        if self.action != "mask":
            description["action"] = self.action
        if self.stations:
            description["stations"] = self.stations
        if self._is_squashed:
            description["squashed"] = True
        return description


def scorer_of(policy: Any) -> Scorer:
    """The storable scorer of a policy that `train` built. It shares the policy's weights."""
    if isinstance(policy, SACPolicy):
        return _mlp_of(policy, *policy.actor.latent_pi, policy.actor.mu, nn.Tanh())
    if isinstance(policy.features_extractor, NetworkExtractor):
        return EquivariantScorer(policy.features_extractor.network)
    return _mlp_of(policy, *policy.mlp_extractor.policy_net, policy.action_net)


def _mlp_of(policy: Any, *layers: nn.Module) -> MlpScorer:
    observations = policy.observation_space
    return MlpScorer(
        environment_of(observations),
        sizes_of(observations),
        nn.Sequential(*layers),
        action=action_of(policy.action_space),
        stations=getattr(observations, "stations", None),
    )


def action_of(space: Any) -> str:
    """The environments' `action` that has such a space."""
    if not isinstance(space, spaces.Box):
        return "mask"
    return "weights" if space.low.min() < 0 else "power"


def build_scorer(description: dict[str, Any]) -> Scorer:
    """An untrained scorer from `Scorer.describe`."""
    match description["architecture"]:
        case "equivariant":
            size = description["width"], description["rounds"]
            inputs = description.get("inputs", ())
            return EquivariantScorer(UserNetwork(description["env"], *size, inputs))
        case "pairs":
            return BandScorer(BandNetwork(description["width"], description["rounds"]))
        case "priced":
            return PricedScorer(PricedNetwork(description["width"]))
        case "stations":
            return StationScorer(StationNetwork(description["width"]))
    return _build_mlp(description)


def _build_mlp(description: dict[str, Any]) -> MlpScorer:
    sizes = dict(description["inputs"])
    is_squashed = description.get("squashed", False)
    activation = nn.ReLU if is_squashed else nn.Tanh
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise([sum(sizes.values()), *description["widths"]]):
        if layers:
            layers.append(activation())
        layers.append(nn.Linear(inputs, outputs))
    if is_squashed:
        layers.append(nn.Tanh())
    return MlpScorer(
        description["env"],
        sizes,
        nn.Sequential(*layers),
        action=description.get("action", "mask"),
        stations=description.get("stations"),
    )


def sizes_of(observations: Any) -> dict[str, int]:
    """The length of each entry of a `Dict` space, or of the features."""
    entries = getattr(observations, "spaces", {FEATURES_KEY: observations})
    return {key: space.shape[0] for key, space in entries.items()}
