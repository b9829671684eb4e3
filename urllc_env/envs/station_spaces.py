"""One station's spaces in the PettingZoo environment: its mask, and its part of an observation."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate
from numpy.typing import NDArray

from urllc_env.arrays import as_mask


class StationMask(spaces.MultiBinary):
    """A `MultiBinary` that can also be batched from the floats 0.0 and 1.0.

    Stable-Baselines3 gives its masks as floats, and SuperSuit batches them with Gymnasium's
    `concatenate`, which refuses to cast them for a plain `MultiBinary`.
    """


def _concatenate_masks(space: StationMask, items: Iterable[Any], out: NDArray[Any]) -> NDArray[Any]:
    out[...] = as_mask(list(items), out.shape)
    return out


concatenate.register(StationMask, _concatenate_masks)


def cut_space(
    space: spaces.Space[Any], stations: int, users: int, name: str = "observation_space"
) -> list[spaces.Space[Any]]:
    """Each station's part of the whole network's `space`, whose arrays go user by user.

    Args:
        space: A `Box`, `MultiBinary` or `MultiDiscrete`, or a `Dict` of them.
        stations: S, the number of equal parts.
        users: U, of all stations. An array's first axis must be a multiple of it.
        name: What a refusal calls `space`.
    """
    if isinstance(space, spaces.Dict):
        parts = {
            key: cut_space(entry, stations, users, f"{name}[{key!r}]")
            for key, entry in space.items()
        }
        return [
            spaces.Dict([(key, each[station]) for key, each in parts.items()])
            for station in range(stations)
        ]
    if not isinstance(space, spaces.Box | spaces.MultiBinary | spaces.MultiDiscrete):
        raise ValueError(
            f"{name} cannot be cut by station: a {type(space).__name__} is no array with entries "
            "for each user"
        )
    if not space.shape or not space.shape[0] or space.shape[0] % users:
        raise ValueError(
            f"{name} cannot be cut by station: its first axis must go user by user, but its shape "
            f"{space.shape} does not begin with a multiple of the {users} users"
        )
    return _cut_array_space(space, stations)


def cut_observation(space: spaces.Space[Any], observation: Any, stations: int) -> list[Any]:
    """Each station's part of one `observation` from `space`, as `cut_space` divides that."""
    if isinstance(space, spaces.Dict):
        parts = {key: cut_observation(space[key], observation[key], stations) for key in space}
        return [{key: each[station] for key, each in parts.items()} for station in range(stations)]
    return [part.copy() for part in np.split(np.asarray(observation), stations)]


def _cut_array_space(
    space: spaces.Box | spaces.MultiBinary | spaces.MultiDiscrete, stations: int
) -> list[spaces.Space[Any]]:
    dtype: Any = space.dtype
    if isinstance(space, spaces.Box):
        bounds = zip(np.split(space.low, stations), np.split(space.high, stations), strict=True)
        return [spaces.Box(low, high, dtype=dtype) for low, high in bounds]
    if isinstance(space, spaces.MultiDiscrete):
        ranges = zip(np.split(space.nvec, stations), np.split(space.start, stations), strict=True)
        return [spaces.MultiDiscrete(counts, dtype, start=start) for counts, start in ranges]
    length, *rest = space.shape
    shape = (length // stations, *rest) if rest else length // stations
    return [spaces.MultiBinary(shape) for _ in range(stations)]
