"""The methods by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from baselines import heuristics, over_time
from baselines.algorithm1 import Algorithm1
from baselines.exhaustive import exhaustive
from baselines.optimal import Optimal
from baselines.sus import sus
from urllc_env.envs.queues import TrafficScheduler
from urllc_env.names import require_known
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule

Method = Callable[[Problem], Schedule]


_FACTORIES: dict[str, Callable[..., Method]] = {
    "optimal": Optimal,
    "exhaustive": lambda: exhaustive,
    "sca-tuned": partial(Algorithm1, tuning=True),
    "sca": Algorithm1,
    "shannon": partial(Algorithm1, shannon=True),
    "beam": heuristics.Beam,
    "local-search": lambda: heuristics.local_search,
    "greedy": lambda: heuristics.greedy,
    "deflation": lambda: heuristics.deflation,
    "sus": lambda: sus,
    "strongest": lambda: heuristics.strongest,
    "random": heuristics.RandomOrder,
}
_TRAFFIC_FACTORIES: dict[str, Callable[..., TrafficScheduler]] = {
    "max-weight": over_time.MaxWeight,
    "max-weight-queues": partial(
        over_time.MaxWeight, urgency=1.375, fading_power=0.0, strength_power=0.0
    ),
    "edf": over_time.EarliestDeadlineFirst,
    "proportional-fair": over_time.ProportionalFair,
    "round-robin": over_time.RoundRobin,
}
METHODS = tuple(_FACTORIES)
TRAFFIC_METHODS = tuple(_TRAFFIC_FACTORIES)


def make(name: str, **options: Any) -> Method:
    """A scheduler from `METHODS`.

    `optimal` takes `time_limit` in seconds, `beam` takes `width`, `random` takes `seed`, and the
    three forms of Algorithm 1 take `solver`, `mu`, `delta` and `max_iterations`.
    """
    require_known("method", name, METHODS)
    return _FACTORIES[name](**options)


def make_traffic(name: str, **options: Any) -> TrafficScheduler:
    """A scheduler over time from `TRAFFIC_METHODS`. `max-weight` takes `MaxWeight`'s fields."""
    require_known("traffic method", name, TRAFFIC_METHODS)
    return _TRAFFIC_FACTORIES[name](**options)
