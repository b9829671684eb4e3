"""Trained networks as functions from observations to a score per user."""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.environments import environment
from agents.features import Tensors, read_users
from agents.inference import CompiledNetwork
from agents.network import UserNetwork
from agents.policies import NetworkExtractor, env_kind
from urllc_env.arrays import Bools, Floats, Observation


class Scorer(ABC):
    """`env` names the environment whose observations it reads."""

    env: str
    module: nn.Module
    sizes: dict[str, int] | None = None
    """The length of each observation, for networks that are tied to one size."""
    infeasible: str | None = "zero"
    """The rule for infeasible masks that it was trained under, where that is known."""
    masked = True
    """Where it adds users one by one, it was trained to choose only among those who fit."""
    remembers = False
    """Its scores depend on earlier calls, which must hold the same episodes in the same rows."""
    weighs_users = False
    """Over time, its scores are weights for the set decoder and not a mask."""

    def __call__(self, observation: Observation) -> Floats:
        """(B, K) logits."""
        self._require_size(observation)
        device = next(self.module.parameters()).device
        shown = self._shown(observation)
        tensors = {key: torch.as_tensor(value, device=device) for key, value in shown.items()}
        with torch.inference_mode():
            return self._logits(tensors).cpu().numpy().astype(np.float64)

    def restart(self, starts: Bools) -> None:  # noqa: B027
        """Hear which of the next call's rows (B,) begin an episode."""

    def arrays(self) -> list[NDArray[Any]]:
        """All numbers that the scores depend on."""
        return [tensor.cpu().numpy() for tensor in self.module.state_dict().values()]

    def _require_size(self, observation: Observation) -> None:
        given = {key: value.shape[1] for key, value in observation.items()}
        if self.sizes is None or self.sizes == given:
            return
        users, channels = self.sizes["sinr_targets"], self.sizes["channels"]
        size = f"{users} users and {channels // (2 * users)} antennas"
        if (users, channels) == (given["sinr_targets"], given["channels"]):
            size += f" with another {environment(self.env).depth_option}"
        raise ValueError(f"this agent only takes the size that it was trained on, {size}")

    def _shown(self, observation: Observation) -> Observation:
        return observation

    @abstractmethod
    def _logits(self, observation: Tensors) -> Tensor: ...

    def describe(self) -> dict[str, Any]:
        """What `build_scorer` needs, as JSON values."""
        raise ValueError("an agent from a Stable-Baselines3 .zip stays in that format")


class EquivariantScorer(Scorer):
    module: UserNetwork
    weighs_users = True

    def __init__(self, network: UserNetwork) -> None:
        self.env, self.module = network.env, network

    @cached_property
    def _compiled(self) -> CompiledNetwork:
        return CompiledNetwork(self.module)

    def _logits(self, observation: Tensors) -> Tensor:
        if observation["sinr_targets"].is_cpu:
            users = read_users(self.module.features, observation)
            return torch.from_numpy(self._compiled.scores(users))
        scores: Tensor = self.module(observation)[0]
        return scores

    def describe(self) -> dict[str, Any]:
        size = {"width": self.module.width, "rounds": len(self.module.rounds)}
        return {"architecture": "equivariant", "env": self.env, **size}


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
    layers = nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
    observations = policy.observation_space
    return MlpScorer(env_kind(observations), sizes_of(observations), layers)


def build_scorer(description: dict[str, Any]) -> Scorer:
    """An untrained scorer from `Scorer.describe`."""
    if description["architecture"] == "equivariant":
        return EquivariantScorer(UserNetwork(*(description[k] for k in ("env", "width", "rounds"))))
    sizes = dict(description["inputs"])
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise([sum(sizes.values()), *description["widths"]]):
        layers += [nn.Linear(inputs, outputs), nn.Tanh()]
    return MlpScorer(description["env"], sizes, nn.Sequential(*layers[:-1]))


def sizes_of(observations: Any) -> dict[str, int]:
    """The length of each entry of a `Dict` space."""
    return {key: space.shape[0] for key, space in observations.spaces.items()}
