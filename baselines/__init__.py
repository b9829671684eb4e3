"""The letter's methods, the exact optimum and the field's heuristics."""

from baselines.foresight import miss_bound
from baselines.network.ordered.rule import PriorityRule
from baselines.registry import (
    BAND_METHODS,
    METHODS,
    NETWORK_METHODS,
    TRAFFIC_METHODS,
    load_tuned,
    make,
    make_band,
    make_traffic,
)
from baselines.tuning.parameters import Parameter

__all__ = [
    "BAND_METHODS",
    "METHODS",
    "NETWORK_METHODS",
    "TRAFFIC_METHODS",
    "Parameter",
    "PriorityRule",
    "load_tuned",
    "make",
    "make_band",
    "make_traffic",
    "miss_bound",
]
