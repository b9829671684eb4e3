"""Drops that are played many times, and each of their devices' own losses."""

import copy
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from urllc_env.evaluation.limits import require_at_most
from urllc_env.evaluation.loss_intervals import loss_limits, unseen_burst
from urllc_env.evaluation.tally import ByUser
from urllc_env.evaluation.verdicts import MEETS, MISSES, UNDECIDED, verdicts
from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.network.source import NetworkSource
from urllc_env.physics.floor import NetworkDrop, require_network_memory

_BATCHES = 64
"""A drop's episodes are dealt into so many sums, so that memory does not grow with the run."""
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


def site_drops(source: NetworkSource) -> list[NetworkDrop]:
    """The drops that the results are about, or none if each episode stands for many."""
    stored = source.stored_drops
    if stored is None or not stored.is_one_site:
        return []
    return [stored.drop(index, *source.size) for index in range(len(stored))]


class DeviceLosses:
    """One scheduler's, on `drops` that the episodes go round."""

    def __init__(self, drops: list[NetworkDrop]) -> None:
        self._drops = drops
        shape = (len(drops), len(drops[0].path_gains), _BATCHES)
        require_network_memory("the verdicts on these devices", 16 * math.prod(shape))
        self._missed = np.zeros(shape)
        self._due = np.zeros(shape)
        self._largest_loss = 0.0

    def add(self, indices: range, by_user: ByUser) -> None:
        """Take in the episodes `indices`."""
        rounds, drops = np.divmod(np.array(indices), len(self._drops))
        where: Any = (drops, slice(None), rounds % _BATCHES)
        np.add.at(self._missed, where, by_user.missed)
        np.add.at(self._due, where, by_user.due)
        self._largest_loss = max(self._largest_loss, float(by_user.missed.max()))

    def verdicts(self, target: float, level: float, is_weighted: bool) -> dict[str, list[str]]:
        """The names of the devices under each verdict.

        Args:
            target: The loss that each must meet.
            level: The confidence of this look.
            is_weighted: The losses are splitting's, and can be trusted. A device's unseen loss is
                then taken to weigh no more than the most that any device lost in one start.
        """
        batches = np.count_nonzero(self._due, axis=2)
        unseen = unseen_burst(self._due.sum(axis=2) / np.maximum(batches, 1))
        if is_weighted:
            unseen = np.minimum(unseen, self._largest_loss)
        limits = loss_limits(self._missed, self._due, level=level, unseen=unseen)
        found = verdicts(limits.low, limits.high, batches, target)
        names: dict[str, list[str]] = {MEETS: [], MISSES: [], UNDECIDED: []}
        for number, drop in enumerate(self._drops):
            prefix = f"drop {number}: " if len(self._drops) > 1 else ""
            for user, name in _devices_of(drop):
                names[found[number, user]].append(prefix + name)
        return names


def _devices_of(drop: NetworkDrop) -> list[tuple[int, str]]:
    """Each device's place and name, in the order of its file."""
    numbers = np.arange(len(drop.path_gains)) if drop.devices is None else drop.devices
    users = [user for user in np.argsort(numbers).tolist() if numbers[user] >= 0]
    if drop.device_names is None:
        return [(user, str(numbers[user])) for user in users]
    return [(user, drop.device_names[user]) for user in users]
