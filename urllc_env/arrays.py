"""Array type names, and the conversion of users' numbers into arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Observation = dict[str, NDArray[Any]]


def as_floats(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be real numbers, got {values!r}")
    return array.astype(np.float64)


def as_positive(name: str, values: ArrayLike) -> Floats:
    array = as_floats(name, values)
    wrong = ~((array > 0) & (array < np.inf))
    if wrong.any():
        raise ValueError(f"{name} must be positive and finite, got {array[wrong].flat[0]:g}")
    return array


def per_user(name: str, values: ArrayLike, num_users: int) -> NDArray[Any]:
    """Spread one value over the users, or keep one value per user: shape (K,)."""
    array = np.asarray(values)
    if array.ndim > 1 or array.size not in (1, num_users):
        raise ValueError(
            f"{name} needs one value or one per user ({num_users}), got {array.size} values"
        )
    return np.broadcast_to(array, (num_users,)).copy()


def as_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Bools:
    """A user mask of zeros and ones as a fresh boolean array."""
    array = np.asarray(mask)
    if array.shape != shape:
        raise ValueError(f"the mask must have shape {shape}, one entry per user; got {array.shape}")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"the mask must hold zeros and ones, got type {array.dtype}")
    bools = array.astype(np.bool_, order="C")
    # Gymnasium's int8 masks pass on their bytes, which is quicker than comparing arrays.
    if array.tobytes() != bools.tobytes() and np.count_nonzero(bools != array):
        raise ValueError(f"the mask must hold zeros and ones, got {array[bools != array][0]}")
    return bools


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")


def as_bounded(what: str, action: ArrayLike, shape: tuple[int, ...], low: float) -> Floats:
    """A checked copy of an action whose entries, each a `what`, lie between `low` and 1."""
    array = np.asarray(action)
    if array.shape != shape:
        raise ValueError(f"the action must have shape {shape}, got {array.shape}")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"the action must hold real numbers, got type {array.dtype}")
    if not low <= array.min() <= array.max() <= 1:
        wrong = array[~((array >= low) & (array <= 1))][0]
        raise ValueError(f"each {what} must lie in [{low:g}, 1], got {wrong}")
    return array.astype(np.float64, order="C")
