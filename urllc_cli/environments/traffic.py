"""The traffic environment: queues, deadlines and fading over many slots."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import baselines
from urllc_cli.environments.base import Environment
from urllc_cli.experiment import Advance, Experiment, Row
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.methods.settings import untaken
from urllc_cli.output import tables
from urllc_cli.values import Names, Values
from urllc_env.envs.queues import TrafficScheduler
from urllc_env.evaluation.episodes import BOUND, evaluate_traffic
from urllc_env.instances.episodes import EpisodeSource
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import distinct_problems
from urllc_env.instances.traffic import Traffic, part_traffic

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
    slot_length: float | None = None
    """In seconds, with --speed. (default: 1e-3)"""
    episode_length: int | None = None
    """In slots. (default: 200)"""
    pilot_period: int | None = None
    """Slots from one channel estimate to the next. In between, it ages. (default: 1)"""
    draw_errors: bool = False
    """Let each transmission fail with its error probability on the true channel, and try again."""


class OverTime(Environment):
    summary = "schedule over time"
    options = TrafficOptions
    default_methods = "agent,max-weight,max-weight-queues,edf,proportional-fair,round-robin,optimal"
    methods_for_estimates = "agent,max-weight,edf,round-robin,robust"
    spreads = True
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
            bound=bound, strict=experiment.trusted, advance=advance, **asdict(experiment.spread),
            in_worker=partial(_rebuilt, replace(experiment)),
        )  # fmt: skip
        return [asdict(result) for result in results]

    def table(self, rows: Sequence[Row], against: str | None) -> tables.Cells:
        return tables.as_cells(rows, against)

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        share = rows[0]["unservable_rate"]
        return [
            f"{100 * share:.3g} % of the packets could not be sent even alone. They count as "
            "missed for every method"
        ] * bool(share)

    def plot(self, axes: "Axes", rows: Sequence[Row], fields: Sequence[str]) -> None:
        from urllc_cli.output import plots

        plots.draw_sweep(axes, rows, fields)


def _episodes(experiment: Experiment) -> EpisodeSource:
    return EpisodeSource(experiment.scenario, Traffic(**part_traffic(experiment.options)[0]))


@contextmanager
def _rebuilt(experiment: Experiment) -> Iterator[dict[str, Any]]:
    """A worker loads agents and plug-ins for itself."""
    with plugins_of(experiment.methods):
        played = (method for method in experiment.methods if method != Method.parse(BOUND))
        yield {method.label: experiment.build(method) for method in played}
