"""The band environment: many resource blocks in one slot."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import baselines
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.one_slot import OneSlot
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.methods.settings import SETTINGS, Setting, untaken
from urllc_cli.output.tables import Row
from urllc_env.instances.make_scenario import default_scenario, make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.physics.problem import Problem


class Band(OneSlot):
    env = "band"
    summary = "fill many resource blocks, by default in the scenario band"
    own_fields = ("num_blocks", "block_correlation")
    default_methods = "optimal,agent,band-search,lookahead,blockwise"
    methods_for_estimates = "lookahead,agent,blockwise"
    earlier_default_methods = ()
    yardsticks = ("lookahead",)
    default_time_limit = None
    control_rule = None
    tuning_effort = (300, 100)
    settings: ClassVar[Mapping[str, Setting]] = {
        **SETTINGS,
        "time_limit": Setting("time_limit", ("optimal", "band-search")),
        "seed": Setting("seed", ("random", "band-search")),
    }

    @classmethod
    def make(cls, method: Method, values: Mapping[str, Any], **parameters: float) -> Any:
        if method.is_blockwise:
            scheduler = OneSlot.make(replace(method, is_blockwise=False), values, **parameters)
        elif not _takes_one_block(scheduler := super().make(method, values, **parameters)):
            return scheduler
        return baselines.make(scheduler, env="band")

    def make_scenario(self, options: dict[str, Any]) -> Scenario:
        options = {"scenario": default_scenario("band", options), **options}
        return make_scenario(**options).with_blocks(True)

    def controls(self) -> list[Method]:
        names = []
        if any(method.is_agent for method in self.methods):
            names.append("lookahead")
        if self.has_weights_agent:
            names.append("blockwise")
        return [*map(Method.parse, names), *Experiment.controls(self)]

    def idle(self) -> Idle:
        own = {"time_limit": "on estimated channels"} if self.scenario.has_error else {}
        return {**super().idle(), **own}

    def reference(self) -> Any:
        if self.scenario.has_error:
            return None
        listed = self._listed("optimal")
        if listed is None and "time_limit" not in untaken(self.settings, self.methods):
            return baselines.make("optimal", env="band")  # the limit was meant for the search
        return listed or self.build(Method.parse("optimal"))

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        return Experiment.remarks(self, rows)


def _takes_one_block(scheduler: Any) -> bool:
    """Whether its annotation says so."""
    try:
        first, *_ = inspect.signature(scheduler).parameters.values()
    except (TypeError, ValueError):
        return False
    return first.annotation in (Problem, "Problem", "urllc_env.Problem")
