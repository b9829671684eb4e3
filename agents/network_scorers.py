"""The scorers that runs store, built from a policy or from their description."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from agents.band.network import BandNetwork
from agents.band.scorer import BandScorer, PairExtractor
from agents.environments import environment, environment_of
from agents.features import Tensors, read_users
from agents.inference import CompiledNetwork
from agents.network import UserNetwork
from agents.policies import NetworkExtractor
from agents.scorer import Scorer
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
    """The actor of Stable-Baselines3's stock MLP, on observations joined in the order given."""

    module: nn.Sequential
    sizes: dict[str, int]

    def __init__(self, env: str, sizes: dict[str, int], layers: nn.Sequential) -> None:
        self.env, self.sizes, self.module = env, sizes, layers

    def _logits(self, observation: Tensors) -> Tensor:
        logits: Tensor = self.module(torch.cat([observation[key] for key in self.sizes], dim=1))
        return logits

    def describe(self) -> dict[str, Any]:
        widths = [layer.out_features for layer in self.module if isinstance(layer, nn.Linear)]
        inputs = [list(item) for item in self.sizes.items()]
        return {"architecture": "mlp", "env": self.env, "inputs": inputs, "widths": widths}


def scorer_of(policy: Any) -> Scorer:
    """The storable scorer of a policy that `train` built. It shares the policy's weights."""
    if isinstance(policy.features_extractor, NetworkExtractor):
        return EquivariantScorer(policy.features_extractor.network)
    if isinstance(policy.features_extractor, PairExtractor):
        return BandScorer(policy.features_extractor.network)
    if isinstance(policy.features_extractor, StationExtractor):
        return StationScorer(policy.features_extractor.network)
    layers = nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
    observations = policy.observation_space
    return MlpScorer(environment_of(observations), sizes_of(observations), layers)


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
    for inputs, outputs in pairwise([sum(sizes.values()), *description["widths"]]):
        layers += [nn.Linear(inputs, outputs), nn.Tanh()]
    return MlpScorer(description["env"], sizes, nn.Sequential(*layers[:-1]))


def sizes_of(observations: Any) -> dict[str, int]:
    """The length of each entry of a `Dict` space."""
    return {key: space.shape[0] for key, space in observations.spaces.items()}
