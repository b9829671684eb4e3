"""`observation=` as the user's own function of the state, checked against its space."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from urllc_env.network.stages.own import require_array
from urllc_env.simulation.queues import TrafficState


class OwnObservation:
    """`function` takes the state of N episodes, and returns an array (N, ...) or a dict of them.

    `space` is that of one episode. A function that returns one episode's observation, without the
    first axis, is called for each.
    """

    def __init__(self, function: Callable[[Any], Any], space: spaces.Space[Any] | None) -> None:
        parts = space.values() if isinstance(space, spaces.Dict) else [space]
        if not all(isinstance(part, spaces.Space) and part.shape for part in parts):
            raise ValueError(
                "a function as observation needs an observation_space beside it, such as a Box or "
                f"a Dict of them; got {space!r}"
            )
        self.space: Any = space
        self._function = function
        self._name = f"the observation {getattr(function, '__name__', type(function).__name__)}"
        self._spaces = self._by_key(space)
        self._is_batched: bool | None = None

    def __call__(self, state: TrafficState) -> Any:
        count = len(state.queue)
        answer = self._answer(state, count)
        shown = {}
        for key, space in self._spaces.items():
            demand = f"{self._name} must return {'an array' if key is None else repr(key)}"
            array = require_array(demand, answer[key], (count, *space.shape), "real numbers")
            shown[key] = array.astype(space.dtype)
        return shown if isinstance(self.space, spaces.Dict) else shown[None]

    def _answer(self, state: TrafficState, count: int) -> Mapping[Any, Any]:
        """By key, with a row for each episode."""
        if self._is_batched:
            return self._by_key(self._function(state))
        # Only the answer for a single episode shows which of the two forms the function has.
        first = self._by_key(self._function(state if count == 1 else state[0]))
        if self._is_batched is None:
            self._is_batched = self._has_first_axis(first)
        if self._is_batched:
            return first if count == 1 else self._answer(state, count)
        others = [self._by_key(self._function(state[row])) for row in range(1, count)]
        return {key: [one[key] for one in (first, *others)] for key in first}

    def _has_first_axis(self, answer: Mapping[Any, Any]) -> bool:
        key, space = next(iter(self._spaces.items()))
        return bool(np.shape(answer[key]) != space.shape)

    def _by_key(self, answer: Any) -> Mapping[Any, Any]:
        if not isinstance(self.space, spaces.Dict):
            return {None: answer}
        if not isinstance(answer, Mapping) or set(answer.keys()) != set(self.space.keys()):
            raise ValueError(f"{self._name} must return a dict of {', '.join(self.space.keys())}")
        return answer
