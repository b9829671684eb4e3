"""What the stages that open a slot are told: traffic, fading and CSI. No action reaches them."""

import copy
from typing import NamedTuple, Self

import numpy as np

from urllc_env.arrays import Ints
from urllc_env.network.rows import with_rows
from urllc_env.network.seeds import CHANNEL_STREAM, OWN_STAGES_STREAM
from urllc_env.physics.floor import NetworkDrop


class Shape(NamedTuple):
    """Of the channels: N, B, U, S and Nt."""

    episodes: int
    blocks: int
    users: int
    stations: int
    antennas: int


def channel_stream(seed: int) -> tuple[np.uint64, np.random.Generator]:
    """An episode's first word for the compiled generator, and the generator that drew it."""
    rng = np.random.default_rng([seed, CHANNEL_STREAM])
    return rng.integers(2**64, dtype=np.uint64), rng


class Slot:
    """The slot that is about to begin in N episodes. Read it, and change nothing."""

    def __init__(self, shape: Shape) -> None:
        count = shape.episodes
        self.shape = shape
        """N, B, U, S and Nt."""
        self.rows: Ints = np.arange(count)
        """The episodes that move on now. Usually all do; in a vector environment, those that
        restart do so alone. A stage leaves the others as they are."""
        self.numbers: Ints = np.zeros(count, np.int64)
        """(N,) each episode's slot. It is 0 at the start of the warm-up, and then rises by one."""
        self.starting: list[int] = []
        """Those of `rows` that are in slot 0."""
        self.drops: list[NetworkDrop] = [NetworkDrop(np.empty(0))] * count
        """Each episode's places and path gains."""
        self.path_gains = np.zeros((count, shape.users, shape.stations))
        """(N, U, S) linear, per antenna, and without the transmit power."""
        self.seeds = [0] * count
        self.streams = np.zeros(count, np.uint64)
        """The states of the compiled generator, which the built-in fading and CSI share."""
        self._stage = 0
        self._rngs: list[dict[int, np.random.Generator]] = [{} for _ in range(count)]
        self._shared_rng: np.random.Generator | None = None

    def rng(self, row: int) -> np.random.Generator:
        """This stage's own generator for one episode. Draw from it alone, so that seeds repeat."""
        if self._shared_rng is not None:
            return self._shared_rng
        own = self._rngs[row]
        if self._stage not in own:
            own[self._stage] = np.random.default_rng(
                [self.seeds[row], OWN_STAGES_STREAM, self._stage]
            )
        return own[self._stage]

    def start(self, row: int, drop: NetworkDrop, seed: int) -> None:
        self.numbers[row] = 0
        self.drops[row] = drop
        self.path_gains[row] = drop.path_gains
        self.seeds[row] = seed
        self.streams[row] = channel_stream(seed)[0]
        self._rngs[row] = {}

    def for_stage(self, number: int) -> Self:
        """The same slot, whose `rng` gives the streams of that stage."""
        view = copy.copy(self)
        view._stage = number
        return view

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        copied = with_rows(self, rows, "numbers", "drops", "path_gains", "seeds")
        copied.shape = self.shape._replace(episodes=len(rows))
        copied.streams = rng.integers(2**64, size=len(rows), dtype=np.uint64)
        copied._shared_rng = rng
        return copied
