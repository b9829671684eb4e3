"""The parameters of `distilled` that come closest to the shipped network agent in one setting."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import agents
from agents.stations.network import as_shifts, outputs_of
from baselines.network.distilled import Distilled
from baselines.network.utility_plus import PER_USER_OFFSETS
from baselines.tuning.parameters import values_of
from urllc_env import make_network
from urllc_env.feasibility.checkers import Check
from urllc_env.instances.streams import held_out_rng
from urllc_env.network.features import features_of
from urllc_env.network.simulation import Network

_DROPS, _WARM_UP, _SLOTS = 8, 15, 60
_INPUTS = ("slots", "backlog", "geometry", "gathered")


def imitation(setting: Mapping[str, Any]) -> dict[str, float]:
    """Least squares of each of the agent's shifts, over the waiting users of validation drops."""
    agent, source = agents.load(env="network"), make_network(**setting)
    network, rng = Network(source, _DROPS, Check("duality")), held_out_rng("validation", 0)
    network.start([source.draw(rng) for _ in range(_DROPS)])
    module, rows = agent.scorer.module, []
    weights, rule = module.arrays(), module.rule(network.state().cooperation)
    for _ in range(_WARM_UP + _SLOTS):
        state = network.state()
        shifts = as_shifts(outputs_of(weights, features_of(state)))
        seen = np.dstack([rule.logs(state), np.minimum(state.gathered, 1), shifts])
        rows.append(seen[state.ready > 0])
        network.send(agent.select(state))
    inputs, shifts = np.hsplit(np.concatenate(rows[_WARM_UP:]), [len(_INPUTS)])
    values = values_of(Distilled()) | values_of(rule)
    for offset, shift in zip(PER_USER_OFFSETS, shifts.T, strict=True):
        used = [at for at, name in enumerate(_INPUTS) if f"{offset}_{name}" in values]
        columns = np.column_stack([np.ones(len(shift)), inputs[:, used]])
        constant, *slopes = np.linalg.lstsq(columns, shift)[0]
        for at, slope in zip(used, slopes, strict=True):
            values[f"{offset}_{_INPUTS[at]}"] += slope
        if offset == "weight":  # only the weights' ratio to the price matters
            values["price"] /= np.exp(constant)
        elif Distilled.tunable[offset].log:
            values[offset] *= np.exp(constant)
        else:
            values[offset] += constant
    limits = Distilled.tunable
    return {n: float(np.clip(v, limits[n].low, limits[n].high)) for n, v in values.items()}
