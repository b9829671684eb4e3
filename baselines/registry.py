"""The methods by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from baselines import heuristics, over_time
from baselines.algorithm1 import Algorithm1
from baselines.band.blockwise import Blockwise
from baselines.band.lookahead import Lookahead
from baselines.band.optimal import BandOptimal
from baselines.band.search import BandSearch
from baselines.estimates.adapted import Trusting
from baselines.estimates.backoff import Backoff
from baselines.estimates.bernstein import Bernstein
from baselines.estimates.search import Robust
from baselines.exhaustive import exhaustive
from baselines.optimal import Optimal
from baselines.sus import sus
from urllc_env.envs.queues import TrafficScheduler
from urllc_env.names import require_known
from urllc_env.physics.band import BandProblem, BandSchedule
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, Scheduler

Method = Callable[[Problem], Schedule]
BandMethod = Callable[[BandProblem], BandSchedule]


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
    "robust": Robust,
    "backoff": Backoff,
    "bernstein": Bernstein,
}
TRUSTING = (
    "optimal", "sca-tuned", "sca", "shannon", "beam", "local-search", "deflation", "sus",
)  # fmt: skip
"""These take an estimate as true."""
_TRAFFIC_FACTORIES: dict[str, Callable[..., TrafficScheduler]] = {
    "max-weight": over_time.MaxWeight,
    "max-weight-queues": partial(
        over_time.MaxWeight, urgency=1.375, fading_power=0.0, strength_power=0.0
    ),
    "edf": over_time.EarliestDeadlineFirst,
    "proportional-fair": over_time.ProportionalFair,
    "round-robin": over_time.RoundRobin,
}
_BAND_FACTORIES: dict[str, Callable[..., BandMethod]] = {
    "optimal": BandOptimal,
    "band-search": BandSearch,
    "lookahead": Lookahead,
    "blockwise": lambda: Blockwise(),
}
METHODS = tuple(_FACTORIES)
BAND_METHODS = tuple(_BAND_FACTORIES)
TRAFFIC_METHODS = tuple(_TRAFFIC_FACTORIES)


def make(name: str, **options: Any) -> Method:
    """A scheduler from `METHODS`.

    `optimal` takes `time_limit` in seconds, `beam` takes `width`, `random` takes `seed`, and the
    three forms of Algorithm 1 take `solver`, `mu`, `delta` and `max_iterations`. `robust` takes
    `tries`, `backoff` takes `step_db`, and `bernstein` takes `outage_share` and `tries`.
    """
    require_known("method", name, METHODS)
    method = _FACTORIES[name](**options)
    return Trusting(method) if name in TRUSTING else method


def make_traffic(name: str, **options: Any) -> TrafficScheduler:
    """A scheduler over time from `TRAFFIC_METHODS`. `max-weight` takes `MaxWeight`'s fields."""
    require_known("traffic method", name, TRAFFIC_METHODS)
    return _TRAFFIC_FACTORIES[name](**options)


def make_band(name: str | Scheduler, **options: Any) -> BandMethod:
    """A scheduler for bands from `BAND_METHODS`, or a one-block one run block after block.

    The latter is another name from `METHODS`, or any callable. `optimal` and `band-search` take
    `time_limit` in seconds, and `lookahead` takes `later_power` and `here_power`.
    """
    if callable(name):
        return Blockwise(name, **options)
    require_known("band method", name, list(dict.fromkeys([*BAND_METHODS, *METHODS])))
    if name in _BAND_FACTORIES:
        return _BAND_FACTORIES[name](**options)
    return Blockwise(make(name, **options))
