"""`UserNetwork` as Stable-Baselines3 policies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, MlpExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents.environments import environment_of
from agents.features import INPUTS, Tensors
from agents.network import UserNetwork
from urllc_env.feasibility.growth import subset_members

# With more users per antenna than this, hardly any mask of coin flips can be served.
_CROWDED = 3


def user_weights(scores: Tensor) -> Tensor:
    """A traffic agent's scores as positive weights for the set decoder."""
    return nn.functional.softplus(scores + 3)


class NetworkExtractor(BaseFeaturesExtractor):
    """(N, K + 1): the users' scores, then the value."""

    def __init__(
        self,
        observation_space: spaces.Dict,
        width: int = 48,
        rounds: int = 3,
        inputs: Sequence[str] | None = None,
    ) -> None:
        """By default it reads all the `INPUTS` that the observations have."""
        if inputs is None:
            inputs = [name for name, (key, _) in INPUTS.items() if key in observation_space.spaces]
        (num_users,) = observation_space["sinr_targets"].shape or ()
        super().__init__(observation_space, num_users + 1)
        self.network = UserNetwork(environment_of(observation_space), width, rounds, inputs)

    def forward(self, observation: Tensors) -> Tensor:
        scores, values = self.network(observation)
        return torch.cat([scores, values[:, None]], dim=1)


class _ValueHead(nn.Module):
    def forward(self, features: Tensor) -> Tensor:
        return features[:, -1:]


class _UserLogits(nn.Module):
    def forward(self, features: Tensor) -> Tensor:
        return features[:, :-1]


class _SetLogits(nn.Module):
    """A set's logit is its users' total weight, so the likeliest set is the heaviest."""

    members: Tensor

    def __init__(self, num_users: int) -> None:
        super().__init__()
        members = torch.tensor(subset_members(np.arange(1 << num_users), num_users))
        self.register_buffer("members", members.T.float(), persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        return user_weights(features[:, :-1]) @ self.members


class _Equivariant(BasePolicy):
    """Takes `features_extractor_kwargs={"width": ..., "rounds": ...}`."""

    features_dim: int

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["features_extractor_class"] = NetworkExtractor
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        num_users = self.features_dim - 1
        actions = self.action_space
        over_sets = isinstance(actions, spaces.Discrete) and int(actions.n) == 1 << num_users
        self.mlp_extractor = MlpExtractor(self.features_dim, [], nn.Identity, self.device)
        self.action_net: nn.Module = _SetLogits(num_users) if over_sets else _UserLogits()
        self.value_net: nn.Module = _ValueHead()
        if isinstance(actions, spaces.MultiBinary):
            self._start_sparse(num_users)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _start_sparse(self, num_users: int) -> None:
        """In a crowd, begin with masks of Nt/2 users, or there is no reward to learn from."""
        observations: Any = self.observation_space
        blocks = observations["block"].shape[0] if "block" in observations.spaces else 1
        num_antennas = observations["channels"].shape[0] // (2 * num_users * blocks)
        if num_users > _CROWDED * num_antennas:
            assert isinstance(self.features_extractor, NetworkExtractor)
            odds = num_antennas / (2 * num_users - num_antennas)
            self.features_extractor.network.start_at(float(np.log(odds)))


class EquivariantPolicy(_Equivariant, ActorCriticPolicy):  # type: ignore[misc]
    """For `PPO` and `A2C` on the environments that take a mask."""


class MaskableEquivariantPolicy(_Equivariant, MaskableActorCriticPolicy):  # type: ignore[misc]
    """For `MaskablePPO` on the sequential environment."""
