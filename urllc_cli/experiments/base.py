"""One evaluation, described by plain values so that another process can run it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import agents
import baselines
from baselines.band.search import BandSearch
from baselines.registry import CONTROLS, TUNABLE, method_names
from baselines.tuning.files import TunedFile, flat_setting
from baselines.tuning.parameters import Parameter, identifying_values, parameters_of
from urllc_cli.experiments.progress import Advance
from urllc_cli.experiments.run_options import RunOptions
from urllc_cli.idle import Idle
from urllc_cli.methods.names import AGENTS, Method
from urllc_cli.methods.plugins import load_plugin, plugin_fingerprint
from urllc_cli.methods.settings import SETTINGS, MethodOptions, Settings, in_force
from urllc_cli.output.tables import Row
from urllc_env.arrays import as_positive, require_count
from urllc_env.evaluation.limits import MOST_SCORED, require_at_most
from urllc_env.evaluation.traffic_result import as_row
from urllc_env.instances.make_scenario import make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import TEST_SET_VERSION
from urllc_env.names import require_known

_FIRST_RULES: dict[str, dict[str, float]] = {
    "max-weight": {"urgency": 1.25},
    "band-search": {name: getattr(BandSearch, name) for name in BandSearch.tunable},
    "backoff": {"leakage": 0, "tries": 1},
}
"""The parameters that these rules had when sweeps were stored in formats 1 and 2."""


@dataclass(frozen=True, kw_only=True)
class Experiment(ABC):
    """Each environment has a subclass. Use its schedulers inside `plugins_of(methods)`."""

    env: ClassVar[str]
    """As in --env, and as methods and agents know it."""
    summary: ClassVar[str]
    """Follows the name in the help of --env."""
    own_fields: ClassVar[tuple[str, ...]] = ()
    """The settings that not every environment takes."""
    default_methods: ClassVar[str]
    methods_for_estimates: ClassVar[str]
    """The default under estimation error."""
    methods_for_joint: ClassVar[str] = ""
    """The default under joint transmission."""
    earlier_default_methods: ClassVar[tuple[str, ...]] = ()
    """A stored sweep that began with one of these goes on with it."""
    default_time_limit: ClassVar[float | None] = 10.0
    """None for each method's own."""
    default_grid: ClassVar[tuple[str, ...]] = ()
    is_over_time: ClassVar[bool] = False
    """Whether one evaluation takes a `RunOptions`."""
    yardsticks: ClassVar[tuple[str, ...]] = ()
    """Paired differences refer to the first of these methods that a table holds."""
    settings: ClassVar[Settings] = SETTINGS
    control_rule: ClassVar[str | None] = None
    """The method that `control-rule` is, if it has a name of its own."""
    tuning_effort: ClassVar[tuple[int, int]] = (300, 200)
    """The default budget of `urllc tune`, and the instances in each score."""

    options: dict[str, Any]
    """As for `gym.make`."""
    methods: tuple[Method, ...]
    method_options: MethodOptions
    instances: int
    """Problems, or episodes."""
    seed: int
    split: str
    """Of a channel file."""
    time_limit: float | None
    run_options: RunOptions = field(default_factory=RunOptions)
    has_first_rules: bool = False
    """Rules take the parameters that a stored sweep of format 1 or 2 began with."""
    until: Callable[[Sequence[Any]], bool] | None = None
    """As in `evaluate_traffic`. Workers must be able to unpickle it."""

    def __post_init__(self) -> None:
        require_count("instances", self.instances)
        require_count("seed", self.seed, least=0)
        if self.time_limit is not None and self.time_limit != float("inf"):
            as_positive("time_limit", self.time_limit)

    @property
    def has_file(self) -> bool:
        return "channels" in self.options

    @property
    def part(self) -> str:
        """The split, in words."""
        return "the file" if self.split == "all" else f"the {self.split} split"

    @cached_property
    def scenario(self) -> Scenario:
        return self.make_scenario(self.options | ({"split": self.split} if self.has_file else {}))

    @cached_property
    def schedulers(self) -> dict[str, Any]:
        return {method.label: self.build(method) for method in self.methods}

    def load_schedulers(self) -> None:
        """Build them now, so that a bad name or file is refused before any work."""
        _ = self.schedulers

    @property
    def trusted(self) -> list[str]:
        """The labels of our own methods. Their errors are raised, and not counted."""
        return [method.label for method in self.methods if method.is_ours]

    def build(self, method: Method, **parameters: float) -> Any:
        values = {"seed": self.seed, "time_limit": self.time_limit, **asdict(self.method_options)}
        if self.has_first_rules and method.is_ours and not method.tuned:
            parameters = _FIRST_RULES.get(method.name, {})
        scheduler = self.make(method, values, **parameters)
        if method.tuned:
            rule = scheduler.method if method.is_blockwise else scheduler
            rule.warn_if_tuned_elsewhere(self.describe())
        return scheduler

    def options_of(self, *methods: Method) -> dict[str, Any]:
        """The `method_options` that are in force for these."""
        return in_force(self.settings, methods, asdict(self.method_options))

    def fingerprint(self, method: Method) -> str:
        """Changes when an agent is retrained or a plug-in's module is edited."""
        scheduler = self.schedulers[method.label]
        if method.is_agent:
            scheduler = getattr(scheduler, "method", scheduler)  # inside an adapter
            return f"{method.name}  {scheduler.fingerprint()}"
        own = method.name if method.is_ours else plugin_fingerprint(method)
        is_shipped = method.is_ours and self.shipped_file(method.name) and not self.has_first_rules
        return f"{own} {identifying_values(scheduler)}" if method.tuned or is_shipped else own

    def describe(self) -> dict[str, Any]:
        """What decides the problems."""
        fixed = {"seed": self.seed, "test_set_version": TEST_SET_VERSION}
        return {"scenario": self.scenario.describe(), **fixed}

    def idle(self) -> Idle:
        return {} if self.has_file else {"split": "without --channels"}

    def require_bounded(self) -> None:
        """Refuse a number of instances that could never be scored, unless a file holds fewer."""
        if self.instances > MOST_SCORED:
            flag = "--episodes (--instances)" if self.is_over_time else "--instances"
            require_at_most(flag, self.size(), MOST_SCORED)

    def run(self, advance: Advance | None = None) -> list[Row]:
        """A row for each method. `advance` hears how many more instances are done."""
        return self.rows_of(self.results(advance))

    def results(self, advance: Advance | None = None) -> Sequence[Any]:
        """As `run`, with the arrays that a row cannot hold."""
        with warnings.catch_warnings():
            # The library warns of such a method and scores it. A command fails instead.
            warnings.filterwarnings("ignore", message=".* failed in every call")
            return self.evaluate(advance or Advance())

    def rows_of(self, results: Sequence[Any]) -> list[Row]:
        methods = {method.label: method for method in self.methods}
        return [
            as_row(result) | {"method_options": self.options_of(methods[result.method])}
            for result in results
        ]

    @classmethod
    def make(cls, method: Method, values: Mapping[str, Any], **parameters: float) -> Any:
        """The scheduler, with those of the flags' `values` that it takes."""
        if method.is_blockwise:
            raise ValueError(f"{method.label} needs --env band, or a file with an axis of blocks")
        if method.tuned:
            with method.in_folder():
                file = TunedFile.read(method.tuned)
            return file.make(method.rule, partial(cls.make, replace(method, tuned=""), values))
        if not method.is_ours:
            plugin = load_plugin(method, **parameters)
            if not callable(plugin) and not (cls.is_over_time and hasattr(plugin, "select")):
                raise ValueError(
                    f"{method.name}:{method.argument} is not callable, so it is no scheduler"
                )
            return plugin
        require_known("method", method.name, (*method_names(cls.env), *AGENTS))
        taken = in_force(cls.settings, [method], values)
        keywords = {cls.settings[name].keyword: value for name, value in taken.items()}
        if not method.is_agent:
            return baselines.make(method.name, env=cls.env, **keywords, **parameters)
        import torch

        torch.set_num_threads(1)  # these networks are too small to gain from more
        with method.in_folder():
            raw = method.name == "agent-raw"
            return agents.load(method.argument or None, env=cls.env, raw=raw, **keywords)

    def make_scenario(self, options: dict[str, Any]) -> Scenario:
        return make_scenario(**options).with_blocks(False)

    def controls(self) -> list[Method]:
        """Methods without which a table would mislead: they show what a neural network adds."""
        if not any(method.is_agent for method in self.methods):
            return []
        listed = {m.name for m in self.methods if m.is_ours and not m.tuned}
        constant, rule = CONTROLS
        names = [constant] if self.control_rule in listed else [constant, rule]
        return [Method.parse(name) for name in names]

    @property
    def has_weights_agent(self) -> bool:
        """Whether one was trained with `action="weights"`."""
        learned = (self.schedulers[m.label] for m in self.methods if m.is_agent)
        return any(getattr(a, "method", a).scorer.action == "weights" for a in learned)

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        """What a reader of the table should be told."""
        if all(method.is_ours and not method.is_agent for method in self.methods):
            return []
        setting = flat_setting(self.describe())
        untuned = [
            method.name
            for method in self.methods
            if method.is_ours
            and not method.is_agent
            and not method.tuned
            and method.name in TUNABLE
            and (not (file := self.shipped_file(method.name)) or file.differences(setting))
        ]
        if not untuned:
            return []
        advice = "Before you claim a lead over a rule, run urllc tune on it"
        return [f"not tuned for this setting: {', '.join(untuned)}. {advice}"]

    def starting_rule(self, method: Method) -> Any:
        """The rule whose parameters `urllc tune` starts from."""
        return self.make(method, {"seed": self.seed, "time_limit": self.time_limit})

    def in_effect(self, rule: Any) -> dict[str, Parameter]:
        """Those of the `rule`'s parameters that `urllc tune` searches here."""
        return parameters_of(rule)

    def for_tuning(self, rule: Any) -> Self:
        """With whatever all candidates share. The search starts from `rule`."""
        return self

    def shipped_file(self, name: str) -> TunedFile | None:
        return TunedFile.shipped(name)

    @abstractmethod
    def losses(self, schedulers: Mapping[str, Any], seed: int) -> list[float]:
        """For each, what tuning lowers, on the validation set of `seed`."""

    @abstractmethod
    def size(self) -> int:
        """How many instances are scored: those asked for, or fewer where a file runs out."""

    def coverage(self) -> str | None:
        """Says so if a file has fewer samples than were asked for."""
        size = self.size()
        return f"{self.part} holds only {size} {self._units}" if size < self.instances else None

    @property
    def _units(self) -> str:
        return "instances"

    @abstractmethod
    def evaluate(self, advance: Advance) -> Sequence[Any]:
        """A result per method, with at least `failures`, `overclaims` and `first_error`."""
