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
_BANDWIDTH = 2.06
_INVERSE = np.linalg.inv(
    np.sinc(_BANDWIDTH * np.subtract.outer(_PLACES, _PLACES)) + 1e-7 * np.eye(PLACES)
)


class Track:
    """Like `Jakes`, from `samples` (P, ...). `turn` is 2π times the wavelengths moved in a slot."""

    def __init__(
        self, rng: np.random.Generator, samples: NDArray[np.complex64], turn: float
    ) -> None:
        self._shape, self._parts = samples.shape[1:], samples.reshape(PLACES, -1).view(np.float32)
        self.start, self._step = 2 * _LENGTH * rng.random(), turn / (2 * np.pi)

    def at(self, slots: ArrayLike) -> NDArray[Any]:
        """(T, ...) at the times `slots` (T,), which need not be whole."""
        moved = (self.start + self._step * np.asarray(slots)) % (2 * _LENGTH)
        places = np.minimum(moved, 2 * _LENGTH - moved)
        weights = np.sinc(_BANDWIDTH * np.subtract.outer(places, _PLACES)) @ _INVERSE
        parts: NDArray[Any] = weights.astype(np.float32) @ self._parts
        return parts.view(np.complex64).reshape(-1, *self._shape)
