"""The sizes that splitting works with. They follow from the setting, and the user tunes none."""

from typing import NamedTuple

import numpy as np

from urllc_env.network.source import NetworkSource

_MOST_COPIES, _MOST_COPIED_DEVICES = 2000, 200_000
"""R is at most the first, or in a small network the second over its devices."""
_LONGEST_HORIZON = 32
_MOST_AT_ONCE, _BYTES_AT_ONCE = 1000, 2**28
_SLOW_PHASE = 5.0
"""Radians of Doppler phase in an episode. Over more, its first fades say little of the others."""


class Plan(NamedTuple):
    warm_up: int
    """The slots before the counted ones."""
    horizon: int
    """The slots over which the importance foresees losses."""
    starts_at_once: int
    most_at_once: int
    """The copies that are played side by side. Others wait their turn."""
    most_copies: float
    """The largest R."""
    screening_slots: int
    """After so many slots of the warm-up, the starts are screened. 0 if they are not."""

    @classmethod
    def of(
        cls, source: NetworkSource, warm_up: int, starts_at_once: int, may_screen: bool
    ) -> "Plan":
        """`starts_at_once` is as many as counting plays side by side."""
        # Copies part ways mostly at a pilot, so one must fall between a warning and its loss.
        horizon = min(int(source.deadlines.max()) + source.traffic.pilot_period, _LONGEST_HORIZON)
        most = int(np.clip(_BYTES_AT_ONCE // source.bytes_each, starts_at_once, _MOST_AT_ONCE))
        devices = source.scenario.total_devices
        most_copies = max(_MOST_COPIES, _MOST_COPIED_DEVICES / devices)
        screening_slots = horizon + source.traffic.feedback_delay
        has_room = screening_slots + horizon <= warm_up
        if not (may_screen and has_room and _start_foretells(source)):
            screening_slots = 0
        return cls(warm_up, horizon, starts_at_once, most, most_copies, screening_slots)


def _start_foretells(source: NetworkSource) -> bool:
    """In a frame, the phases and the fading's whole course are fixed at the start."""
    if source.frame is None or source.own_stages.keys() & {"arrivals", "fading"}:
        return False
    return (source.ageing.normalised_doppler or 0) * source.length <= _SLOW_PHASE
