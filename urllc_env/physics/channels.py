"""The letter's channel model, and fading that is correlated over slots."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0

from urllc_env.arrays import Complexes, Floats, as_floats, as_positive
from urllc_env.compiler import compiled
from urllc_env.names import require_known

_SPEED_OF_LIGHT = 299_792_458.0
_FIRST_TROUGH = 3.8317  # of J₀
_WAVES = 64
JAKES_BYTES_PER_GAIN = 2 * 16 * _WAVES


class Drop(NamedTuple):
    """Channels for N instances, with what else a model knows of them."""

    channels: Complexes
    """(N, K, Nt), or (N, B, K, Nt) for a band, over the noise amplitude; y = Hx."""
    path_gains: Floats | None = None
    """(N, K) mean power gain per antenna. Fading over time needs it."""
    positions: Complexes | None = None
    """(N, K) as x + iy in metres from the base station. Pictures use it."""


class ChannelModel(Protocol):
    """Any callable that draws (count, num_users, num_antennas) channels from `rng` alone."""

    def __call__(
        self, rng: np.random.Generator, count: int, num_users: int, num_antennas: int, /
    ) -> Complexes | Drop: ...


@dataclass(frozen=True)
class RayleighCell:
    """Users in a ring, with gain 1/(1 + (d/d₀)^ϱ) and i.i.d. Rayleigh fading. Lengths in metres."""

    cell_radius: float
    min_distance: float
    placement: str
    reference_distance: float
    path_loss_exponent: float

    def __post_init__(self) -> None:
        require_known("placement", self.placement, ("area", "distance"))
        for name in ("cell_radius", "reference_distance", "path_loss_exponent"):
            as_positive(name, getattr(self, name))
        if not 0 <= as_floats("min_distance", self.min_distance) <= self.cell_radius:
            raise ValueError(f"min_distance must lie in [0, cell_radius], got {self.min_distance}")

    def __call__(
        self, rng: np.random.Generator, count: int, num_users: int, num_antennas: int, /
    ) -> Drop:
        order = 2 if self.placement == "area" else 1
        spread = rng.uniform(self.min_distance**order, self.cell_radius**order, (count, num_users))
        distances = spread ** (1 / order)
        gains = 1 / (1 + (distances / self.reference_distance) ** self.path_loss_exponent)
        channels = rayleigh(rng, gains, num_antennas)
        # Fading is isotropic, so any uniform bearing serves; one antenna's phase costs no draw.
        bearings = channels[..., 0] / np.abs(channels[..., 0])
        return Drop(channels, gains, distances * bearings)


def rayleigh(rng: np.random.Generator, gains: Floats, num_antennas: int) -> Complexes:
    """Circular Gaussian entries of variance `gains` (...,), with shape (..., Nt)."""
    parts = rng.standard_normal((*gains.shape, 2 * num_antennas))
    parts *= np.sqrt(gains / 2)[..., None]
    return parts.view(np.complex128)


def gauss_markov(
    rng: np.random.Generator, first: Complexes, gains: Floats, correlation: float, slots: int
) -> Complexes:
    """(slots, K, Nt) channels from `first` (K, Nt): h[t] = ρ·h[t−1] + √(1−ρ²)·innovation."""
    variance = np.broadcast_to(gains * (1 - correlation**2), (slots, len(gains)))
    channels = rayleigh(rng, variance, first.shape[1])
    channels[0] = first
    _accumulate(channels.reshape(slots, -1), float(correlation))
    return channels


def over_blocks(rng: np.random.Generator, drop: Drop, blocks: int, correlation: float) -> Drop:
    """`drop` as the first of `blocks`, with Gauss-Markov fading from each block to the next."""
    assert drop.path_gains is not None
    count, num_users, num_antennas = drop.channels.shape
    series = drop.channels[None]
    if blocks > 1:
        first, gains = drop.channels.reshape(-1, num_antennas), drop.path_gains.ravel()
        series = gauss_markov(rng, first, gains, correlation, blocks)
    channels = series.reshape(blocks, count, num_users, num_antennas).swapaxes(0, 1)
    return drop._replace(channels=np.ascontiguousarray(channels))


class Jakes:
    """Rayleigh fading with the correlation J₀(`doppler`·lag) at every lag, from `first` on.

    It sums waves from evenly spaced directions, with Gaussian amplitudes of total variance `gains`.
    The directions are turned by a random angle, so J₀ holds over the draws at any lag, and within
    each draw up to a phase of nearly `_WAVES` radians.
    """

    def __init__(
        self, rng: np.random.Generator, first: Complexes, gains: Floats, doppler: float
    ) -> None:
        self._frequencies = doppler * np.cos(
            2 * np.pi * (np.arange(_WAVES) + rng.random()) / _WAVES
        )
        waves = rayleigh(
            rng, np.broadcast_to(gains / _WAVES, (_WAVES, *first.shape[:-1])), first.shape[-1]
        )
        self._waves = waves + (first - waves.sum(axis=0)) / _WAVES

    def at(self, slots: ArrayLike) -> Complexes:
        """(T, ..., Nt) at the times `slots` (T,), which need not be whole."""
        return np.tensordot(
            np.exp(1j * np.asarray(slots)[:, None] * self._frequencies), self._waves, 1
        )


def jakes_correlation(speed: float, carrier: float, slot_length: float) -> float:
    """J₀(2π·f_D·T) between neighbouring slots, from m/s, Hz and seconds."""
    return float(j0(normalised_doppler(speed, carrier, slot_length)))


def normalised_doppler(speed: float, carrier: float, slot_length: float) -> float:
    """2π·f_D·T, in radians a slot."""
    if not 0 <= as_floats("speed", speed) < np.inf:
        raise ValueError(f"speed must be at least 0 m/s and finite, got {speed}")
    doppler = speed * as_positive("carrier", carrier) / _SPEED_OF_LIGHT
    return float(2 * np.pi * doppler * as_positive("slot_length", slot_length))


def jakes_speed(correlation: float, carrier: float, slot_length: float) -> float:
    """The least speed in m/s that gives `correlation`."""
    from scipy.optimize import brentq

    if correlation < j0(_FIRST_TROUGH):
        raise ValueError(f"no speed gives a correlation of {correlation}")
    phase = brentq(lambda x: j0(x) - correlation, 0, _FIRST_TROUGH)
    return float(phase * _SPEED_OF_LIGHT / (2 * np.pi * carrier * slot_length))


@compiled
def _accumulate(series: Complexes, correlation: float) -> None:
    for slot in range(1, series.shape[0]):
        for entry in range(series.shape[1]):
            series[slot, entry] += correlation * series[slot - 1, entry]
