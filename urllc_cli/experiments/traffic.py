"""The traffic environment: queues, deadlines and fading over many slots."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

import baselines
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.progress import Advance
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.methods.settings import untaken
from urllc_cli.output.figures import rate
from urllc_cli.output.tables import Row
from urllc_env.evaluation.episodes import evaluate_traffic
from urllc_env.evaluation.shared_pilot import SharedPilot
from urllc_env.evaluation.traffic_result import BOUND, SPLITTING
from urllc_env.instances.make_scenario import FIELDS
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import distinct_problems
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.motion import part_traffic
from urllc_env.simulation.traffic import TRAFFIC_FIELDS, Traffic


@dataclass(frozen=True, kw_only=True)
class OverTime(Experiment):
    env = "traffic"
    summary = "schedule over time"
    own_fields = tuple(name for name in TRAFFIC_FIELDS if name not in (*FIELDS, "feedback_delay"))
    default_methods = "agent,max-weight,max-weight-queues,edf,proportional-fair,round-robin,optimal"
    methods_for_estimates = "agent,max-weight,edf,round-robin,robust"
    has_bound: ClassVar[bool] = True
    is_over_time = True
    control_rule = "max-weight"
    tuning_effort = (600, 200)
    capacity_methods: ClassVar[str] = "agent,max-weight,edf"
    first_episodes: ClassVar[int] = 250
    """At each load of `urllc capacity`, before its precision asks for more."""
    default_grid: ClassVar[tuple[str, ...]] = ("arrival_rate=0.25,0.3,0.35,0.4,0.45",)
    yardsticks: ClassVar[tuple[str, ...]] = ("sca-tuned", "max-weight", "greedy")

    pilot: SharedPilot | None = None
    """While a rule is tuned by splitting."""

    @classmethod
    def make(cls, method: Method, values: Mapping[str, Any], **parameters: float) -> Any:
        if not cls.has_bound or not method.is_ours or method.name != BOUND or method.tuned:
            return super().make(method, values, **parameters)
        if method.label != BOUND:
            raise ValueError(f"{BOUND} takes no label")
        return baselines.miss_bound

    def make_scenario(self, options: dict[str, Any]) -> Scenario:
        return super().make_scenario(part_traffic(options)[1])

    @cached_property
    def episodes(self) -> EpisodeSource:
        return EpisodeSource(self.scenario, Traffic(**part_traffic(self.options)[0]))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"traffic": self.episodes.traffic.describe()}

    def idle(self) -> Idle:
        traffic = self.episodes.traffic
        of_methods = untaken(self.settings, self.methods)
        of_methods.pop("seed", None)  # it draws the arrivals
        idle = {**super().idle(), **of_methods}
        needs = {}
        if traffic.speed is None:
            if self.scenario.hall is None and self.scenario.num_stations is None:
                needs["carrier"] = "--speed"
            needs["slot_length"] = "--speed"
        if "bursty" not in np.ravel(traffic.arrivals):
            needs["burst_length"] = "--arrivals bursty"
        for name, need in needs.items():
            if getattr(traffic, name) == getattr(Traffic, name):  # the library warns of the rest
                idle[name] = f"without {need}"
        return idle

    def size(self) -> int:
        samples = distinct_problems(self.scenario)
        return min(self.instances, samples // self.episodes.length if samples else self.instances)

    @property
    def _units(self) -> str:
        return f"episode(s) of {self.episodes.length} slots"

    def evaluate(self, advance: Advance) -> Sequence[Any]:
        schedulers = dict(self.schedulers)
        bound = schedulers.pop(BOUND) if Method.parse(BOUND) in self.methods else None
        return evaluate_traffic(
            schedulers,
            self.episodes,
            self.size(),
            self.seed,
            bound=bound,
            strict=self.trusted,
            advance=advance,
            watch=advance.show_losses,
            until=self.until,
            in_worker=partial(_rebuilt, replace(self)),
            **asdict(self.run_options),
        )

    def for_tuning(self, rule: Any) -> Self:
        options = self.run_options
        if options.estimator != SPLITTING:
            return self
        shared = {"warm_up": options.warm_up, "fixed_drops": options.fixed_drops}
        return replace(self, pilot=SharedPilot.of(rule, self.episodes, self.seed, **shared))

    def losses(self, schedulers: Mapping[str, Any], seed: int) -> list[float]:
        if self.pilot is not None:
            return self.pilot.losses(schedulers, self.episodes, self.size(), seed)
        results = evaluate_traffic(
            schedulers,
            self.episodes,
            self.size(),
            seed,
            split="validation",
            strict=schedulers,
            **asdict(self.run_options),
        )
        return [result.miss_rate for result in results]

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        source = self.episodes
        remarks = []
        shares = {row.get("unservable_rate") or 0 for row in rows}
        if max(shares):
            most = "up to " if len(shares) > 1 else ""
            remarks.append(
                f"a share of {most}{rate(max(shares))} of the packets could not be sent even "
                "alone at their error probability. A method that keeps to it misses them"
            )
        if source.generates_warm_up and source.traffic.speed and not source.traffic.fading:
            remarks.append(
                "--speed sets the correlation of neighbouring slots, and the fading is "
                "Gauss-Markov beyond them; --fading jakes follows J0 at every lag"
            )
        if not source.generates_warm_up and rows[0].get("warm_up"):
            remarks.append(
                "these channels have no past, so the warm-up goes round each episode's own slots, "
                "and only its queues are kept"
            )
        return remarks + super().remarks(rows)


@contextmanager
def _rebuilt(experiment: Experiment) -> Iterator[dict[str, Any]]:
    """A worker loads agents and plug-ins for itself."""
    with plugins_of(experiment.methods):
        with warnings.catch_warnings(action="ignore"):  # the command has said all that
            schedulers = replace(experiment).schedulers
        yield schedulers
