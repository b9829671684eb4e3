"""The scorers that runs store, built from a policy or from their description."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from agents.band.network import BandNetwork
from agents.band.scorer import BandScorer, PairExtractor
from agents.environments import environment, environment_of
from agents.features import Tensors, read_users
from agents.inference import CompiledNetwork
from agents.network import UserNetwork
from agents.policies import NetworkExtractor
from agents.scorer import FEATURES_KEY, Scorer
from agents.stations.network import StationNetwork
from agents.stations.scheduler import StationExtractor, StationScorer


class EquivariantScorer(Scorer):
    module: UserNetwork

    def __init__(self, network: UserNetwork) -> None:
        self.env, self.module = network.env, network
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
        size = {"width": self.module.width, "rounds": len(self.module.rounds)}
        inputs = {"inputs": list(self.module.inputs)} if self.module.inputs else {}
        return {"architecture": "equivariant", "env": self.env, **size, **inputs}


class MlpScorer(Scorer):
    """The actor of Stable-Baselines3's stock MLP, on observations joined in the order given.

    PPO's has tanh between its layers. SAC's has ReLU there, and tanh at its end.
    """

    module: nn.Sequential
    sizes: dict[str, int]

    def __init__(
        self, env: str, sizes: dict[str, int], layers: nn.Sequential, action: str = "mask",
        stations: int | None = None,
    ) -> None:  # fmt: skip
        self.env, self.sizes, self.module = env, sizes, layers
        self.action, self.stations = action, stations

    @property
    def _is_squashed(self) -> bool:
        return isinstance(self.module[-1], nn.Tanh)

    def _logits(self, observation: Tensors) -> Tensor:
        logits: Tensor = self.module(torch.cat([observation[key] for key in self.sizes], dim=1))
        return (logits + 1) / 2 if self._is_squashed and self.action == "power" else logits

    def describe(self) -> dict[str, Any]:
        widths = [layer.out_features for layer in self.module if isinstance(layer, nn.Linear)]
        inputs = [list(item) for item in self.sizes.items()]
        later = {
            "action": self.action != "mask" and self.action, "stations": self.stations,
            "squashed": self._is_squashed,
        }  # fmt: skip
        first = {"architecture": "mlp", "env": self.env, "inputs": inputs, "widths": widths}
        return first | {key: value for key, value in later.items() if value}


def scorer_of(policy: Any) -> Scorer:
    """The storable scorer of a policy that `train` built. It shares the policy's weights."""
    if isinstance(policy, SACPolicy):
        return _mlp_of(policy, *policy.actor.latent_pi, policy.actor.mu, nn.Tanh())
    if isinstance(policy.features_extractor, NetworkExtractor):
        return EquivariantScorer(policy.features_extractor.network)
    if isinstance(policy.features_extractor, PairExtractor):
        return BandScorer(policy.features_extractor.network)
    if isinstance(policy.features_extractor, StationExtractor):
        return StationScorer(policy.features_extractor.network)
    return _mlp_of(policy, *policy.mlp_extractor.policy_net, policy.action_net)


def _mlp_of(policy: Any, *layers: nn.Module) -> MlpScorer:
    shown, action = policy.observation_space, action_of(policy.action_space)
    stations = getattr(shown, "stations", None)
    return MlpScorer(
        environment_of(shown), sizes_of(shown), nn.Sequential(*layers), action, stations
    )


def action_of(space: Any) -> str:
    """The environments' `action` that has such a space."""
    if not isinstance(space, spaces.Box):
        return "mask"
    return "weights" if space.low.min() < 0 else "power"


def build_scorer(description: dict[str, Any]) -> Scorer:
    """An untrained scorer from `Scorer.describe`."""
    if description["architecture"] == "equivariant":
        env, width, rounds = (description[key] for key in ("env", "width", "rounds"))
        return EquivariantScorer(UserNetwork(env, width, rounds, description.get("inputs", ())))
    if description["architecture"] == "pairs":
        return BandScorer(BandNetwork(description["width"], description["rounds"]))
    if description["architecture"] == "stations":
        return StationScorer(StationNetwork(description["width"]))
    sizes = dict(description["inputs"])
    layers: list[nn.Module] = []
    is_squashed = description.get("squashed", False)
    for inputs, outputs in pairwise([sum(sizes.values()), *description["widths"]]):
        layers += [nn.Linear(inputs, outputs), nn.ReLU() if is_squashed else nn.Tanh()]
    layers[-1:] = [nn.Tanh()] * is_squashed
    action, stations = description.get("action", "mask"), description.get("stations")
    return MlpScorer(description["env"], sizes, nn.Sequential(*layers), action, stations)


def sizes_of(observations: Any) -> dict[str, int]:
    """The length of each entry of a `Dict` space, or of the features."""
    entries = getattr(observations, "spaces", {FEATURES_KEY: observations})
    return {key: space.shape[0] for key, space in entries.items()}
