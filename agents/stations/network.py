"""One hidden layer, run for each user on what its own station knows. It fits any size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

import baselines
from baselines.network.utility_plus import DIALS, UtilityPlus
from baselines.tuning.parameters import values_of
from urllc_env.arrays import Floats
from urllc_env.network.features import FEATURES

COOPERATIONS = ("none", "beams")
_SCALES = np.array([0.5, 0.25, 0.4, 0.25, 0.25, 0.25, 0.3, 0.15, 0.2, 0.12, 0.1])
"""For each dial, a change that matters about as much as the others'."""
_MOST_SHIFT = 12.0


class StationNetwork(nn.Module):
    """It turns the dials of `utility-plus`, and keeps the parameters that this rule had at first.

    Untrained, it turns none.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width, inputs = width, len(FEATURES)
        self.hidden = nn.Parameter(torch.randn(inputs, width) / inputs**0.5)
        self.shifts = nn.Parameter(torch.zeros(width + inputs, len(DIALS)))
        rule = baselines.make("utility-plus", env="network")
        values = [values_of(rule.under(cooperation)) for cooperation in COOPERATIONS]
        for name in values[0]:
            both = torch.tensor([own[name] for own in values], dtype=torch.float64)
            self.register_buffer(name, both)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """As `outputs_of`, with gradients."""
        return torch.cat([torch.tanh(features @ self.hidden), features], dim=-1) @ self.shifts

    def arrays(self) -> dict[str, Floats]:
        return {name: p.detach().cpu().double().numpy() for name, p in self.named_parameters()}

    def rule(self, cooperation: str) -> UtilityPlus:
        place = COOPERATIONS.index(cooperation)
        values: dict[str, Any] = {name: both[place].item() for name, both in self.named_buffers()}
        return UtilityPlus(**values)


def outputs_of(weights: Mapping[str, Floats], features: Floats) -> Floats:
    """(N, U, dials) from `StationNetwork.arrays`, which may have an axis of episodes first."""
    inputs = np.concatenate([np.tanh(features @ weights["hidden"]), features], axis=2)
    return np.asarray(inputs @ weights["shifts"])


def as_shifts(outputs: Floats) -> Floats:
    """What `UtilityPlus.decide` takes."""
    return np.asarray(outputs.clip(-_MOST_SHIFT, _MOST_SHIFT) * _SCALES)
