"""One evaluation, described by plain values so that another process can run it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from urllc_cli.environments.base import Environment
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.methods.plugins import plugin_fingerprint
from urllc_cli.methods.settings import MethodOptions, in_force
from urllc_env.arrays import as_positive, require_count
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import TEST_SET_VERSION

Row = dict[str, Any]
Advance = Callable[[int], None]


@dataclass(frozen=True, kw_only=True)
class Spread:
    """How long one evaluation goes on, and where. As in `evaluate_traffic`."""

    precision: float | None = None
    max_episodes: int = 100_000
    workers: int | None = 1
    dask: str | None = None


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Use its schedulers inside `plugins_of(methods)`."""

    env: Environment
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
    spread: Spread = field(default_factory=Spread)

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
        return self.env.scenario(self.options | ({"split": self.split} if self.has_file else {}))

    @cached_property
    def schedulers(self) -> dict[str, Any]:
        return {method.label: self.build(method) for method in self.methods}

    @property
    def trusted(self) -> list[str]:
        """The labels of our own methods. Their errors are raised, and not counted."""
        return [method.label for method in self.methods if method.is_ours]

    def build(self, method: Method) -> Any:
        values = {"seed": self.seed, "time_limit": self.time_limit, **asdict(self.method_options)}
        return self.env.build(method, values)

    def options_of(self, *methods: Method) -> dict[str, Any]:
        """The `method_options` that are in force for these."""
        return in_force(self.env.settings, methods, asdict(self.method_options))

    def fingerprint(self, method: Method) -> str:
        """Changes when an agent is retrained or a plug-in's module is edited."""
        scheduler = self.schedulers[method.label]
        if method.is_agent:
            scheduler = scheduler.method if method.is_blockwise else scheduler
            return f"{method.name}  {scheduler.fingerprint()}"
        return method.name if method.is_ours else plugin_fingerprint(method)

    def describe(self) -> dict[str, Any]:
        """What decides the problems."""
        fixed = {"seed": self.seed, "test_set_version": TEST_SET_VERSION}
        return {"scenario": self.scenario.describe(), **self.env.describe(self), **fixed}

    def idle(self) -> Idle:
        own = self.env.idle(self)
        return own if self.has_file else {**own, "split": "without --channels"}

    def run(self, advance: Advance = lambda done: None) -> list[Row]:
        methods = {method.label: method for method in self.methods}
        return [
            row | {"method_options": self.options_of(methods[row["method"]])}
            for row in self.env.evaluate(self, advance)
        ]
