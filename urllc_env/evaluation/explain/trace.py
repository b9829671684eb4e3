"""Every try of the first lost packets."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Floats, Ints

USUAL_TRACE_LIMIT, MOST_TRACED = 10_000, 1_000_000
"""Lost packets of each method."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """The n tries of a method's first lost packets, by episode, deadline, user and slot.

    A packet that was never sent has one entry, with the `try_number` 0 and no power. Slots count
    from the start of the warm-up. Each array is (n,), or (n, B) with a column for each block.
    Powers are linear, and 0 in the blocks that did not carry the packet.
    """

    episode: Ints
    drop: Ints
    device: NDArray[np.str_]
    station: NDArray[np.str_]
    user: Ints
    """The device's place among the U users."""
    cause: NDArray[np.str_]
    """It is "" under a link stage of your own."""
    first_slot: Ints
    """The first in which the packet could be sent."""
    last_slot: Ints
    """The slot with which its deadline passed."""
    try_number: Ints
    """From 1."""
    slot: Ints
    """Of this try, or −1."""
    gathered: Floats
    """The information of all tries so far, this one included, as a share of the packet's size."""
    power: Floats
    """(n, B) the beam's share of a station's budget for the block."""
    predicted_sinr: Floats
    """(n, B) by the estimates, their stated error and the reported interference."""
    sinr: Floats
    """(n, B) true, and before the coding gap."""
    interference: Floats
    """(n, B) what the stations that do not serve the device added, over the noise power."""
    leakage: Floats
    """(n, B) from the other beams of those that do, likewise."""

    def __len__(self) -> int:
        return len(self.episode)

    @property
    def packet(self) -> Ints:
        """(n,) numbers the lost packets from 0."""
        return np.cumsum(self.try_number <= 1) - 1

    @property
    def packets(self) -> int:
        return int(np.count_nonzero(self.try_number <= 1))

    @classmethod
    def join(cls, parts: Sequence["Trace"], limit: int) -> "Trace":
        """The first `limit` packets of all `parts`, which may come in any order."""
        arrays = {
            own.name: np.concatenate([getattr(part, own.name) for part in parts])
            for own in fields(cls)
        }
        order = np.lexsort([arrays[name] for name in ("slot", "user", "last_slot", "episode")])
        kept = order[np.cumsum(arrays["try_number"][order] <= 1) <= limit]
        return cls(**{name: array[kept] for name, array in arrays.items()})

    def columns(self) -> dict[str, NDArray[Any]]:
        """A flat table. Each figure is a mean over the try's blocks, and NaN without a try.

        The mean of SINRs is the one SINR that would carry as much in each of those blocks.
        """
        is_used = self.power > 0
        blocks = np.where(is_used.any(axis=1), is_used.sum(axis=1), np.nan)

        def mean(values: Floats) -> Floats:
            return np.asarray(values.sum(axis=1) / blocks)

        pieces = [
            " ".join(f"{block}:{levels[block]:.1f}" for block in np.flatnonzero(used))
            for levels, used in zip(_decibels(self.sinr), is_used, strict=True)
        ]
        names = ("episode", "drop", "device", "station", "user", "packet", "cause")
        return {
            **{name: getattr(self, name) for name in (*names, "first_slot", "last_slot")},
            "try": self.try_number,
            "slot": self.slot,
            "blocks": is_used.sum(axis=1),
            "power": mean(self.power),
            "predicted_sinr_db": _decibels(np.expm1(mean(np.log1p(self.predicted_sinr)))),
            "true_sinr_db": _decibels(np.expm1(mean(np.log1p(self.sinr)))),
            "interference": mean(self.interference),
            "leakage": mean(self.leakage),
            "gathered": self.gathered,
            "sinr_db_by_block": np.array(pieces, np.str_),
        }


def _decibels(ratios: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratios)
