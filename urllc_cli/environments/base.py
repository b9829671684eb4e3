"""The description of an environment: all that the commands need to know of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import baselines
from urllc_cli.idle import Idle
from urllc_cli.methods.names import AGENTS, Method
from urllc_cli.methods.plugins import load_plugin
from urllc_cli.methods.settings import SETTINGS, Settings, in_force
from urllc_env.evaluation.judge import Conduct
from urllc_env.instances.blocks import as_one_block
from urllc_env.instances.factory import make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.names import require_known

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from urllc_cli.experiment import Advance, Experiment, Row
    from urllc_cli.output.tables import Cells


@dataclass(frozen=True, kw_only=True)
class Solving:
    """How `urllc solve` answers an environment's problems."""

    suits: Callable[[Scenario], bool]
    """Whether a channel file poses such problems."""
    for_estimates: str
    """The default method under estimation error. Otherwise it is optimal."""
    time_limit: float | None
    """The default, or None for each method's own."""
    judge: Callable[[Any, Method, Conduct], Callable[[Any], Any]]
    """From a scheduler to a function that gives a problem's verified answer."""
    as_json: Callable[[Any], dict[str, Any]]
    as_line: Callable[[Any, Any], str]
    """From a problem and its answer."""
    draw: Callable[[Any, Any, Path], None]
    write: Callable[[Path, Sequence[Any], str, dict[str, Any]], None]
    """Takes all answers, the method's label, and what it takes to repeat them."""


@dataclass(frozen=True)
class Environment(ABC):
    name: str
    """As in --env, and as the agents know it."""

    summary: ClassVar[str]
    """Follows the name in the help of --env."""
    options: ClassVar[type | None] = None
    """The dataclass of the flags that only this environment takes. Each is a grid field too."""
    default_methods: ClassVar[str]
    methods_for_estimates: ClassVar[str]
    """The default under estimation error."""
    time_limit: ClassVar[float | None] = 10.0
    """The default, or None for each method's own."""
    spreads: ClassVar[bool] = False
    """Whether one evaluation takes a `Spread`."""
    earlier_default_methods: ClassVar[tuple[str, ...]] = ()
    """A stored sweep that began with one of these goes on with it."""
    default_grid: ClassVar[tuple[str, ...]] = ()
    yardsticks: ClassVar[tuple[str, ...]] = ()
    """Paired differences refer to the first of these methods that a table holds."""
    settings: ClassVar[Settings] = SETTINGS
    solving: ClassVar[Solving | None] = None

    @property
    def own_fields(self) -> list[str]:
        return [field.name for field in fields(self.options)] if self.options else []

    def factories(self) -> Mapping[str, Callable[..., Any]]:
        """For each of our methods, the function that makes it from its name and keywords."""
        return dict.fromkeys(baselines.METHODS, baselines.make)

    def is_scheduler(self, plugin: object) -> bool:
        return callable(plugin)

    def build(self, method: Method, values: Mapping[str, Any]) -> Any:
        """The scheduler, with those of the flags' `values` that it takes."""
        if method.is_blockwise:
            raise ValueError(f"{method.label} needs --env band, or a file with an axis of blocks")
        if not method.is_ours:
            if not self.is_scheduler(plugin := load_plugin(method)):
                raise ValueError(
                    f"{method.name}:{method.argument} is not callable, so it is no scheduler"
                )
            return plugin
        require_known("method", method.name, (*self.factories(), *AGENTS))
        taken = in_force(self.settings, [method], values)
        keywords = {self.settings[name].keyword: value for name, value in taken.items()}
        if method.is_agent:
            return self._load_agent(method, **keywords)
        return self.factories()[method.name](method.name, **keywords)

    def scenario(self, options: dict[str, Any]) -> Scenario:
        return as_one_block(make_scenario(**options))

    def describe(self, experiment: "Experiment") -> dict[str, Any]:
        """What decides the problems, beside the scenario and the seed."""
        return {}

    def idle(self, experiment: "Experiment") -> Idle:
        return {}

    def controls(self, experiment: "Experiment") -> list[Method]:
        """Methods without which a table of `experiment` would mislead."""
        return []

    @abstractmethod
    def size(self, experiment: "Experiment") -> int:
        """How many instances are scored: those asked for, or fewer where a file runs out."""

    @abstractmethod
    def coverage(self, experiment: "Experiment") -> str | None:
        """Says so if a file has fewer samples than were asked for."""

    @abstractmethod
    def evaluate(self, experiment: "Experiment", advance: "Advance") -> list["Row"]:
        """A row per method, with at least `failures`, `overclaims` and `first_error`."""

    @abstractmethod
    def table(self, rows: Sequence["Row"], against: str | None) -> "Cells": ...

    def remarks(self, rows: Sequence["Row"]) -> list[str]:
        """What a reader of the table should be told."""
        return []

    def sweep_columns(self, row: "Row") -> "Row":
        """A cell holds one method, so it has no differences."""
        return {key: value for key, value in row.items() if key != "differences"}

    @abstractmethod
    def plot(self, axes: "Axes", rows: Sequence["Row"], fields: Sequence[str]) -> None:
        """A sweep's rows against the first of its `fields`."""

    def _load_agent(self, method: Method, infeasible: str | None = None) -> Any:
        import torch

        from agents.loading import load_for

        torch.set_num_threads(1)  # these networks are too small to gain from more
        with method.in_folder():
            raw = method.name == "agent-raw"
            return load_for(self.name, method.argument or None, raw, infeasible)
