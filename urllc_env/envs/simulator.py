"""The batched core that a single and a vector environment both wrap."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cache
from os import PathLike
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Floats, Ints, Observation, as_mask, require_count
from urllc_env.decoding.weights import heaviest_masks
from urllc_env.envs.encoding import box, problem_spaces
from urllc_env.envs.features import FEATURES, LIMIT, Features
from urllc_env.envs.infeasible import InfeasibleRule
from urllc_env.envs.rewards import (
    NO_LOSS_CHANCES,
    Outcome,
    Reward,
    minus_expected_misses,
    users_served,
)
from urllc_env.envs.starts import Generators, Streams, given_problems, require_one_budget
from urllc_env.envs.weights import as_weights
from urllc_env.feasibility.checkers import Check, Verdicts, check_batch
from urllc_env.instances.make_scenario import FIELDS, OPTIONS, default_scenario, make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.sources import ProblemSource, as_source
from urllc_env.names import require_known
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import AnyScene, Scene

ScenarioLike = str | PathLike[str] | Mapping[str, Any] | ProblemSource
OBSERVATIONS = ("full", "features")


class Transition(NamedTuple):
    rewards: Floats  # (N,)
    terminated: Bools  # (N,)
    truncated: Bools  # (N,)
    info: dict[str, NDArray[Any]]  # each (N, ...)


class Simulator(ABC):
    """N environments as arrays. Whatever it returns is the caller's to keep or change."""

    kind: ClassVar[str]
    """The environment's name in `--env`."""
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    problems: ProblemBatch
    override_names: ClassVar[tuple[str, ...]] = (*FIELDS, *OPTIONS)
    default_scenario: ClassVar[str] = "hotspot"
    has_blocks: ClassVar[bool] = False
    actions: ClassVar[tuple[str, ...]] = ("mask", "weights")
    action = "mask"
    shows_features = False

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike | None,
        *,
        reward: Reward,
        checker: str = "sca",
        solver: str | None = None,
        real_info: bool = False,
        **overrides: Any,
    ) -> None:
        require_count("num_envs", count)
        if not callable(reward):
            raise ValueError(f"reward must be a callable that takes an Outcome, got {reward!r}")
        if not isinstance(real_info, bool):
            raise ValueError(f"real_info must be True or False, got {real_info!r}")
        self.count, self.check, self.reward = count, Check(checker, solver), reward
        if scenario is None:
            scenario = default_scenario(self.default_scenario, overrides)
        self.source = self._make_source(scenario, overrides)
        if reward is minus_expected_misses and not self._has_loss_chances():
            raise ValueError(NO_LOSS_CHANCES)
        self.has_error = self.source.has_error
        self._real_info = real_info
        self._streams = Streams(self.source)

    @classmethod
    @cache
    def keywords(cls) -> tuple[str, ...]:
        """Every keyword that the constructor takes."""
        named = [
            parameter.name
            for owner in cls.__mro__
            if issubclass(owner, Simulator)
            for parameter in inspect.signature(owner).parameters.values()
            if parameter.kind == parameter.KEYWORD_ONLY
        ]
        return tuple(dict.fromkeys([*named, *cls.override_names]))

    @property
    def checker(self) -> str:
        return self.check.checker

    def problem(self, row: int) -> Any:
        self.require_started()
        return self.problems.problem(row)

    def require_started(self) -> None:
        if not hasattr(self, "problems"):
            raise gym.error.ResetNeeded("call reset() first")

    def reset(self, rngs: Generators, rows: Ints | None = None) -> None:
        """Start new episodes in `rows`, or everywhere."""
        self.start(self.draw(rngs, range(self.count) if rows is None else rows), rows)

    def draw(self, rngs: Generators, rows: Ints | range) -> ProblemBatch:
        return self._streams.take(rngs, rows)

    def as_batch(self, problems: Sequence[object]) -> ProblemBatch:
        """The values of the reset option "problem", checked."""
        return given_problems(problems, self.source)

    def start(self, fresh: ProblemBatch, rows: Ints | None = None) -> None:
        """Start episodes in `rows`, or everywhere, on the problems `fresh`."""
        if rows is not None:
            require_one_budget([self.problems.power, fresh.power])
            fresh = self.problems.with_rows(rows, fresh)
        self.problems = fresh

    @abstractmethod
    def step(self, actions: Any) -> Transition: ...

    @abstractmethod
    def observe(self) -> Observation: ...

    @abstractmethod
    def scene(self, row: int) -> AnyScene: ...

    def shown(self) -> Any:
        """The observation, in the form that was asked for."""
        return self.features() if self.shows_features else self.observe()

    def features(self) -> Features:
        raise NotImplementedError

    def open_entries(self) -> Bools:
        """(N, n) the entries of a mask in which a 1 is not plainly void."""
        raise NotImplementedError

    def action_masks(self) -> Bools:
        """(N, n·2) for each entry of a mask, whether 0 and whether 1 is allowed."""
        self.require_started()
        if self.action != "mask":
            raise ValueError(f"action={self.action!r} has no action masks; only a mask has")
        is_open = self.open_entries()
        return np.stack([np.ones_like(is_open), is_open], axis=2).reshape(self.count, -1)

    def first_info(self) -> dict[str, NDArray[Any]]:
        """What `reset` tells: a step's keys, as recorders need, with nothing sent yet."""
        count, users, antennas = self.count, self.source.num_users, self.source.num_antennas
        nothing = Verdicts(
            np.ones(count, np.bool_),
            np.zeros((count, users), np.bool_),
            np.zeros((count, antennas, users), np.complex128),
            np.zeros((count, users)),
            np.zeros(count),
            np.ones((count, users)) if self.has_error else None,
        )
        return self._info(nothing, nothing.feasible)

    def _make_source(self, scenario: ScenarioLike, overrides: dict[str, Any]) -> ProblemSource:
        return _as_source(scenario, overrides).with_blocks(self.has_blocks)

    def _has_loss_chances(self) -> bool:
        return False

    def _show(self, **more: spaces.Space[Any]) -> None:
        """Observe the problem and `more`."""
        shown = problem_spaces(self.source, self.has_error) | more
        self.observation_space = self.space_of(shown, self.source.num_users)

    def _take_forms(self, action: str, observation: str) -> None:
        require_known("action", action, self.actions)
        if callable(observation):
            raise ValueError("only URLLC-Network-v0 takes a function as observation")
        require_known("observation", observation, OBSERVATIONS)
        self.action = action
        self.shows_features = observation == "features"

    def space_of(self, shown: dict[str, spaces.Space[Any]], num_users: int) -> spaces.Space[Any]:
        """`shown`, or the users' features. The space names its environment for policies."""
        space: spaces.Space[Any] = spaces.Dict(shown)
        if self.shows_features:
            space = box(num_users * len(FEATURES[self.kind]), LIMIT, -LIMIT)
        vars(space)["environment"] = self.kind
        vars(space)["action"] = self.action
        return space

    def _rewards(self, outcome: Outcome) -> Floats:
        rewards = np.array(self.reward(outcome), dtype=np.float64, ndmin=1)
        if rewards.shape != (self.count,):
            raise ValueError(f"the reward must have shape ({self.count},), got {rewards.shape}")
        return rewards

    def _scene_of(self, row: int, problems: ProblemBatch, served: Bools | None) -> Scene:
        """Pictures check the served set again, so that steps need not keep their results."""
        shown = problems[row : row + 1]
        mask = np.zeros(shown.sinr_targets.shape, np.bool_) if served is None else served[[row]]
        verdicts = check_batch(shown, mask, self.check)
        positions = None if shown.positions is None else shown.positions[0]
        errors = None if verdicts.error_probability is None else verdicts.error_probability[0]
        power = float(verdicts.power[0])
        return Scene(shown.problem(0), verdicts.sinr[0], power, positions, error_probability=errors)

    def _info(self, verdicts: Verdicts, feasible: Bools) -> dict[str, NDArray[Any]]:
        beams = verdicts.beamformers
        info: dict[str, NDArray[Any]] = {
            "feasible": feasible,
            "served": verdicts.served.copy(),
            "sinr": verdicts.sinr,
            "power": verdicts.power,
            "beamformers": np.stack([beams.real, beams.imag], -1) if self._real_info else beams,
        }
        if verdicts.error_probability is not None:
            info["error_probability"] = verdicts.error_probability
        return info


class MaskingSimulator(Simulator):
    """One whose action is a mask of users, which may be infeasible, or weights that give one."""

    decode = staticmethod(heaviest_masks)

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike | None = None,
        *,
        infeasible: str | None = None,
        penalty: float | None = None,
        reward: Reward = users_served,
        action: str = "mask",
        observation: str = "full",
        **options: Any,
    ) -> None:
        self._take_forms(action, observation)
        if action == "weights" and (infeasible, penalty) != (None, None):
            raise ValueError(
                "infeasible and penalty have no effect with action='weights', whose sets fit"
            )
        super().__init__(count, scenario, reward=reward, **options)
        self._rule, users = InfeasibleRule(infeasible, penalty), self.source.num_users
        self.action_space = spaces.MultiBinary(users) if action == "mask" else box(users, low=-1)

    def first_info(self) -> dict[str, NDArray[Any]]:
        info = super().first_info()
        return self._with_masks(info, info["served"].copy())

    def _masks(self, actions: Any, problems: ProblemBatch, waiting: Bools | None = None) -> Bools:
        """(N, K) whom the actions name, of those who are `waiting`."""
        if self.action == "mask":
            masks = as_mask(actions, problems.sinr_targets.shape)
            return masks if waiting is None else masks & waiting
        weights = as_weights(actions, problems.sinr_targets.shape)
        return self.decode(problems, weights if waiting is None else weights * waiting)

    def _with_masks(self, info: dict[str, NDArray[Any]], masks: Bools) -> dict[str, NDArray[Any]]:
        return info if self.action == "mask" else info | {"mask": masks}

    def _scored(self, outcome: Outcome) -> Floats:
        return self._rule.penalise(self._rewards(outcome), outcome.feasible)


def warn_of_whole_file() -> None:
    warnings.warn(
        "this environment draws from all of the channels, their test split included; "
        "give split='train' to train on it, or split='all'",
        stacklevel=3,
    )


def _as_source(scenario: ScenarioLike, overrides: dict[str, Any]) -> ProblemSource:
    if isinstance(scenario, str | PathLike | Mapping | Scenario):
        made = make_scenario(scenario, **overrides)
        stored = made.stored
        if stored is None:
            for name in ("split", "split_rule"):
                if overrides.get(name) not in (None, "all"):
                    raise ValueError(
                        f"{name} only applies with channels; generated ones are split by seed"
                    )
        elif not stored.is_chosen and stored.can_split(made.num_users):
            warn_of_whole_file()
        return made
    source = as_source(scenario)
    if overrides:
        raise ValueError(f"{', '.join(overrides)} cannot be set on a {type(scenario).__name__}")
    return source
