"""A schedule for a band of resource blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from urllc_env.arrays import Bools, Ints
from urllc_env.physics.schedule import Schedule

UNSERVED = -1


@dataclass(frozen=True, eq=False)
class BandSchedule:
    """A verified `Schedule` for each block. No user is served in two."""

    blocks: tuple[Schedule, ...]
    upper_bound: int | None = None
    """No schedule serves more users than this. Only `optimal` gives it."""

    @property
    def masks(self) -> Bools:
        """(B, K)."""
        return np.array([block.mask for block in self.blocks])

    @property
    def mask(self) -> Bools:
        """(K,) the users served in any block."""
        return np.asarray(self.masks.any(axis=0))

    @property
    def block_of(self) -> Ints:
        """(K,) each user's block, or −1."""
        return np.where(self.mask, self.masks.argmax(axis=0), UNSERVED)

    @property
    def count(self) -> int:
        return int(self.mask.sum())

    @property
    def proven(self) -> bool:
        return self.upper_bound == self.count


def block_masks(block_of: Ints | Sequence[int], num_blocks: int) -> Bools:
    """(B, K) from each user's block."""
    masks: Bools = np.arange(num_blocks)[:, None] == block_of
    return masks
