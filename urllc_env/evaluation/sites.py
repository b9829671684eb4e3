"""Drops that are played many times."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from urllc_env.evaluation.limits import require_at_most
from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.network.source import NetworkSource
from urllc_env.physics.floor import NetworkDrop, require_network_memory

_MOST_FIXED_DROPS = 1000


@dataclass(frozen=True, eq=False)
class _FixedDrops(KeptDrops):
    drops: list[NetworkDrop]
    split: str | None
    has_own_fading: bool

    def __len__(self) -> int:
        return len(self.drops)

    def drop(self, index: int, *size: int) -> NetworkDrop:
        return self.drops[index]

    def in_split(self, split: str) -> Self:
        return self

    @property
    def is_one_site(self) -> bool:
        return True

    def describe(self) -> dict[str, Any]:
        return {"drops": len(self)}


def with_fixed_drops(source: NetworkSource, count: int, rng: np.random.Generator) -> NetworkSource:
    """`source`, whose episodes go round the first `count` drops of the stream `rng`."""
    require_at_most("fixed_drops", count, _MOST_FIXED_DROPS)
    stored = source.stored_drops
    if stored is not None and count > len(stored):
        raise ValueError(f"fixed_drops is {count}, but there are only {len(stored)} drops")
    first = source.draw(copy.deepcopy(rng), 0).drop
    each = sum(part.nbytes for part in first if isinstance(part, np.ndarray))
    require_network_memory(f"{count:,} fixed_drops", count * each)
    drops = [source.draw(rng, index).drop for index in range(count)]
    fixed = copy.copy(source)
    has_own_fading = first.channels is not None or first.track is not None
    fixed.stored_drops = _FixedDrops(drops, None, has_own_fading)
    return fixed


def is_one_site(source: NetworkSource) -> bool:
    """Whether the results are about a few drops. If not, each episode stands for many."""
    return source.stored_drops is not None and source.stored_drops.is_one_site
