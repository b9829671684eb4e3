"""What all of a user's own stages have in common. Their answers are taken on no trust."""

import copy
from collections.abc import MutableMapping, MutableSequence, MutableSet
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Ints
from urllc_env.network.stages.slot import Shape

METHODS = {
    "arrivals": "arrive",
    "fading": "fade",
    "csi": "estimate",
    "precoder": "precode",
    "link": "decode",
    "feedback": "relay",
}
"""Each stage's keyword, and its method."""
_KINDS = {"booleans": "b", "real numbers": "biuf", "numbers": "biufc"}
"""NumPy's `dtype.kind` letters that pass for each."""
_CONTAINERS = (np.ndarray, MutableSequence, MutableMapping, MutableSet)


class StageWithMemory(Protocol):
    """What a stage adds to its own method if it carries anything from slot to slot."""

    def prepare(self, shape: Shape) -> None:
        """Make room for N episodes. It is called once, before the first slot."""

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        """A stage whose episodes are copies of `rows`, in which one may stand many times.

        Only the splitting estimator calls it, between two slots. Whatever a copy has yet to draw
        must be independent of the others' draws: take it from `rng` or from `Slot.rng`.
        """


class OwnStage:
    """Holds a copy of the user's `stage` for episodes of `shape`, and checks what it returns."""

    keyword: ClassVar[str]

    def __init__(self, stage: Any, shape: Shape) -> None:
        self.stage = copy.deepcopy(stage)
        self.shape = shape
        self.number = list(METHODS).index(self.keyword)
        if hasattr(self.stage, "prepare"):
            self.stage.prepare(shape)

    @property
    def name(self) -> str:
        return f"the {self.keyword} stage {type(self.stage).__name__}"

    def checked(
        self,
        answer: Any,
        shape: tuple[int, ...],
        kind: str,
        *,
        what: str = "an array",
        rows: Ints | slice = slice(None),
    ) -> NDArray[Any]:
        """`answer` if it has `shape`, holds a `kind` of `_KINDS`, and is finite in `rows`."""
        return require_array(f"{self.name} must return {what}", answer, shape, kind, rows)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        copied = copy.copy(self)
        copied.shape = self.shape._replace(episodes=len(rows))
        if hasattr(self.stage, "copy_rows"):
            copied.stage = self.stage.copy_rows(rows, rng)
        elif _may_remember(self.stage):
            raise ValueError(
                f"{self.name} needs a method copy_rows(rows, rng) for its episodes to be copied; "
                "if it carries nothing from slot to slot, that may return self"
            )
        return copied


def _may_remember(stage: Any) -> bool:
    """Copies that shared such a stage would mix up their episodes, with no sign of it."""
    held = getattr(stage, "__dict__", {}).values()
    is_container = (isinstance(value, _CONTAINERS) for value in held)
    return hasattr(stage, "prepare") or any(is_container)


def require_array(
    demand: str, answer: Any, shape: tuple[int, ...], kind: str, rows: Ints | slice = slice(None)
) -> NDArray[Any]:
    """As `OwnStage.checked`. An error's message begins with `demand`."""
    try:
        array = np.asarray(answer)
    except ValueError:
        raise ValueError(f"{demand} of shape {tuple(shape)}, got rows of unequal size") from None
    if array.shape != shape:
        got = "None" if answer is None else f"shape {array.shape}"
        raise ValueError(f"{demand} of shape {tuple(shape)}, got {got}")
    if array.dtype.kind in "fc" and not np.isfinite(array[rows]).all():
        raise ValueError(f"{demand} of finite values, got NaN or infinity")
    may_be_booleans = array.dtype.kind in "iuf" and kind == "booleans"
    if may_be_booleans:
        if not np.isin(array[rows], (0, 1)).all():
            raise ValueError(f"{demand} of booleans, got other numbers than 0 and 1")
        return array.astype(np.bool_)
    if array.dtype.kind not in _KINDS[kind]:
        raise ValueError(f"{demand} of {kind}, got type {array.dtype}")
    return array
