"""The random numbers behind a network's packets. They do not depend on the actions."""

from typing import Self

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.network.normals import Singles
from urllc_env.network.seeds import PACKET_STREAM

SLOTS_AT_ONCE = 64


class PacketDraws:
    """One episode's numbers for U users, some slots at a time, from its `seed`.

    Arrivals and decoding take turns on one stream. Each has an instance of its own and drops the
    other's numbers, so either can be replaced and leave the other as it was.
    """

    def __init__(self, seed: int, num_users: int) -> None:
        self._rng = np.random.default_rng([seed, PACKET_STREAM])
        self.phases: Floats = self._rng.random(num_users)
        """(U,) uniform: where each user's arrival process starts."""

    def next_slots(self) -> tuple[Floats, Singles]:
        """(SLOTS_AT_ONCE, U) each: uniforms for the arrivals, and normals for the decoding."""
        shape = (SLOTS_AT_ONCE, len(self.phases))
        return self._rng.random(shape), self._rng.standard_normal(shape, np.float32)


class DecodingLuck:
    """A standard normal z for each packet that may arrive in N episodes of U users."""

    def __init__(self, count: int, num_users: int) -> None:
        self._normals = np.zeros((count, SLOTS_AT_ONCE, num_users), np.float32)
        self._draws: dict[int, PacketDraws] = {}
        self._every_row = np.arange(count)
        self._shared_rng: np.random.Generator | None = None

    def start(self, row: int, seed: int) -> None:
        self._draws[row] = PacketDraws(seed, self._normals.shape[2])

    def at(self, rows: Ints, slots: Ints) -> Singles:
        """(N, U) for `slots` (N,). Only `rows` have moved on."""
        if self._shared_rng is not None:
            return self._shared_rng.standard_normal(
                (len(slots), self._normals.shape[2]), np.float32
            )
        places = slots % SLOTS_AT_ONCE
        for row in rows[places[rows] == 0].tolist():
            self._normals[row] = self._draws[row].next_slots()[1]
        return self._normals[self._every_row, places]

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        copied = type(self)(0, self._normals.shape[2])
        copied._shared_rng = rng
        return copied
