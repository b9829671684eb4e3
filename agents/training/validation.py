"""Scores on a fixed validation set, for the agent and for the reference lines."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

import baselines
from agents.band.scheduler import BandAgent
from agents.schedulers import Agent, MaskAgent, SequentialAgent, TrafficAgent
from agents.scorer import Scorer
from agents.stations.scheduler import NetworkAgent
from agents.training.config import ON_PRICED, TrainConfig
from agents.training.curricula import TRAFFIC_SETTINGS
from agents.training.network_curriculum import NetworkCurriculum
from agents.training.setting import Setting
from agents.training.site_curriculum import SiteCurriculum
from baselines.exhaustive import subset_count
from baselines.network.priced.timings import PricedByTiming
from baselines.registry import method_names
from urllc_env.arrays import Bools
from urllc_env.evaluation.episodes import evaluate_traffic
from urllc_env.evaluation.traffic_result import COUNT, SPLITTING, TrafficResult
from urllc_env.feasibility.checkers import check
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import held_out_problems
from urllc_env.names import require_known
from urllc_env.physics.problem import Problem, ProblemBatch
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.motion import part_traffic
from urllc_env.simulation.queues import TrafficState
from urllc_env.simulation.traffic import Traffic

Curves = dict[str, dict[str, float]]
"""For each TensorBoard run, each tag's value."""
Track = Callable[[Any, str], Iterable[Any]]
"""Wraps a sequence, with a description, in a progress bar."""

_RESCORED_MASKS = 32
_LOSSES_TO_COUNT = 20
_SECONDS_PER_OPTIMUM = 2.0
_SECONDS_PER_BAND = 1.0
_MOST_EXHAUSTIVE_SUBSETS = 100_000


class Validation(Protocol):
    """Built from a run's `TrainConfig` and `Setting`."""

    def references(self, track: Track) -> Curves: ...

    def measure(self, scorer: Scorer, references: Curves) -> tuple[float, Curves]:
        """The score that picks the best checkpoint, and all curves."""


def reference_names(config: TrainConfig) -> list[str]:
    names = [name.strip() for name in (config.references or "").split(",") if name.strip()]
    for name in names:
        require_known("reference method", name.partition(":")[0], method_names(config.env))
        baselines.make(name, env=config.env)  # a bad file is refused before the run is written
    return names


class SlotValidation:
    """The mean number of users served. A mask policy is judged by its raw mask."""

    def __init__(self, config: TrainConfig, setting: Setting) -> None:
        source = setting.source("validation", config.env)
        assert not isinstance(source, NetworkCurriculum | SiteCurriculum)
        sources = [source] if isinstance(source, Scenario) else source.validation_scenarios()
        count_each = max(1, config.count("validation_size") // len(sources))
        self._problems = [
            problem
            for scenario in sources
            for problem in held_out_problems(scenario, count_each, 0, "validation")
        ]
        self._names = reference_names(config)
        self._has_error = any(source.has_error for source in sources)
        self._best = "robust" if self._has_error else "optimal"

    def references(self, track: Track) -> Curves:
        served = {name: self._reference(name, track) for name in self._names}
        for name, value in served.items():
            if value is None:
                warnings.warn(f"{name} cannot finish at this size, and draws no line", stacklevel=2)
        return {
            name: self._shares(value, served.get(self._best))
            for name, value in served.items()
            if value is not None
        }

    def measure(self, scorer: Scorer, references: Curves) -> tuple[float, Curves]:
        optimum = references.get(self._best, {}).get("validation/users_served")
        kind = MaskAgent if scorer.env == "mask" else SequentialAgent
        agents: dict[str, Agent] = {"agent": kind(scorer)}
        if agents["agent"].has_raw_form:
            agents["agent-raw"] = MaskAgent(scorer, raw=True)
        served = {
            name: float(np.mean([schedule.count for schedule in agent.batch(self._problems)]))
            for name, agent in agents.items()
        }
        curves = {name: self._shares(value, optimum) for name, value in served.items()}
        judged = "agent-raw" if "agent-raw" in agents else "agent"
        decisions = [
            (problem, agents[judged].choose(ProblemBatch.of([problem]))[0])
            for problem in self._problems[:_RESCORED_MASKS]
        ]
        curves["agent"] |= _agreement(decisions)
        return served[judged], curves

    def _reference(self, name: str, track: Track) -> float | None:
        """Mean users served, or None where an exact method cannot finish."""
        if name == "exhaustive" and any(
            subset_count(problem) > _MOST_EXHAUSTIVE_SUBSETS for problem in self._problems
        ):
            return None
        options: Any = {"time_limit": _SECONDS_PER_OPTIMUM} if name == "optimal" else {}
        method = baselines.make(name, **options)
        total = 0
        for problem in track(self._problems, f"reference line: {name}"):
            schedule = method(problem)
            if name == "optimal" and not schedule.proven and not self._has_error:
                return None
            total += schedule.count
        return total / len(self._problems)

    def _shares(self, served: float, best: float | None) -> dict[str, float]:
        name = "best_found" if self._has_error else "optimum"
        share = {f"validation/share_of_{name}": served / best} if best else {}
        return {"validation/users_served": served, **share}


class BandValidation(SlotValidation):
    """`optimal` draws two lines: what it serves, and its bound."""

    def references(self, track: Track) -> Curves:
        served = {}
        for name in self._names:
            options: Any = {"time_limit": _SECONDS_PER_BAND} if name == "optimal" else {}
            method = baselines.make(name, env="band", **options)
            found = [method(band) for band in track(self._problems, f"reference line: {name}")]
            served[name] = float(np.mean([schedule.count for schedule in found]))
            if name == "optimal":
                served["bound"] = float(np.mean([schedule.upper_bound or 0 for schedule in found]))
        return {name: self._shares(value, served.get("bound")) for name, value in served.items()}

    def measure(self, scorer: Scorer, references: Curves) -> tuple[float, Curves]:
        agent = BandAgent(scorer)
        bound = references.get("bound", {}).get("validation/users_served")
        served = float(np.mean([agent(band).count for band in self._problems]))
        return served, {"agent": self._shares(served, bound)}

    def _shares(self, served: float, best: float | None) -> dict[str, float]:
        share = {"validation/share_of_bound": served / best} if best else {}
        return {"validation/users_served": served, **share}


class TrafficValidation:
    """On the curriculum, each figure is a geometric mean over `TRAFFIC_SETTINGS`."""

    _estimator = COUNT

    def __init__(self, config: TrainConfig, setting: Setting) -> None:
        self._sources = self._episodes_of(setting)
        self._env = config.env
        self._warm_up = config.warm_up
        self._episodes = config.count("validation_size")
        self._is_fair = config.fairness > 0
        self._names = reference_names(config)

    def _episodes_of(self, setting: Setting) -> list[Any]:
        if not isinstance(source := setting.source("validation", "traffic"), Scenario):
            return [EpisodeSource(*pair) for pair in TRAFFIC_SETTINGS.values()]
        return [EpisodeSource(source, Traffic(**part_traffic(setting.values)[0]))]

    def references(self, track: Track) -> Curves:
        names = track(self._names, "reference lines")
        return {name: self._play(baselines.make(name, env=self._env)) for name in names}

    def measure(self, scorer: Scorer, references: Curves) -> tuple[float, Curves]:
        agent = _Recorder(TrafficAgent(scorer))
        tags = self._play(agent)
        judged = "validation/worst_user_miss_rate" if self._is_fair else "validation/miss_rate"
        return -tags[judged], {"agent": tags | _agreement(agent.decisions[-_RESCORED_MASKS:])}

    def _results(self, scheduler: Any) -> list[TrafficResult]:
        return [
            evaluate_traffic(
                {"": scheduler},
                source,
                self._episodes,
                split="validation",
                strict=[""],
                warm_up=self._warm_up,
                estimator=self._estimator,
            )[0]
            for source in self._sources
        ]

    def _play(self, scheduler: Any) -> dict[str, float]:
        results = self._results(scheduler)
        figures = {
            f"validation/{tag}": [getattr(result, tag) for result in results]
            for tag in ("miss_rate", "worst_user_miss_rate", "jain")
        }
        if len(results) > 1:  # one setting with no loss must not hide the others'
            for tag in ("validation/miss_rate", "validation/worst_user_miss_rate"):
                least = [0.5 / max(result.packets, 1) for result in results]
                figures[tag] = np.maximum(figures[tag], least).tolist()
        return {tag: float(np.prod(each) ** (1 / len(each))) for tag, each in figures.items()}


class NetworkValidation(TrafficValidation):
    """On a curriculum, each figure is a geometric mean over its validation settings.

    An agent on `priced` is judged by splitting where that rule loses too few packets to count.
    """

    def __init__(self, config: TrainConfig, setting: Setting) -> None:
        super().__init__(config, setting)
        self._may_split = config.algo in ON_PRICED and len(self._sources) == 1

    def _play(self, scheduler: Any) -> dict[str, float]:
        if self._may_split:
            self._may_split = False
            (result,) = self._results(PricedByTiming())
            if result.miss_rate * result.packets < _LOSSES_TO_COUNT:
                self._estimator = SPLITTING
        return super()._play(scheduler)

    def _episodes_of(self, setting: Setting) -> list[Any]:
        source = setting.source("validation", "network")
        if isinstance(source, NetworkCurriculum | SiteCurriculum):
            return source.validation_episodes()
        return [setting.network("validation")]

    def measure(self, scorer: Scorer, references: Curves) -> tuple[float, Curves]:
        tags = self._play(NetworkAgent(scorer))
        return -tags["validation/miss_rate"], {"agent": tags}


class _Recorder:
    """Keeps an agent's decisions in the first episode of each batch."""

    def __init__(self, agent: TrafficAgent) -> None:
        self._agent = agent
        self.decisions: list[tuple[Problem, Bools]] = []

    def select(self, state: TrafficState) -> Bools:
        masks = self._agent.select(state)
        self.decisions.append((state.problems.problem(0), masks[0]))
        return masks


def _agreement(decisions: list[tuple[Problem, Bools]]) -> dict[str, float]:
    same = [
        check(problem, mask, "sca").feasible == check(problem, mask, "duality").feasible
        for problem, mask in decisions
    ]
    return {"check/sca_agreement": float(np.mean(same))}
