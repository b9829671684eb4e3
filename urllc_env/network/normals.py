"""Standard normals inside kernels, from one word of state per episode. Compiled.

A slot of a small network needs over 20,000, and NumPy's generators would take most of its time.
This is Marsaglia and Tsang's ziggurat in single precision, on the SplitMix64 generator.
"""

import math

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Floats
from urllc_env.compiler import compiled

Streams = NDArray[np.uint64]
Singles = NDArray[np.float32]
_LAYERS, _TAIL, _AREA = 256, 3.6541528853610088, 4.92867323399e-3


def _edges() -> Floats:
    """The half widths of layers of equal area under exp(−x²/2), from the lowest to the peak."""
    edges = [_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _edges()
_HEIGHTS, _STEPS = np.exp(-(_EDGES**2) / 2), (_EDGES / 2**23).astype(np.float32)
_INNER = (_EDGES[1:] / _EDGES[:-1] * 2**23).astype(np.int32)


@compiled
def fill_normals(streams: Streams, row: int, out: Singles) -> None:
    """Overwrite `out`, of even length, from the stream of episode `row`."""
    state = streams[row]
    for pair in range(len(out) // 2):
        state, bits = _next(state)
        for half in range(2):
            word = np.int32(bits >> np.uint64(32 * half))
            layer, place = word & 255, word >> 8
            if abs(place) < _INNER[layer]:
                out[2 * pair + half] = (np.float32(place) + np.float32(0.5)) * _STEPS[layer]
            else:
                state, out[2 * pair + half] = _at_the_edge(state, int(layer), int(place))
    streams[row] = state


@compiled
def _next(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, bits ^ (bits >> np.uint64(31))


@compiled
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    state, bits = _next(state)
    return state, (float(bits >> np.uint64(11)) + 0.5) / 2.0**53


@compiled
def _at_the_edge(state: np.uint64, layer: int, place: int) -> tuple[np.uint64, float]:
    while True:
        value = (place + 0.5) * _EDGES[layer] / 2**23
        if abs(value) < _EDGES[layer + 1]:
            return state, value
        state, height = _uniform(state)
        while layer == 0:
            state, other = _uniform(state)
            beyond = -math.log(other) / _TAIL
            if beyond * beyond < -2 * math.log(height):
                return state, math.copysign(_TAIL + beyond, value)
            state, height = _uniform(state)
        if _HEIGHTS[layer] + height * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(
            -value * value / 2
        ):
            return state, value
        state, bits = _next(state)
        layer, place = int(np.int32(bits) & 255), int(np.int32(bits) >> 8)
