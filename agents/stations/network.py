"""One hidden layer, run for each user on what its own station knows. It fits any size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

import baselines
from baselines.network.utility_plus import PER_USER_OFFSETS, UtilityPlus
from baselines.tuning.parameters import values_of
from urllc_env.arrays import Floats
from urllc_env.network.features import FEATURES
from urllc_env.network.state import NetworkState

COOPERATIONS = ("none", "beams")
_SCALES = np.array([0.5, 0.25, 0.4, 0.25, 0.25, 0.25, 0.3, 0.15, 0.2, 0.12, 0.1])
"""For each of `PER_USER_OFFSETS`, a change that matters about as much as the others'."""
_MOST_OUTPUT = 12.0
"""Outputs end up in exponents, which must not overflow."""


class StationNetwork(nn.Module):
    """For each user, it offsets the parameters of `utility-plus`. Untrained, its offsets are 0.

    It also stores the parameters that the rule had when training began, one value for each of
    `COOPERATIONS`. So tuning the shipped rule anew leaves trained agents as they are.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        inputs = len(FEATURES)
        self.hidden = nn.Parameter(torch.randn(inputs, width) / inputs**0.5)
        # The output layer reads the hidden units, and the features directly.
        self.shifts = nn.Parameter(torch.zeros(width + inputs, len(PER_USER_OFFSETS)))
        rule = baselines.make("utility-plus", env="network")
        values = [values_of(rule.under(cooperation)) for cooperation in COOPERATIONS]
        for name in values[0]:
            by_cooperation = torch.tensor([own[name] for own in values], dtype=torch.float64)
            self.register_buffer(name, by_cooperation)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """As `outputs_of`, with gradients."""
        return torch.cat([torch.tanh(features @ self.hidden), features], dim=-1) @ self.shifts

    def arrays(self) -> dict[str, Floats]:
        """A copy of the trained weights, for `outputs_of`."""
        return {
            name: parameter.detach().cpu().double().numpy()
            for name, parameter in self.named_parameters()
        }

    def rule(self, cooperation: str) -> UtilityPlus:
        """The rule that the outputs offset, under this cooperation."""
        place = COOPERATIONS.index(cooperation)
        values: dict[str, Any] = {name: each[place].item() for name, each in self.named_buffers()}
        return UtilityPlus(**values)


def outputs_of(weights: Mapping[str, Floats], features: Floats) -> Floats:
    """(N, U, outputs) from `features` (N, U, F).

    `weights` are `StationNetwork.arrays`, or N of them stacked, so that each episode has its own.
    """
    inputs = np.concatenate([np.tanh(features @ weights["hidden"]), features], axis=2)
    return np.asarray(inputs @ weights["shifts"])


def as_shifts(outputs: Floats) -> Floats:
    """The offsets that `UtilityPlus.decide` takes."""
    return np.asarray(outputs.clip(-_MOST_OUTPUT, _MOST_OUTPUT) * _SCALES)


def shares_of(rule: UtilityPlus, state: NetworkState, outputs: Floats) -> Floats:
    """(N, B, U) each beam's share of its block's budget. Users with no packet ready get none."""
    shares = rule.decide(state, as_shifts(outputs))
    return np.where(state.ready[:, None] > 0, shares, 0.0)
