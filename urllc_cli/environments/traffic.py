"""The traffic environment: queues, deadlines and fading over many slots."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import baselines
from urllc_cli.environments.base import Environment
from urllc_cli.experiment import Advance, Experiment, Row
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.methods.settings import untaken
from urllc_cli.output import tables
from urllc_cli.values import Names, Values
from urllc_env.envs.queues import TrafficScheduler
from urllc_env.evaluation.episodes import BOUND, evaluate_traffic
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import distinct_problems
from urllc_env.instances.traffic import EpisodeSource, Traffic, part_traffic

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class TrafficOptions:
    """Traffic, with --env traffic."""

    arrivals: Names = None
    """bernoulli, periodic or bursty: one, or one per user. (default: bernoulli)"""
    arrival_rate: Values = None
    """Mean packets per slot and user: one value, or one per user. (default: 0.35)"""
    deadline: Values = None
    """Slots in which a packet may be sent, likewise. (default: 4)"""
    burst_length: float | None = None
    """Mean slots in a burst of bursty arrivals. (default: 4)"""
    correlation: float | None = None
    """Of the fading between neighbouring slots. (default: 0.9)"""
    speed: float | None = None
    """The users' speed in m/s, in place of --correlation."""
    carrier: float | None = None
    """In Hz, with --speed. (default: 3.5e9)"""
    slot_length: float | None = None
    """In seconds, with --speed. (default: 1e-3)"""
    episode_length: int | None = None
    """In slots. (default: 200)"""


class OverTime(Environment):
    summary = "schedule over time"
    options = TrafficOptions
    default_methods = "agent,max-weight,max-weight-queues,edf,proportional-fair,round-robin,optimal"
    default_grid = ("arrival_rate=0.25,0.3,0.35,0.4,0.45",)
    yardsticks = ("sca-tuned", "max-weight", "greedy")

    def factories(self) -> Mapping[str, Callable[..., Any]]:
        over_time = dict.fromkeys(baselines.TRAFFIC_METHODS, baselines.make_traffic)
        return {**over_time, **super().factories(), BOUND: lambda name: baselines.miss_bound}

    def is_scheduler(self, plugin: object) -> bool:
        return callable(plugin) or isinstance(plugin, TrafficScheduler)

    def scenario(self, options: dict[str, Any]) -> Scenario:
        return super().scenario(part_traffic(options)[1])

    def describe(self, experiment: Experiment) -> dict[str, Any]:
        return {"traffic": _episodes(experiment).traffic.describe()}

    def idle(self, experiment: Experiment) -> Idle:
        traffic, idle = _episodes(experiment).traffic, untaken(self.settings, experiment.methods)
        idle.pop("seed", None)  # it draws the arrivals
        needs = (
            {}
            if traffic.speed is not None
            else dict.fromkeys(("carrier", "slot_length"), "--speed")
        )
        if "bursty" not in np.ravel(traffic.arrivals):
            needs["burst_length"] = "--arrivals bursty"
        at_default = (name for name in needs if getattr(traffic, name) == getattr(Traffic, name))
        return idle | {name: f"without {needs[name]}" for name in at_default}

    def size(self, experiment: Experiment) -> int:
        samples = distinct_problems(experiment.scenario)
        if samples is None:
            return experiment.instances
        return min(experiment.instances, samples // _episodes(experiment).length)

    def coverage(self, experiment: Experiment) -> str | None:
        size, length = self.size(experiment), _episodes(experiment).length
        if size == experiment.instances:
            return None
        return f"{experiment.part} holds only {size} episode(s) of {length} slots"

    def evaluate(self, experiment: Experiment, advance: Advance) -> list[Row]:
        schedulers = dict(experiment.schedulers)
        for method in experiment.methods:
            if method.is_ours and method.name == BOUND != method.label:
                raise ValueError(f"{BOUND} takes no label")
        bound = schedulers.pop(BOUND) if Method.parse(BOUND) in experiment.methods else None
        results = evaluate_traffic(
            schedulers, _episodes(experiment), self.size(experiment), experiment.seed,
            bound=bound, strict=experiment.trusted, advance=advance,
        )  # fmt: skip
        return [asdict(result) for result in results]

    def table(self, rows: Sequence[Row], against: str | None) -> tables.Cells:
        return tables.as_cells(rows, against)

    def plot(self, axes: "Axes", rows: Sequence[Row], fields: Sequence[str]) -> None:
        from urllc_cli.output import plots

        plots.draw_sweep(axes, rows, fields)


def _episodes(experiment: Experiment) -> EpisodeSource:
    return EpisodeSource(experiment.scenario, Traffic(**part_traffic(experiment.options)[0]))
