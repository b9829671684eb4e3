"""The course of the fading over one episode in an NR frame, in the layout of `sampled`."""

import math

import numpy as np
from scipy.special import jv

from urllc_env.arrays import Ints
from urllc_env.compiler import compiled
from urllc_env.network.normals import Singles, Streams, fill_normals
from urllc_env.physics.track import Track

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 3, 32
_CORRELATION_ERROR = 1e-3


def frequencies_for(phase: float) -> int:
    """How many frequencies keep the correlation at J₀ up to a Doppler `phase` in radians.

    With F of them it errs by 2·J_4F(phase). The most, 32, reach 115 radians.
    """
    for count in range(_FEWEST_FREQUENCIES, _MOST_FREQUENCIES):
        if phase < 4 * count and 2 * abs(jv(4 * count, phase)) < _CORRELATION_ERROR:
            return count
    return _MOST_FREQUENCIES


class JakesCourse:
    """Rayleigh fading with the correlation J₀(`normalised_doppler`·lag), as Gaussian sinusoids.

    J₀(x) is the mean of cos(x·cos θ) over θ, and the midpoint rule gives that mean from a few θ.
    So each real part sums a sine and a cosine for each θ, with independent Gaussian amplitudes.

    Args:
        stream: (1,) the random stream to draw from.
        shape: B, S, Nt and D.
        normalised_doppler: 2π·f_D·T, in radians a slot.
        frequencies: How many θ, from `frequencies_for`.
        block_correlation: Between neighbouring blocks.
    """

    def __init__(
        self,
        stream: Streams,
        shape: tuple[int, int, int, int],
        normalised_doppler: float,
        frequencies: int,
        block_correlation: float,
    ) -> None:
        blocks, stations, antennas, devices = shape
        self._shape = (blocks, stations, 2, antennas, devices)
        angles = np.pi / 2 * (np.arange(frequencies) + 0.5) / frequencies
        self._frequencies = normalised_doppler * np.cos(angles)
        amplitudes = np.empty((2 * frequencies, blocks, math.prod(self._shape[1:])), np.float32)
        _draw_over_blocks(stream, block_correlation, amplitudes)
        self._amplitudes = amplitudes.reshape(2 * frequencies, -1)

    def at(self, slot: float) -> Singles:
        phases = self._frequencies * slot
        # Each of the two parts has half of the gain.
        weights = np.concatenate([np.cos(phases), np.sin(phases)]) / math.sqrt(2 * len(phases))
        parts: Singles = weights.astype(np.float32) @ self._amplitudes
        return parts.reshape(self._shape)


class HallCourse:
    """A hall's `track` of shape (B, U, S, Nt), for the devices at the places `users` (D,)."""

    def __init__(self, track: Track, users: Ints) -> None:
        self._track = track
        self._users = users

    def at(self, slot: float) -> Singles:
        fading = self._track.at([slot])[0][:, self._users].transpose(0, 2, 3, 1)
        return np.ascontiguousarray(np.stack([fading.real, fading.imag], axis=2))


@compiled
def _draw_over_blocks(stream: Streams, correlation: float, out: Singles) -> None:
    """Standard normals (terms, B, n), Gauss-Markov from block to block."""
    old = np.float32(correlation)
    new = np.float32(math.sqrt(1 - correlation**2))
    for term in range(len(out)):
        fill_normals(stream, 0, out[term, 0])
        for block in range(1, out.shape[1]):
            before = out[term, block - 1]
            normals = out[term, block]
            fill_normals(stream, 0, normals)
            for entry in range(len(normals)):
                normals[entry] = old * before[entry] + new * normals[entry]
