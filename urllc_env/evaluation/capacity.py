"""The load at which a scheduler loses a given share of its packets, from several loads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Point = Mapping[str, Any]
"""A `TrafficResult`'s fields, and its `arrival_rate`."""
_LOSSES_TO_TELL = 3
"""Seeing no loss says little about a share at which fewer than these were to be expected."""


def load_at(curve: Sequence[Point], loss: float) -> dict[str, float | None]:
    """The "load" and its limits "low95" and "high95", from points in order of falling load.

    The loss's upper limit gives the load's lower one. Each is None where the points do not show it.
    """
    first = next((n for n, point in enumerate(curve) if point["miss_rate"] <= loss), 0)
    is_too_short = (
        not curve[first]["miss_rate"] and curve[first]["packets"] * loss < _LOSSES_TO_TELL
    )
    if not first or is_too_short:
        return dict.fromkeys(("load", "low95", "high95"))
    above, below = curve[first - 1 : first + 1]
    # A point with no loss gives no slope, so its upper limit stands in, or its load as it is.
    seen = below["miss_rate"] or min(below["high95"] or loss, loss)
    load = _between(above, below, above["miss_rate"], seen, loss)
    if any(point["high95"] is None for point in curve):
        return {"load": load, "low95": None, "high95": None}
    low = high = None
    last = max(n for n, point in enumerate(curve) if point["high95"] > loss)
    if last + 1 < len(curve):
        above, below = curve[last : last + 2]
        low = min(load, _between(above, below, above["high95"], below["high95"], loss))
    if first := next(n for n, point in enumerate(curve) if point["low95"] <= loss):
        above, below = curve[first - 1 : first + 1]
        high = max(load, _between(above, below, above["low95"], below["low95"], loss))
    return {"load": load, "low95": low, "high95": high}


def _between(above: Point, below: Point, more: float, less: float, loss: float) -> float:
    """Linear in the logarithm of the loss, which is `more` at `above` and `less` at `below`."""
    share = math.log(loss / less) / math.log(more / less) if less else 1.0
    return float(below["arrival_rate"] + share * (above["arrival_rate"] - below["arrival_rate"]))
