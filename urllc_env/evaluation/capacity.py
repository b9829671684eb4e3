"""The load at which a scheduler loses a given share of its packets, from several loads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Point = Mapping[str, Any]
"""A `TrafficResult`'s fields, and the quantity that was varied."""
_LOSSES_TO_TELL = 3
"""Seeing no loss says little about a share at which fewer than these were to be expected."""


def load_at(
    curve: Sequence[Point], loss: float, over: str = "arrival_rate"
) -> dict[str, float | None]:
    """Interpolate the value of the quantity `over` at which `loss` is lost.

    Args:
        curve: Points from the hardest to the easiest, such as in order of falling load.
        loss: A share of the packets.
        over: The key of the quantity in each point.

    Returns:
        The "load", and its limits "low95" and "high95". Each is None where the points do not
        enclose it. The limits are where those of the loss reach `loss`.
    """

    def crossing(index: int, key: str, at_easier: float | None = None) -> float:
        """Between the point `index` and the harder one before it."""
        harder, easier = curve[index - 1], curve[index]
        less = easier[key] if at_easier is None else at_easier
        # Linear in the logarithm of the loss.
        share = math.log(loss / less) / math.log(harder[key] / less) if less else 1.0
        return float(easier[over] + share * (harder[over] - easier[over]))

    first_met = _first_at_most(curve, "miss_rate", loss)
    if not first_met or _is_too_short(curve[first_met], loss):
        return {"load": None, "low95": None, "high95": None}
    # A point with no loss gives no slope, so its upper limit stands in, or its load as it is.
    met = curve[first_met]
    load = crossing(first_met, "miss_rate", met["miss_rate"] or min(met["high95"] or loss, loss))
    if any(point["high95"] is None for point in curve):
        return {"load": load, "low95": None, "high95": None}

    cautious = hopeful = None
    surely_met = 1 + max(index for index, point in enumerate(curve) if point["high95"] > loss)
    if surely_met < len(curve):
        cautious = crossing(surely_met, "high95")
    if possibly_met := _first_at_most(curve, "low95", loss):
        hopeful = crossing(possibly_met, "low95")
    more_is_harder = curve[0][over] > curve[-1][over]
    low, high = (cautious, hopeful) if more_is_harder else (hopeful, cautious)
    return {
        "load": load,
        "low95": None if low is None else min(load, low),
        "high95": None if high is None else max(load, high),
    }


def _first_at_most(curve: Sequence[Point], key: str, loss: float) -> int | None:
    return next((index for index, point in enumerate(curve) if point[key] <= loss), None)


def _is_too_short(point: Point, loss: float) -> bool:
    return not point["miss_rate"] and point["packets"] * loss < _LOSSES_TO_TELL
