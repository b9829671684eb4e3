"""A trained network as a function from observations to a score per user."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.environments import environment
from agents.features import Tensors
from agents.stations.training_range import NetworkRange
from agents.training_range import TrainingRange
from urllc_env.arrays import Bools, Floats, Observation
from urllc_env.envs.features import FEATURES
from urllc_env.network.state import NetworkScheduler

FEATURES_KEY = "features"
"""Scorers take a dict, which holds the flat `observation="features"` under this key."""


@contextmanager
def single_precision() -> Iterator[None]:
    """Networks and observations are float32, whatever default type the user's script has set."""
    usual = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_default_dtype(usual)


def first_not_finite(tensors: Mapping[str, Tensor]) -> str | None:
    """The name of a tensor that holds a NaN or an infinity, if any does."""
    return next((name for name, tensor in tensors.items() if not tensor.isfinite().all()), None)


def require_finite(what: str, tensors: Mapping[str, Tensor]) -> None:
    if (name := first_not_finite(tensors)) is not None:
        raise ValueError(f"{what} has weights that are not finite, first in {name}")


def require_numbers(*outputs: Floats) -> None:
    """Weights that are finite can still be so large that a neural network overflows."""
    if any(np.isnan(output).any() for output in outputs):
        raise ScoresNotFinite("the agent's neural network gives NaN for its scores")


class ScoresNotFinite(ValueError):
    pass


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
    skips_void = False
    """Its masks were trained under the environment's `action_masks`."""
    remembers = False
    """Its scores depend on earlier calls, which must hold the same episodes in the same rows."""
    weighs_users = False
    """Over time, its scores are weights for the set decoder and not a mask."""
    training_range: TrainingRange | None = None
    network_range: NetworkRange | None = None
    """Its counterpart on a network."""
    action = "mask"
    """The environment's `action` that it was trained with. Other scores than a mask's are that."""
    is_action_recorded = True
    """Otherwise `action` follows from the bounds of an archive's action space."""
    stations: int | None = None
    """On a network, how many stations one row of its observation holds."""

    def __call__(self, observation: Observation) -> Floats:
        """(N, K) logits."""
        observation = self._fitted(observation)
        device = next(self.module.parameters()).device
        shown = self._shown(observation)
        tensors = {key: torch.as_tensor(value, device=device) for key, value in shown.items()}
        with torch.inference_mode(), single_precision():
            scores = self._logits(tensors).cpu().numpy().astype(np.float64)
        require_numbers(scores)
        return scores

    @property
    def reads_features(self) -> bool:
        return FEATURES_KEY in (self.sizes or ())

    @property
    def reads_statistics(self) -> bool:
        """Whether it reads the traffic's statistics."""
        return "arrival_chance" in (self.sizes or ()) or "statistics" in getattr(
            self.module, "inputs", ()
        )

    def logits(self, shown: Any, allowed: Bools) -> Floats:
        """For a dict or features. One trained with action masks names only the `allowed`."""
        scores = self(shown if isinstance(shown, dict) else {FEATURES_KEY: shown})
        if self.action != "weights" and scores.shape != allowed.shape:
            raise ValueError("this agent only takes the number of blocks that it was trained on")
        if self.action != "mask":
            return scores.clip(0 if self.action == "power" else -1, 1)
        return np.where(allowed, scores, -np.inf) if self.skips_void else scores

    def restart(self, starts: Bools) -> None:  # noqa: B027
        """Hear which of the next call's rows (N,) begin an episode."""

    def arrays(self) -> list[NDArray[Any]]:
        """All numbers that the scores depend on."""
        return [tensor.cpu().numpy() for tensor in self.module.state_dict().values()]

    def warn_if_strange(self, snr: Floats, targets: Floats) -> None:
        if self.training_range is not None:
            self.training_range.warn_if_strange(snr, targets)

    def _fitted(self, observation: Observation) -> Observation:
        """Only what a network of fixed size reads. Known channels have an error of 0."""
        if self.sizes is None:
            return observation
        count = len(next(iter(observation.values())))
        no_error = np.zeros((count, self.sizes.get("csi_error", 0)), np.float32)
        fitted = {key: observation.get(key, no_error) for key in self.sizes}
        given = {key: value.shape[1] for key, value in fitted.items()}
        if self.sizes == given:
            return fitted
        if self.reads_features or self.stations:
            each = len(FEATURES[self.env]) if self.reads_features else 1
            users = self.sizes[FEATURES_KEY if self.reads_features else "sinr_targets"] // each
            size = f"{users} users a station" if self.stations == 1 else f"{users} users"
            if not self.reads_features:
                size += " and their blocks, antennas, stations and deadline"
            raise ValueError(f"this agent only takes the size that it was trained on, {size}")
        users, channels = self.sizes["sinr_targets"], self.sizes["channels"]
        blocks = self.sizes.get("block", 1)
        size = f"{users} users and {channels // (2 * users * blocks)} antennas"
        if "block" in self.sizes:
            size += f" in {blocks} blocks"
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


class StateScorer(Scorer):
    """One of our own network agents. It reads a `NetworkState`, and not the observations."""

    env = "network"
    weighs_users = True

    def __init__(self, network: nn.Module) -> None:
        self.module = network

    @abstractmethod
    def frozen(self) -> NetworkScheduler:
        """With the weights as they are now."""

    def _logits(self, observation: Tensors) -> Tensor:
        raise ValueError("this agent takes a NetworkState, not an observation")
