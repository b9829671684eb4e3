"""A channel along a short straight track, on which a device moves back and forth.

Over distance, a channel holds no more than one cycle per wavelength. So a few samples fix it
everywhere between them, and one drawn track serves every speed and any number of slots.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

SPACING, PLACES = 1 / 3, 15
"""Wavelengths between the samples, and their number."""
_PLACES = SPACING * (np.arange(PLACES) - 1)  # the outermost only steady the ends
_LENGTH = float(_PLACES[-2])
_BANDWIDTH = 2.06  # cycles per wavelength: one each way, and a margin
_STARTS = 200  # places over which a correlation is averaged
_INVERSE = np.linalg.inv(
    np.sinc(_BANDWIDTH * np.subtract.outer(_PLACES, _PLACES)) + 1e-7 * np.eye(PLACES)
)


class Track:
    """Like `Jakes`, from `samples` (P, ...).

    `normalised_doppler` is 2π times the wavelengths moved in a slot.
    """

    def __init__(
        self, rng: np.random.Generator, samples: NDArray[np.complex64], normalised_doppler: float
    ) -> None:
        self._shape = samples.shape[1:]
        self._parts = np.ascontiguousarray(samples).reshape(PLACES, -1).view(np.float32)
        self.start = 2 * _LENGTH * rng.random()
        self._step = normalised_doppler / (2 * np.pi)

    def at(self, slots: ArrayLike) -> NDArray[Any]:
        """(T, ...) at the times `slots` (T,), which need not be whole."""
        weights = _weights(self.start + self._step * np.asarray(slots))
        parts: NDArray[Any] = weights.astype(np.float32) @ self._parts
        return parts.view(np.complex64).reshape(-1, *self._shape)


def wavelengths_per_slot(
    samples: NDArray[np.complex64], correlation: float, *, turns_back: bool
) -> float:
    """The least step at which the tracks `samples` (P, ...) have `correlation` between slots.

    That is a mean over their links. J₀ would give too short a step, since it assumes that all
    waves arrive horizontally.

    Args:
        turns_back: Devices move as on a `Track`. If not, they go straight on.
    """
    from scipy.optimize import brentq

    links = samples.reshape(PLACES, -1).astype(np.complex128)
    covariance = (links @ links.conj().T).real

    def excess(step: float) -> float:
        starts = np.linspace(0, _LENGTH if turns_back else _LENGTH - step, _STARTS)
        here, there = _weights(starts), _weights(starts + step)
        product, power, next_power = (
            np.sum(first @ covariance * second)
            for first, second in ((here, there), (here, here), (there, there))
        )
        return float(product / np.sqrt(power * next_power)) - correlation

    if excess(0) <= 0:
        return 0.0
    for step in np.linspace(0, 1, 21)[1:]:
        if excess(step) <= 0:
            return float(brentq(excess, 0, step))
    raise ValueError(f"no speed gives a correlation of {correlation} in this hall")


def _weights(moved: NDArray[Any]) -> NDArray[Any]:
    """(T, P) of the samples, after `moved` (T,) wavelengths back and forth."""
    moved = moved % (2 * _LENGTH)
    places = np.minimum(moved, 2 * _LENGTH - moved)
    return np.asarray(np.sinc(_BANDWIDTH * np.subtract.outer(places, _PLACES)) @ _INVERSE)
