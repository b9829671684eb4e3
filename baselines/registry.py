"""The methods by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

from baselines import heuristics, over_time
from baselines.algorithm1 import Algorithm1
from baselines.band.blockwise import Blockwise
from baselines.band.lookahead import Lookahead
from baselines.band.optimal import BandOptimal
from baselines.band.search import BandSearch, Control, constant_control
from baselines.estimates.adapted import Trusting
from baselines.estimates.backoff import Backoff
from baselines.estimates.bernstein import Bernstein
from baselines.estimates.robust import Robust
from baselines.exhaustive import exhaustive
from baselines.network.distilled import Distilled
from baselines.network.link_adaptation import LinkAdaptation, Reuse
from baselines.network.ordered import textbook
from baselines.network.ordered.semi_persistent import SemiPersistent
from baselines.network.ordered.wmmse import WeightedMMSE
from baselines.network.priced.rule import Priced
from baselines.network.priced.timings import PricedByTiming
from baselines.network.rule import ZeroWeights
from baselines.network.utility import Utility
from baselines.network.utility_plus import UtilityPlus
from baselines.optimal import Optimal
from baselines.sus import sus
from baselines.tuning.files import TunedFile
from urllc_env.names import require_known
from urllc_env.network.stations import StationByStation
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, Scheduler
from urllc_env.simulation.queues import TrafficScheduler

Method = Callable[[Problem], Schedule]


@dataclass(frozen=True)
class _Shipped:
    """Makes a rule with its shipped parameters, but for those that are given.

    A given one also holds for the rule's second set, which decides where beams cooperate.
    """

    name: str
    kind: Callable[..., Any]

    def __call__(self, **options: Any) -> Any:
        file = TunedFile.shipped(self.name)
        if file is None or file.parameters.keys() <= options.keys():
            return self.kind(**options)
        if beams_file := TunedFile.shipped(f"{self.name}-beams"):
            options = {"cooperating": self.kind(**beams_file.parameters | options), **options}
        return self.kind(**file.parameters | options)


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
    "optimal",
    "sca-tuned",
    "sca",
    "shannon",
    "beam",
    "local-search",
    "deflation",
    "sus",
)
"""These take an estimate as true."""
_TRAFFIC_FACTORIES: dict[str, Callable[..., TrafficScheduler]] = {
    "max-weight": over_time.MaxWeight,
    "max-weight-queues": over_time.QueueMaxWeight,
    "edf": over_time.EarliestDeadlineFirst,
    "proportional-fair": over_time.ProportionalFair,
    "round-robin": over_time.RoundRobin,
}
_BAND_FACTORIES: dict[str, Callable[..., Any]] = {
    "optimal": BandOptimal,
    "band-search": _Shipped("band-search", BandSearch),
    "lookahead": Lookahead,
    "blockwise": partial(Blockwise),
}
_NETWORK_FACTORIES = {
    "priced": _Shipped("priced", Priced),
    "utility": _Shipped("utility", Utility),
    "utility-plus": _Shipped("utility-plus", UtilityPlus),
    "distilled": _Shipped("distilled", Distilled),
    "link-adaptation": _Shipped("link-adaptation", LinkAdaptation),
    "reuse": _Shipped("reuse", Reuse),
    "edf": _Shipped("edf", textbook.EarliestDeadlineFirst),
    "round-robin": _Shipped("round-robin", textbook.RoundRobin),
    "proportional-fair": _Shipped("proportional-fair", textbook.ProportionalFair),
    "m-lwdf": _Shipped("m-lwdf", textbook.ModifiedLargestWeightedDelayFirst),
    "semi-persistent": _Shipped("semi-persistent", SemiPersistent),
    "wmmse": _Shipped("wmmse", WeightedMMSE),
}
METHODS = tuple(_FACTORIES)
NETWORK_METHODS = tuple(_NETWORK_FACTORIES)
BAND_METHODS = tuple(_BAND_FACTORIES)
TRAFFIC_METHODS = tuple(_TRAFFIC_FACTORIES)
TUNABLE = (
    "sca-tuned",
    "sca",
    "shannon",
    "bernstein",
    "backoff",
    "lookahead",
    "band-search",
    "max-weight",
    "max-weight-queues",
    *NETWORK_METHODS,
)


def _one_block(name: str, **options: Any) -> Method:
    method = _FACTORIES[name](**options)
    return Trusting(method) if name in TRUSTING else method


def _at_each_station(method: Scheduler) -> StationByStation:
    return (
        StationByStation(method.method, True)
        if isinstance(method, Trusting)
        else StationByStation(method)
    )


CONTROLS = ("control-constant", "control-rule")
"""An agent's search, with a constant or the best rule in place of its neural network."""
PRICED_CONTROL = "control-priced"
"""The network agent on `priced`, before any training."""


class _Methods(NamedTuple):
    own: Mapping[str, Callable[..., Any]]
    controls: tuple[Callable[..., Any], Callable[..., Any]]
    adapt: Callable[..., Any] = lambda scheduler: scheduler
    """Runs a one-block scheduler in the environment."""


_ONE_BLOCK = _Methods({}, (lambda: heuristics.in_given_order, _FACTORIES["greedy"]))
_BY_ENVIRONMENT = {
    "mask": _ONE_BLOCK,
    "sequential": _ONE_BLOCK,
    # Evaluation runs one-block methods on the waiting users.
    "traffic": _Methods(
        _TRAFFIC_FACTORIES, (over_time.EqualWeights, _TRAFFIC_FACTORIES["max-weight"])
    ),
    "band": _Methods(
        _BAND_FACTORIES,
        (constant_control, lambda: Control(_BAND_FACTORIES["band-search"]())),
        Blockwise,
    ),
    "network": _Methods(
        _NETWORK_FACTORIES | {PRICED_CONTROL: PricedByTiming},
        (ZeroWeights, _NETWORK_FACTORIES["utility-plus"]),
        _at_each_station,
    ),
}


def method_names(env: str) -> list[str]:
    """The environment's own methods, and then the one-block ones."""
    require_known("env", env, _BY_ENVIRONMENT)
    return list(dict.fromkeys([*_BY_ENVIRONMENT[env].own, *METHODS, *CONTROLS]))


def make(name: str | Scheduler, *, env: str = "mask", **options: Any) -> Any:
    """A scheduler for the environment `env`: "mask", "sequential", "traffic", "band", "network".

    `name` is one of the environment's own methods, one of the one-block `METHODS`, or your own
    one-block scheduler. On a band the last two run block after block, and on a network at each
    station too.

    `optimal` and `band-search` take `time_limit` in seconds, `beam` takes `width`, `random` takes
    `seed`, and the three forms of Algorithm 1 take `solver`, `mu`, `delta` and `max_iterations`.
    `robust` takes `tries`, `backoff` takes `step_db`, and `bernstein` takes `outage_share` and
    `tries`. `max-weight`, `lookahead` and the network's rules take the fields of their classes.
    Parameters that are not given keep the values that the rule ships with.

    `NAME:FILE` takes the parameters from a file of `urllc tune`.
    """
    known = method_names(env)
    own, controls, adapt = _BY_ENVIRONMENT[env]
    if callable(name):
        return adapt(name, **options)
    name, colon, path = str(name).partition(":")
    require_known("method", name, known)
    own = {**own, **dict(zip(CONTROLS, controls, strict=True))}
    if colon:
        file = TunedFile.read(path)
        factory = own.get(name)
        if isinstance(factory, _Shipped) and file.parameters:
            # What a stored file lacks comes from the class, as the shipped values may change.
            return file.make(name, factory.kind, **options)
        return file.make(name, partial(make, name, env=env), **options)
    return own[name](**options) if name in own else adapt(_one_block(name, **options))


def load_tuned(rule: type, path: str | PathLike[str], **options: Any) -> Any:
    """An instance of your own class `rule`, with the parameters in a file of `urllc tune`."""
    return TunedFile.read(path).make(rule.__name__, rule, **options)


def make_traffic(name: str, **options: Any) -> Any:
    """Short for `make` with env="traffic"."""
    return make(name, env="traffic", **options)


def make_band(name: str | Scheduler, **options: Any) -> Any:
    """Short for `make` with env="band"."""
    return make(name, env="band", **options)
