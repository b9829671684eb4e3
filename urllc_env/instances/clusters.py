"""Which problems belong together, so that intervals count each independent piece once."""

import hashlib
import warnings
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.instances.stored import StoredChannels

_USERS_PROBED = 64
_ALIKE, _UNLIKE = 0.2, 0.05
_STANDARD_ERRORS = 4.0
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def in_cluster(problem: Any, clusters: "SampleClusters", sample: int) -> Any:
    """Marks a problem or band with its cluster, and with any guess behind that."""
    vars(problem).update(cluster=clusters.label(sample), guess=clusters.guess)
    return problem


def with_clusters(problems: Iterable[Any]) -> Iterator[tuple[Any, Hashable]]:
    """Each problem and its cluster. One that knows of none is a cluster with its repeats."""
    said = None
    for problem in problems:
        if not hasattr(problem, "cluster"):
            yield problem, _digest(problem.channels)
            continue
        if problem.guess and problem.guess != said:
            warnings.warn(said := problem.guess, stacklevel=3)
        yield problem, problem.cluster


class SampleClusters:
    """Stored samples in independent runs: a drop each, or several where neighbours are alike."""

    def __init__(self, stored: StoredChannels) -> None:
        per_drop = stored.grid.per_drop
        drops = _drops_alike(stored.channels[::per_drop])
        self._channels, self._size = stored.channels, per_drop * drops
        self._offset = 0 if stored.grid.one_drop else stored.first % per_drop
        self._labels: dict[int, bytes] = {}
        self.guess = None
        if drops > 1:
            self.guess = (
                "neighbouring samples are alike, as along a track or over subcarriers, so "
                f"intervals count each run of {self._size} samples once"
            )

    def label(self, sample: int) -> Hashable:
        """Taken from the gains, so that a run which is stored twice counts once."""
        start = max(sample - (sample + self._offset) % self._size, 0)
        if start not in self._labels:
            self._labels[start] = _digest(self._channels[start])
        return self._labels[start]

    def spread(self, count: int) -> Ints:
        """Up to `count` samples in order, from as many runs as can be, and far apart in each."""
        total = len(self._channels)
        turns = np.argsort(np.argsort(np.arange(min(self._size, total)) * _GOLDEN_RATIO % 1))
        return np.sort(np.argsort(np.resize(turns, total), kind="stable")[:count])


def _digest(channels: Complexes) -> bytes:
    return hashlib.blake2b(np.ascontiguousarray(channels).data, digest_size=16).digest()


def _drops_alike(drops: Complexes) -> int:
    """Twice the lag at which users' gains stop being correlated, or 1 if neighbours' are not."""
    if len(drops) < 4:
        return 1
    probed = drops[:, :: -(-drops.shape[1] // _USERS_PROBED)]
    gains = (probed.real**2 + probed.imag**2).sum(axis=2)
    levels = np.log(gains + (1e-3 * gains.mean() or 1))
    levels -= levels.mean(axis=0)
    variance = (levels**2).mean()
    if variance < 1e-12:
        return 1

    def likeness(lag: int) -> Floats:
        products: Floats = (levels[lag:] * levels[:-lag]).mean(axis=1) / variance
        return products

    neighbours = likeness(1)
    if neighbours.mean() < max(_ALIKE, _STANDARD_ERRORS * neighbours.std() / len(drops) ** 0.5):
        return 1
    lag = 2
    while lag < len(drops) and likeness(lag).mean() > _UNLIKE:
        lag += max(1, lag // 4)
    return min(2 * lag, len(drops))
