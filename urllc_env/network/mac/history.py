"""The last few slots of a quantity, kept without copying them in every slot."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Floats, Ints


class _Entry(NamedTuple):
    values: Floats  # (episodes, B, U), which nobody changes
    rows: Ints | None  # the row of each of the history's episodes, or None for the same


class History:
    """Of N episodes. `np.asarray(history)` is (N, depth, B, U), newest first. It never changes.

    Args:
        shape: N, depth, B and U.
        lengths: (N,) how many entries belong to each row's present episode. Older ones read as 0.
    """

    def __init__(
        self, shape: tuple[int, ...], lengths: Ints, entries: tuple[_Entry, ...] = ()
    ) -> None:
        self.shape = shape
        self.lengths = lengths
        self._entries = entries

    def after(self, values: Floats, lengths: Ints) -> "History":
        """With `values` (N, B, U) as the newest entry."""
        entries = (_Entry(values, None), *self._entries[: self.shape[1] - 1])
        return History(self.shape, lengths, entries)

    def restarted(self, rows: Ints) -> "History":
        lengths = self.lengths.copy()
        lengths[rows] = 0
        return History(self.shape, lengths, self._entries)

    def at(self, age: int) -> Floats:
        """(N, B, U) `np.asarray(self)[:, age]`, at no cost for the others. Do not change it."""
        if age >= len(self._entries):
            return np.zeros((self.shape[0], *self.shape[2:]))
        entry = self._entries[age]
        values = entry.values if entry.rows is None else entry.values[entry.rows]
        is_held = self.lengths > age
        return values if is_held.all() else values * is_held[:, None, None]

    def __getitem__(self, rows: Ints) -> "History":
        entries = tuple(
            _Entry(entry.values, rows if entry.rows is None else entry.rows[rows])
            for entry in self._entries
        )
        return History((len(rows), *self.shape[1:]), self.lengths[rows], entries)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        array = np.zeros(self.shape, dtype)
        for age in range(len(self._entries)):
            array[:, age] = self.at(age)
        return array
