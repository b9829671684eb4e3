"""Drops of a network that are kept and played many times: a file's, or a hall's."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from urllc_env.physics.floor import NetworkDrop


class KeptDrops(ABC):
    """A network's `channel_model` with a fixed number of drops in each split."""

    split: str | None
    """None until one is chosen."""
    has_own_fading: bool
    """Its drops hold `channels` or a `track`, so `block_correlation` has no effect."""

    def __call__(self, rng: np.random.Generator, *size: int) -> NetworkDrop:
        return self.drop(int(rng.integers(len(self))), *size)

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def drop(self, index: int, *size: int) -> NetworkDrop:
        """`size` is S, K, B and Nt."""

    @abstractmethod
    def in_split(self, split: str) -> Self: ...

    @property
    def is_one_site(self) -> bool:
        """There are too few drops to split, so results are about these alone."""
        return False

    @abstractmethod
    def describe(self) -> dict[str, Any]: ...
