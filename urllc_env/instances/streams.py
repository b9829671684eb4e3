"""Seeded streams of problems, kept apart for training, validation and test."""

import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.instances.clusters import SampleClusters, in_cluster
from urllc_env.instances.report import report_part, warn_of_unscored
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.sources import ProblemSource, as_source
from urllc_env.instances.splits import SPLITS
from urllc_env.instances.stored import StoredChannels
from urllc_env.names import require_known
from urllc_env.physics.problem import ProblemBatch

TEST_SET_VERSION = 1
"""Rises whenever a seed would give other problems or episodes."""
# A whole-number seed has no spawn key, so it starts neither stream. A spawned generator can:
# `default_rng(seed).spawn(3)[2]` is the test stream of that seed.
_SPAWN_KEYS = {"validation": 1, "test": 2}
_MOST_GENERATED = 10**9  # drawing them alone would take hours


Source = TypeVar("Source", bound=ProblemSource)


def in_split(source: Source, split: str) -> Source:
    """`source` with only the "train", "validation" or "test" part of its stored channels.

    A source that draws its channels comes back as it is: random streams keep its splits apart.
    One that already holds only another split is refused.
    """
    require_known("split", split, SPLITS)
    stored = source.stored
    if stored is None or (part := stored.restricted(split, source.num_users)) is stored:
        return source
    return cast(Source, replace(cast(Scenario, source), channel_model=part))


class ProblemStream:
    """The same sequence of problems however many are taken at a time.

    Drawing in fixed blocks gives that, and spreads NumPy's call overhead over many resets.
    """

    def __init__(self, source: ProblemSource, rng: np.random.Generator) -> None:
        self.rng = rng
        self._source = source
        gains = source.num_users * source.num_antennas * (source.num_blocks or 1)
        self._block_size = min(256, max(1, 2**16 // gains))
        if source.factory_hall:  # each drop is slow, and none is quicker in company
            self._block_size = 1
        self._block = source.draw(rng, self._block_size)
        self._position = 0

    def take(self, count: int) -> ProblemBatch:
        parts = []
        while count:
            if self._position == self._block_size:
                self._block, self._position = self._source.draw(self.rng, self._block_size), 0
            taken = min(count, self._block_size - self._position)
            parts.append(self._block[self._position : self._position + taken])
            self._position += taken
            count -= taken
        return parts[0] if len(parts) == 1 else ProblemBatch.join(parts)


def held_out_rng(split: str | None, seed: int) -> np.random.Generator:
    """The validation stream, or the test stream for whatever else is scored."""
    require_known("split", "test" if split is None else split, SPLITS)
    require_count("seed", seed, least=0)
    key = _SPAWN_KEYS["validation" if split == "validation" else "test"]
    sequence = np.random.SeedSequence(seed, spawn_key=(key,))
    return np.random.Generator(np.random.PCG64(sequence))


def distinct_problems(source: ProblemSource) -> int | None:
    """How many problems stored channels hold, or None where there is no end to them."""
    stored = source.stored
    if stored is None or stored.channels.shape[1] != source.num_users:
        return None
    return len(stored.channels)


def held_out_part(source: Source, split: str | None) -> Source:
    """What `held_out_problems` scores of `source`."""
    stored = source.stored
    if stored is None:
        require_known("held-out split", split or "test", _SPAWN_KEYS)
        return source
    if split is None and (stored.is_chosen or stored.is_final):
        return source
    if split is None and not stored.can_split(source.num_users):
        warnings.warn("these channels are too few to hold any out, so all count", stacklevel=3)
        return source
    part = in_split(source, split or "test")
    if (kept := part.stored) and kept.split != stored.split:
        report_part(kept)
    return part


def held_out_problems(
    source: ProblemSource, count: int, seed: int = 0, split: str | None = None
) -> Iterator[Any]:
    """`count` problems of the fixed "test" (default) or "validation" set of `source`.

    Each is a `Problem`, or a `BandProblem` if the scenario has blocks.
    A smaller `count` takes a part of a larger one. Stored channels give each sample of that split
    once, in order, so there may be fewer. They also have the splits "train" and "all". Without
    `split`, a scenario that was made with one keeps it.
    """
    require_count("instances", count)
    rng = held_out_rng(split, seed)
    source = held_out_part(as_source(source), split)
    stored = source.stored
    if count > _MOST_GENERATED and distinct_problems(source) is None:
        raise ValueError(f"instances must be at most {_MOST_GENERATED:,}, got {count:,}")
    if stored is None:
        stream = ProblemStream(source, rng)
        return (stream.take(1).problem(0) for _ in range(count))
    assert isinstance(source, Scenario)
    is_pool, offered = distinct_problems(source) is None, len(stored.channels)
    if split != "validation":  # training sets its size, and repeats it at every checkpoint
        _warn_of_unmet_settings(source, stored, count, seed, is_pool)
    clusters = SampleClusters(stored)
    if is_pool:
        return _from_pool(_PoolDraws(source, stored), rng, count, clusters)
    samples = range(min(count, offered)) if stored.grid.rule == 1 else clusters.spread(count)

    def posed(sample: int) -> Any:
        batch = source.make_problems(rng, stored.drop(np.array([sample])), stored.picks(sample))
        return in_cluster(batch.problem(0), clusters, sample)

    return (posed(int(sample)) for sample in samples)


def _warn_of_unmet_settings(
    scenario: Scenario, stored: StoredChannels, count: int, seed: int, is_pool: bool
) -> None:
    offered = len(stored.channels)
    if count < offered:
        warn_of_unscored(f"{'at most ' * is_pool}{count}", offered, "raise instances")
    elif count > offered and not is_pool:
        warnings.warn(f"{count} instances were asked for, but there are {offered}", stacklevel=3)
    if seed and not (is_pool or scenario.bits_choices or scenario.error_prob_choices):
        warnings.warn("the seed has no effect on which stored samples are scored", stacklevel=3)


class _PoolDraws(ProblemSource):
    """Draws as `scenario` does, and notes the sample of the pool that each problem comes from."""

    def __init__(self, scenario: Scenario, stored: StoredChannels) -> None:
        self._scenario, self._stored = scenario, stored
        self.num_users, self.num_antennas = scenario.num_users, scenario.num_antennas
        self.samples: deque[int] = deque()

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        samples, drop = self._stored.pick(rng, count, self.num_users)
        self.samples.extend(samples.tolist())
        return self._scenario.make_problems(rng, drop)


def _from_pool(
    draws: _PoolDraws, rng: np.random.Generator, count: int, clusters: SampleClusters
) -> Iterator[Any]:
    stream = ProblemStream(draws, rng)
    for _ in range(count):
        yield in_cluster(stream.take(1).problem(0), clusters, draws.samples.popleft())
