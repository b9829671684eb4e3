"""The band environment: many resource blocks in one slot."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import baselines
from urllc_cli.environments.base import Solving
from urllc_cli.environments.one_slot import OneSlot, judge_for_solving
from urllc_cli.experiment import Experiment, Row
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.methods.settings import SETTINGS, Setting, untaken
from urllc_cli.output import schedules
from urllc_env.instances.blocks import as_band
from urllc_env.instances.factory import default_scenario, make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.physics.band import BandProblem, BandSchedule
from urllc_env.physics.problem import Problem
from urllc_env.pictures.scene import BandScene


@dataclass(frozen=True)
class BandOptions:
    """Blocks.

    With --env band, the default scenario is band: 32 users, 8 blocks and 4 antennas.
    """

    num_blocks: int | None = None
    """Resource blocks, B."""
    block_correlation: float | None = None
    """Of the fading between neighbouring blocks. (default: 0.9)"""


def _draw(band: BandProblem, schedule: BandSchedule, path: Path) -> None:
    from urllc_cli.output.plots import save_figure
    from urllc_env.pictures.figure import as_figure

    save_figure(as_figure(BandScene(band, schedule.block_of, band.num_blocks)), path)


class Band(OneSlot):
    summary = "fill many resource blocks"
    options = BandOptions
    default_methods = "optimal,agent,band-search,lookahead,blockwise"
    methods_for_estimates = "lookahead,agent,blockwise"
    earlier_default_methods = ()
    yardsticks = ("lookahead",)
    time_limit = None
    settings: ClassVar[Mapping[str, Setting]] = {
        **SETTINGS,
        "time_limit": Setting("time_limit", ("optimal", "band-search")),
        "seed": Setting("seed", ("random", "band-search")),
    }
    solving: ClassVar[Solving | None] = Solving(
        suits=lambda scenario: scenario.num_blocks is not None, for_estimates="lookahead",
        time_limit=None, judge=judge_for_solving, as_json=schedules.band_as_json,
        as_line=schedules.band_as_line, draw=_draw, write=schedules.write_band_schedules,
    )  # fmt: skip

    def factories(self) -> Mapping[str, Callable[..., Any]]:
        return dict.fromkeys([*baselines.BAND_METHODS, *baselines.METHODS], baselines.make_band)

    def build(self, method: Method, values: Mapping[str, Any]) -> Any:
        if method.is_blockwise:
            return baselines.make_band(
                OneSlot("mask").build(replace(method, is_blockwise=False), values)
            )
        scheduler = super().build(method, values)
        return baselines.make_band(scheduler) if _takes_one_block(scheduler) else scheduler

    def scenario(self, options: dict[str, Any]) -> Scenario:
        return as_band(make_scenario(**{"scenario": default_scenario("band", options), **options}))

    def controls(self, experiment: Experiment) -> list[Method]:
        has_agent = any(method.is_agent for method in experiment.methods)
        return [Method.parse("lookahead")] * has_agent

    def idle(self, experiment: Experiment) -> Idle:
        return {"time_limit": "on estimated channels"} if experiment.scenario.has_error else {}

    def reference(self, experiment: Experiment) -> Any:
        if experiment.scenario.has_error:
            return None
        listed = self._listed(experiment, "optimal")
        if listed is None and "time_limit" not in untaken(self.settings, experiment.methods):
            return baselines.make_band("optimal")  # the limit was meant for the search
        return listed or experiment.build(Method.parse("optimal"))

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        return []


def _takes_one_block(scheduler: Any) -> bool:
    """Whether its annotation says so."""
    try:
        first, *_ = inspect.signature(scheduler).parameters.values()
    except (TypeError, ValueError):
        return False
    return first.annotation in (Problem, "Problem", "urllc_env.Problem")
