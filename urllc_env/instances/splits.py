"""Which samples and users of stored channels belong to training, validation and test."""

import math
from dataclasses import dataclass

import numpy as np

from urllc_env.arrays import Ints

SPLITS = {"train": (0, 7), "validation": (7, 8), "test": (8, 10), "all": (0, 10)}
"""Each split's tenths of the data."""
_FEWEST_TO_SPLIT = 3
_FEWEST_BESIDE_POOL_UNDER_RULE_1 = 10


@dataclass(frozen=True)
class SampleGrid:
    """The sample axes of a whole file or array, and the rule that splits them.

    Rule 2 cuts the outermost axis, at places that the number of users does not move. Rule 1 cuts
    the flattened samples, and leaves fewer than ten of them whole beside a pool of users.
    """

    lengths: tuple[int, ...]
    """Outermost first."""
    rule: int
    one_drop: bool = False
    """Every sample shows the same users in the same places."""

    @property
    def total(self) -> int:
        return math.prod(self.lengths)

    @property
    def per_drop(self) -> int:
        """Consecutive samples that belong together, such as one drop's subcarriers."""
        return self.total if self.one_drop else math.prod(self.lengths[1:])

    @property
    def is_few(self) -> bool:
        """Whether a pool's samples stay whole, and only its users are split."""
        fewest = _FEWEST_BESIDE_POOL_UNDER_RULE_1 if self.rule == 1 else _FEWEST_TO_SPLIT
        return self.total // self._unit < fewest

    def samples(self, split: str) -> range:
        """Flat positions. They are consecutive, since neighbours are often alike."""
        if split == "all":
            return range(self.total)
        units = self.total // self._unit
        if units < _FEWEST_TO_SPLIT:
            raise ValueError(
                f"{units} sample(s) on the outermost axis cannot be split for training and "
                "testing. Use the split 'all' to evaluate, or draw users from a pool with "
                "num_users (--num-users)"
            )
        # Every split keeps at least one unit.
        edges = {0: 0, 7: min(units * 7 // 10, units - 2), 8: units * 8 // 10, 10: units}
        return range(*(edges[tenth] * self._unit for tenth in SPLITS[split]))

    def users(self, split: str, pool: int, num_users: int) -> Ints | None:
        """The users of `split`, or None for all.

        A large pool's users are split too: its samples are often the same users again.
        """
        needed = self.is_few or (self.one_drop and self.rule > 1)
        if split == "all" or num_users >= pool or not (needed or pool >= 10 * num_users):
            return None
        # Interleaved, because pools are stored in grid order.
        tenth, (first, last) = np.arange(pool) % 10, SPLITS[split]
        return np.flatnonzero((first <= tenth) & (tenth < last))

    @property
    def _unit(self) -> int:
        return 1 if self.rule == 1 else math.prod(self.lengths[1:])
