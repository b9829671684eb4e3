"""A network's packets and their decoding draws, drawn some slots at a time."""

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.simulation.arrivals import Arrivals

_SLOTS_AT_ONCE = 64


class PacketStream:
    """Of N episodes. No action sways it."""

    def __init__(self, arrivals: Arrivals, count: int) -> None:
        self._arrivals, shape = arrivals, (count, _SLOTS_AT_ONCE, len(arrivals.rates))
        self._arrived, self._draws = np.zeros(shape, np.bool_), np.zeros(shape, np.float32)
        self._rngs: dict[int, np.random.Generator] = {}
        self._going_on = np.zeros(shape[::2])

    def start(self, row: int, seed: int) -> None:
        self._rngs[row] = rng = np.random.default_rng([seed, 1])
        self._going_on[row] = rng.random(self._going_on.shape[1])

    def at(self, rows: Ints, slots: Ints) -> tuple[Bools, Floats]:
        """(N, U) each: the arrivals in `slots` (N,), and their z. Only `rows` have moved on."""
        places = slots % _SLOTS_AT_ONCE
        for row in rows[places[rows] == 0].tolist():
            rng, shape = self._rngs[row], self._arrived.shape[1:]
            uniforms = np.concatenate([self._going_on[row, None], rng.random(shape)])
            arrived = self._arrivals.draw(uniforms)
            self._going_on[row] = self._arrivals.going_on(uniforms, arrived[-1])
            self._arrived[row] = arrived[1:]
            self._draws[row] = rng.standard_normal(shape, np.float32)
        now = np.arange(len(slots)), places
        return self._arrived[now], self._draws[now].astype(np.float64)
