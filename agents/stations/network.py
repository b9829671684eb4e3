"""One hidden layer, run for each user on what its own station knows. It fits any size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

import baselines
from baselines.network.utility import Utility
from baselines.tuning.parameters import values_of
from urllc_env.arrays import Floats
from urllc_env.network.allocation import allocate
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP, NATS
from urllc_env.physics.problem import require_packets

_FEATURES, _SHIFTS = 13, 4
_COOPERATIONS = ("none", "beams")
# In order of their place in a saved agent, which a change to `Utility` must not move.
_RULE = (
    "weight_slots", "weight_backlog", "weight_geometry", "steepness", "steepness_slots",
    "steepness_backlog", "steepness_geometry", "power", "power_slots", "power_backlog",
    "power_geometry", "price", "extra_need", "own_history", "last_slot",
)  # fmt: skip


class StationNetwork(nn.Module):
    """Untrained, it shifts nothing. It keeps the parameters of the rule that it started from."""

    rules: torch.Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width, rule = width, baselines.make("utility", env="network")
        self.hidden = nn.Parameter(torch.randn(_FEATURES, width) / _FEATURES**0.5)
        self.shifts = nn.Parameter(torch.zeros(width + _FEATURES, _SHIFTS))
        values = [values_of(rule.under(cooperation)) for cooperation in _COOPERATIONS]
        rows = [[own[name] for name in _RULE] for own in values]
        self.register_buffer("rules", torch.tensor(rows, dtype=torch.float64))

    def arrays(self) -> dict[str, Floats]:
        return {name: p.detach().cpu().double().numpy() for name, p in self.named_parameters()}

    def rule(self, cooperation: str) -> Utility:
        values: dict[str, Any] = dict(
            zip(_RULE, self.rules[_COOPERATIONS.index(cooperation)].tolist(), strict=True)
        )
        return Utility(**values)


def decide(rule: Utility, weights: Mapping[str, Floats], state: NetworkState) -> Floats:
    """(N, B, U) shares. `weights` are `StationNetwork.arrays`, or have an axis of episodes first.

    The shifts are of the logarithms of a user's weight, steepness and power, and of the contrast
    between the blocks in its forecast.
    """
    forecast = rule.forecast(state)
    features = _features(state, forecast)
    inputs = np.concatenate([np.tanh(features @ weights["hidden"]), features], axis=2)
    shifts = (inputs @ weights["shifts"]).clip(-8, 8)
    mean = forecast.mean(axis=1, keepdims=True)
    contrast = np.maximum(mean + (forecast - mean) * (1 + shifts[:, None, :, 3] / 2), mean / 50)
    return allocate(
        state, rule.bids(state, shifts[..., :3])._replace(forecast=contrast), rule.price
    )


def _features(state: NetworkState, forecast: Floats) -> Floats:
    """(N, U, F), each of order 1."""
    packets = require_packets(state.problems.packets)
    left = state.slots_left
    backlog = state.backlog
    (count, blocks, users), antennas = forecast.shape, state.problems.channels.shape[3]
    carried = (
        np.log1p(state.problems.snr / ((1 + forecast) * packets[:, None, :, GAP]))
        / packets[:, None, :, NATS]
    )

    def in_station(values: Any) -> Floats:
        totals = values.reshape(count, state.num_stations, -1).sum(axis=2) / (blocks * antennas)
        return np.asarray(totals.repeat(users // state.num_stations, axis=1))

    heard, last = (
        1 + array.mean(axis=1) for array in (state.interference, state.last_interference)
    )
    columns = (
        np.ones(left.shape), left == 1, left == 2, np.minimum(backlog, 4) - 1,
        np.log(state.geometry.clip(0.05, 50)) / 1.5, np.minimum(state.gathered, 1.5),
        np.log(state.mean_snr / heard + 0.1).clip(max=8) / 2 - 1.5,
        np.log(last / heard).clip(-2, 2),
        carried.max(axis=1).clip(max=5) - 2, carried.mean(axis=1).clip(max=5) - 1.5,
        (6 * in_station(backlog) - 2).clip(max=3), (10 * in_station(left == 1)).clip(max=3),
        np.full(left.shape, state.cooperation == "beams"),
    )  # fmt: skip
    return np.stack(columns, axis=2, dtype=np.float64)
