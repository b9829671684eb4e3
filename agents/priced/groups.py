"""Means over groups of rows, for NumPy's arrays and torch's tensors alike."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.normals import Singles


class Groups(NamedTuple):
    """Of n rows, in so many groups. A group may be empty."""

    of_row: Ints
    size: int

    @classmethod
    def join(cls, parts: "list[Groups]") -> "Groups":
        """For their rows one after another, with no group in common."""
        firsts = np.cumsum([0, *(part.size for part in parts)])
        shifted = [part.of_row + first for part, first in zip(parts, firsts, strict=False)]
        return cls(np.concatenate(shifted), int(firsts[-1]))

    def totals(self, values: NDArray[Any]) -> Floats:
        """(n,) for each row, the sum of `values` (n,) over its group."""
        return np.bincount(self.of_row, values, self.size)[self.of_row].astype(np.float64)

    def means(self, values: Any) -> Any:
        """(groups, F) from `values` (n, F). An empty group has zeros."""
        if isinstance(values, np.ndarray):
            return _means(values, self.of_row, self.size)
        counts = np.bincount(self.of_row, minlength=self.size).clip(min=1)
        of_row = torch.as_tensor(self.of_row, device=values.device)
        sums = values.new_zeros(self.size, values.shape[1]).index_add(0, of_row, values)
        return sums / values.new_tensor(counts)[:, None]

    def spread(self, values: Any) -> Any:
        """(n, ...) each row's entry of `values` (groups, ...)."""
        if isinstance(values, np.ndarray):
            return values.take(self.of_row, axis=0)
        return values.index_select(0, torch.as_tensor(self.of_row, device=values.device))


@compiled
def _means(values: Singles, of_row: Ints, size: int) -> Singles:
    means = np.zeros((size, values.shape[1]), values.dtype)
    counts = np.zeros(size, values.dtype)
    for row in range(len(values)):
        counts[of_row[row]] += 1
    for row in range(len(values)):
        group = of_row[row]
        share = 1 / counts[group]
        for column in range(values.shape[1]):
            means[group, column] += share * values[row, column]
    return means
