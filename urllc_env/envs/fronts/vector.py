"""A simulator as a Gymnasium vector environment, in any of the three autoreset modes."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from urllc_env.arrays import Bools, Floats, Observation, require_count
from urllc_env.envs.fronts.rows import RowAccess
from urllc_env.envs.fronts.seeds import RowSeeds, Seed
from urllc_env.envs.fronts.settings import require_keywords
from urllc_env.envs.simulator import ScenarioLike, Simulator
from urllc_env.envs.starts import require_one_budget, reset_options
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures import RENDER_METADATA, render

_ARGUMENTS = ("num_envs", "scenario", "autoreset_mode", "max_episode_steps", "render_mode")


class BatchedEnv(RowAccess):
    """N environments that step as arrays."""

    simulator_class: ClassVar[type[Simulator]]
    autoreset_mode: AutoresetMode

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        known = (*_ARGUMENTS, *self.simulator_class.keywords())
        require_keywords(f"{type(self).__name__}.__init__()", options, known)
        self.render_mode, self.max_episode_steps = render_mode, max_episode_steps
        self.simulator = self.simulator_class(num_envs, scenario, **options)
        vars(self).update(num_envs=num_envs, autoreset_mode=AutoresetMode(autoreset_mode))
        self.metadata = {**RENDER_METADATA, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self.simulator.observation_space
        self.single_action_space = self.simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._seeds = RowSeeds(num_envs)
        self._steps = np.zeros(num_envs, np.int64)
        self._ended: Bools | None = None

    @property
    def max_episode_steps(self) -> int | None:
        """Episodes are truncated after this many steps. None, or -1 as in `gym.make`, is never."""
        return self._most_steps

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        if steps is not None and steps != -1:
            require_count("max_episode_steps", steps)
        self._most_steps = None if steps == -1 else steps

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Restart every row, or those of `options["reset_mask"]` (N,).

        Under one `seed` the rows share a stream: row i starts on the i-th problem of a single
        environment with that seed. With a list, row i is a single environment with `seed[i]`.
        `options["problem"]` is one `Problem` for all rows, or a list, in which None draws one.
        """
        chosen = reset_options(options, ("reset_mask", "problem"))
        rows = np.ones(self.num_envs, np.bool_)
        if "reset_mask" in chosen:
            rows = self._as_rows(chosen["reset_mask"])
        given = self._given(chosen["problem"], rows) if "problem" in chosen else None
        super().reset(seed=self._seeds.reseed(seed, rows))
        self._restart(rows, given)
        return self.simulator.shown(), self._after_restart({}, rows)

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        waiting = self._ended
        if waiting is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode == AutoresetMode.DISABLED and waiting.any():
            raise gym.error.ResetNeeded("autoreset is disabled, and an episode has ended")
        if waiting.all():
            self._restart(waiting)
            return (
                self.simulator.shown(),
                np.zeros(self.num_envs),
                ~waiting,
                ~waiting,
                self._after_restart({}, waiting),
            )

        rewards, terminated, truncated, results = self.simulator.step(actions)
        self._steps += 1
        if self._most_steps is not None:
            truncated |= self._steps >= self._most_steps
        if waiting.any():  # these rows only restart: their action counts for nothing
            rewards[waiting] = terminated[waiting] = truncated[waiting] = 0
            self._restart(waiting)
        self._ended = ended = terminated | truncated
        if self.autoreset_mode != AutoresetMode.SAME_STEP or not ended.any():
            info = self._after_restart(results, waiting)
        else:
            final = {"final_obs": self._final_observations(ended)}
            info = _flagged(final | {"final_info": _flagged(results, ended)}, ended)
            self._restart(ended)
            info |= self._after_restart(results, ended)
        return self.simulator.shown(), rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Each row's, as a single environment gives them."""
        return self.simulator.action_masks()

    def render(self) -> Any:
        mode, rows = self.render_mode, range(self.num_envs)
        return mode and tuple(render(self.simulator.scene(row), mode) for row in rows)

    def _after_restart(self, results: dict[str, Any], rows: Bools) -> dict[str, Any]:
        """A reset's info in `rows`, and a step's `results`, if any, in the others."""
        if results and not rows.any():
            return _flagged(results, ~rows)
        info = self.simulator.first_info()
        for key in info if not rows.all() else ():
            info[key][~rows] = results[key][~rows] if results else 0
        return _flagged(info, rows | bool(results))

    def _as_rows(self, reset_mask: Any) -> Bools:
        rows = np.asarray(reset_mask)
        if rows.shape != (self.num_envs,) or np.any(rows != rows.astype(np.bool_)):
            raise ValueError(f"reset_mask must hold {self.num_envs} booleans, one per row")
        if self._ended is None and not rows.all():
            raise gym.error.ResetNeeded("reset every row before resetting only some")
        return rows.astype(np.bool_)

    def _given(self, problem: Any, rows: Bools) -> tuple[Bools, ProblemBatch] | None:
        """(N,) the rows that start on a given problem, and their problems."""
        each = problem if isinstance(problem, list | tuple) else [problem] * self.num_envs
        if len(each) != self.num_envs:
            raise ValueError(f"give one problem, or one per row ({self.num_envs}); got {len(each)}")
        posed = np.array([one is not None for one in each])
        if np.any(posed & ~rows) and each is problem:
            raise ValueError("a row outside reset_mask cannot take a problem; give it None")
        posed &= rows
        if not posed.any():
            return None
        batch = self.simulator.as_batch([each[row] for row in np.flatnonzero(posed)])
        if self.num_envs > 1:  # these rows will stand beside drawn ones
            require_one_budget([batch.power, self.simulator.source.power])
        return posed, batch

    def _restart(self, rows: Bools, given: tuple[Bools, ProblemBatch] | None = None) -> None:
        rngs, where = self._seeds.generators(self.np_random), None
        if not rows.all():
            where = np.flatnonzero(rows)
        if given is not None:
            posed, fresh = given
            if len(drawn := np.flatnonzero(rows & ~posed)):
                both = ProblemBatch.join([fresh, self.simulator.draw(rngs, drawn)])
                fresh = both[np.argsort(np.concatenate([np.flatnonzero(posed), drawn]))]
            self.simulator.start(fresh, where)
        elif rows.any():
            self.simulator.reset(rngs, where)
        self._steps[rows] = 0
        self._ended = ~rows if self._ended is None else self._ended & ~rows

    def _final_observations(self, ended: Bools) -> Any:
        final = np.full(self.num_envs, None, dtype=object)
        last = split_rows(self.simulator.shown(), ended)
        for row, observation in zip(np.flatnonzero(ended), last, strict=True):
            final[row] = observation
        return final


def split_rows(arrays: Any, picked: Bools | None = None) -> list[Any]:
    """A dict of (N, ...) arrays as N dicts, or one array as N rows. Of all, or of `picked`."""
    if not isinstance(arrays, dict):
        return list(arrays if picked is None else arrays[picked])
    arrays = arrays if picked is None else {key: value[picked] for key, value in arrays.items()}
    rows: list[dict[str, Any]] = [{} for _ in range(len(next(iter(arrays.values()))))]
    for key, array in arrays.items():
        for row, value in zip(rows, array.tolist() if array.ndim == 1 else array, strict=True):
            row[key] = value
    return rows


def _flagged(values: dict[str, Any], rows: Bools) -> dict[str, Any]:
    """Gymnasium's convention: "_key" says which rows have "key"."""
    return values | {f"_{key}": rows.copy() for key in values}
