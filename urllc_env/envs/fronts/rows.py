"""Reading, calling and setting on rows of a batched environment, as on single environments."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from urllc_env.arrays import Observation
from urllc_env.envs.fronts.seeds import RowSeeds
from urllc_env.envs.fronts.settings import FixedSettings
from urllc_env.envs.simulator import Simulator

# Each answers for all rows at once, with a result that can be indexed by row.
_ROW_METHODS = ("action_masks", "render", "traffic_state", "network_state")
_ROW_SPACES = {name: f"single_{name}" for name in ("observation_space", "action_space")}
_SHARED_SETTINGS = ("render_mode", "max_episode_steps")


class RowAccess(FixedSettings, VectorEnv[Observation, Any, Any]):
    """`call`, `get_attr` and `set_attr` of Gymnasium's own vector environments."""

    simulator: Simulator
    _seeds: RowSeeds

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each row, what a single environment's method returns, or its attribute."""
        rows = range(self.num_envs)
        if args or kwargs or callable(self.read_rows(name, [0])[0]):
            return tuple(self.call_rows(name, rows, *args, **kwargs))
        return tuple(self.read_rows(name, rows))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set one value, or a list or tuple with one for each row. See `write_rows`."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"give one value, or one per row ({self.num_envs}); got {len(values)}")
        self.write_rows(name, dict(enumerate(values)))

    def read_rows(self, name: str, rows: Sequence[int]) -> list[Any]:
        if name == "problem":
            return [self.simulator.problem(row) for row in rows]
        if name in ("np_random", "np_random_seed"):
            shared = (self.np_random, self.np_random_seed)
            return [self._seeds.own.get(row, shared)[name == "np_random_seed"] for row in rows]
        value = getattr(self, _ROW_SPACES.get(name, name))
        if name in _ROW_METHODS:
            return [partial(self._call_row, name, row) for row in rows]
        return [value] * len(rows)

    def call_rows(self, name: str, rows: Sequence[int], *args: Any, **kwargs: Any) -> list[Any]:
        if name not in _ROW_METHODS:
            raise ValueError(f"{name!r} cannot be called on rows of a batched environment")
        results = getattr(self, name)(*args, **kwargs)
        return [None if results is None else results[row] for row in rows]

    def write_rows(self, name: str, values: dict[int, Any]) -> None:
        """Set each row's `np_random`, or `render_mode` or `max_episode_steps` for all rows."""
        if name == "np_random":
            if not all(isinstance(value, np.random.Generator) for value in values.values()):
                raise ValueError("np_random must be a numpy.random.Generator")
            self._seeds.own |= {row: (value, -1) for row, value in values.items()}
        elif name not in _SHARED_SETTINGS:
            raise AttributeError(
                f"{name} cannot be set on an environment that is already made; only np_random, "
                f"{' and '.join(_SHARED_SETTINGS)} can"
            )
        elif len(values) < self.num_envs or any(value != values[0] for value in values.values()):
            raise ValueError(f"the rows of a batched environment share one {name}")
        else:
            setattr(self, name, values[0])

    def _call_row(self, name: str, row: int, *args: Any, **kwargs: Any) -> Any:
        return self.call_rows(name, [row], *args, **kwargs)[0]
