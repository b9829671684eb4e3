"""The random generators of a batched environment's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from urllc_env.arrays import Bools, require_count
from urllc_env.envs.starts import Generators

Seed = int | Sequence[int | None] | None


class RowSeeds:
    """A row with a seed of its own draws as a single environment does. The rest share a stream."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.own: dict[int, tuple[np.random.Generator, int]] = {}
        """By row: the generator, and its seed or -1 where that is unknown."""

    def reseed(self, seed: Any, rows: Bools) -> int | None:
        """Apply `seed` to `rows` (N,). Returns the new seed of the shared stream, if any."""
        if seed is None:
            return None
        if not isinstance(seed, Sequence) and np.ndim(seed) == 0:
            require_count("seed", seed, least=0)
            self.own = {row: own for row, own in self.own.items() if not rows[row]}
            return int(seed)
        if len(seed) != self._count:
            raise ValueError(f"give one seed, or one per row ({self._count}); got {len(seed)}")
        given = {row: value for row, value in enumerate(seed) if value is not None}
        for value in given.values():
            require_count("each seed", value, least=0)
        self.own |= {row: seeding.np_random(int(given[row])) for row in given if rows[row]}
        return None

    def generators(self, shared: np.random.Generator) -> Generators:
        if not self.own:
            return shared
        return [self.own[row][0] if row in self.own else shared for row in range(self._count)]
