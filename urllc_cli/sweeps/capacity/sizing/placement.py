"""Picking which of the candidate places get a station, from the path gains alone."""

from dataclasses import dataclass, field

import numpy as np

from urllc_env.arrays import Floats

_FADE_MARGIN = 100.0
"""20 dB. A packet that must almost never fail is sent for a channel well below its mean."""
_ACTIVITY = 0.1
"""The share of another station's mean gain that a device meets as interference."""
_LEAKAGE = 0.03
"""Of its own station's, through imperfect estimates."""
_LEAST_SINR = 1e-6
"""That of a device out of reach, which so outweighs all that are within it."""


@dataclass
class GreedyPick:
    """Adds the place that helps most, and then exchanges single places while that helps.

    It lowers the sum of the stations' squared loads. A device loads its strongest station by its
    traffic over its spectral efficiency, so weak devices and crowded stations both count.

    Attributes:
        snr: (devices, places) mean and linear, with 0 for no coverage.
        traffic: (devices,) in any unit of bits per time.
    """

    snr: Floats
    traffic: Floats
    _picks: list[list[int]] = field(default_factory=lambda: [[]])

    def of(self, count: int) -> tuple[int, ...]:
        """`count` of the places, rising."""
        while len(self._picks) <= count:
            kept = self._picks[-1]
            self._picks.append(self._exchanged([*kept, int(self._costs_beside(kept).argmin())]))
        return tuple(sorted(self._picks[count]))

    def _exchanged(self, kept: list[int]) -> list[int]:
        unchanged = 0
        while unchanged < len(kept):
            leaving, *others = kept
            costs = self._costs_beside(others)
            is_better = costs.min() < costs[leaving] * (1 - 1e-9)
            kept = [*others, int(costs.argmin()) if is_better else leaving]
            unchanged = 0 if is_better else unchanged + 1
        return kept

    def _costs_beside(self, kept: list[int]) -> Floats:
        """(places,) of `kept` and each other place, and infinite for those in `kept`."""
        devices, places = self.snr.shape
        known = np.column_stack([self.snr[:, kept], np.zeros(devices)])
        strongest = known.max(axis=1, keepdims=True)
        own = np.maximum(strongest, self.snr)
        others = known.sum(axis=1, keepdims=True) + self.snr - own
        sinr = own / (_FADE_MARGIN + _ACTIVITY * others + _LEAKAGE * own)
        shares = self.traffic[:, None] / np.log1p(np.maximum(sinr, _LEAST_SINR))
        homes = np.where(self.snr > strongest, len(kept), known.argmax(axis=1)[:, None])
        loads = np.zeros((len(kept) + 1, places))
        np.add.at(loads, (homes, np.arange(places)), np.where(own > 0, shares, 0))
        # Devices out of reach have no station, and count as one load.
        costs: Floats = (loads**2).sum(axis=0) + np.where(own > 0, 0, shares).sum(axis=0) ** 2
        costs[kept] = np.inf
        return costs
