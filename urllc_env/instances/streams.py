"""Seeded streams of problems. Training, validation and test streams never meet."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol, TypeVar, cast, runtime_checkable

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.splits import SPLITS
from urllc_env.instances.stored import StoredChannels
from urllc_env.names import require_known
from urllc_env.physics.channels import Drop
from urllc_env.physics.problem import Problem, ProblemBatch

TEST_SET_VERSION = 1
"""Rises whenever a seed would give other problems or episodes."""
# A whole-number seed has no spawn key, so it starts neither stream. A spawned generator can:
# `default_rng(seed).spawn(3)[2]` is the test stream of that seed.
_SPAWN_KEYS = {"validation": 1, "test": 2}


@runtime_checkable
class ProblemSource(Protocol):
    """What environments draw from. `Scenario` is one."""

    @property
    def num_users(self) -> int: ...
    @property
    def num_antennas(self) -> int: ...
    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch: ...


Source = TypeVar("Source", bound=ProblemSource)


def stored_channels(source: ProblemSource) -> StoredChannels | None:
    model = source.channel_model if isinstance(source, Scenario) else None
    return model if isinstance(model, StoredChannels) else None


def in_split(source: Source, split: str) -> Source:
    """`source` with only the "train", "validation" or "test" part of its stored channels.

    A source that draws its channels comes back as it is: random streams keep its splits apart.
    One that already holds only another split is refused.
    """
    require_known("split", split, SPLITS)
    stored = stored_channels(source)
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
        self._block_size = min(256, max(1, 2**16 // (source.num_users * source.num_antennas)))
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


def held_out_rng(split: str, seed: int) -> np.random.Generator:
    require_known("held-out split", split, _SPAWN_KEYS)
    require_count("seed", seed, least=0)
    sequence = np.random.SeedSequence(seed, spawn_key=(_SPAWN_KEYS[split],))
    return np.random.Generator(np.random.PCG64(sequence))


def distinct_problems(source: ProblemSource) -> int | None:
    """How many problems stored channels hold, or None where there is no end to them."""
    stored = stored_channels(source)
    if stored is None or stored.channels.shape[1] != source.num_users:
        return None
    return len(stored.channels)


def held_out_problems(
    source: ProblemSource, count: int, seed: int = 0, split: str = "test"
) -> Iterator[Problem]:
    """The first `count` problems of the fixed "test" or "validation" set of `source`.

    Stored channels give each sample once, in order, so there may be fewer.
    """
    require_count("instances", count)
    rng = held_out_rng(split, seed)
    if distinct_problems(source) is None:
        stream = ProblemStream(source, rng)
        return (stream.take(1).problem(0) for _ in range(count))
    assert isinstance(source, Scenario)
    assert isinstance(source.channel_model, StoredChannels)
    samples = source.channel_model.channels[:count]
    return (source.pose(rng, Drop(sample[None])).problem(0) for sample in samples)
