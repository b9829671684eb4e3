"""How long queues take to forget that they began empty, and whether they still fill.

Only packets that fall due after the warm-up count. Empty queues would flatter every loss.
"""

import math

import numpy as np

from urllc_env.arrays import Floats, Ints

_RELAXATION_TIMES = 4
_SHORT, _DEADLINES_AT_FIRST = 200, 16
"""A warm-up of so many slots, or deadlines, is played without trying a shorter one."""
SLOTS_FOR_INTERFERENCE = 8
"""On a network, the stations must first have heard each other."""
_LEAST_RISE, _SURE = 0.02, 3.3


def enough_slots(rates: Floats, deadlines: Ints) -> int:
    """For any scheduler, if packets arrive at random. `rates` and `deadlines` are (K,).

    The slowest case is a load that just meets the capacity. The backlog then wanders, with the
    arrivals' variance σ² a slot, up to the L packets at which deadlines pass. That takes a few
    relaxation times of 2L²/(π²σ²) slots.
    """
    rooms, spreads = rates * (deadlines - 1), rates * np.maximum(1 - rates, 0.25) + 1e-12
    slowest = float(max(rooms.sum() ** 2 / spreads.sum(), (rooms**2 / spreads).max()))
    return 3 * int(deadlines.max() - 1) + math.ceil(_RELAXATION_TIMES * 2 * slowest / math.pi**2)


def first_try(enough: int, deadlines: Ints) -> int:
    return min(enough, max(_SHORT, _DEADLINES_AT_FIRST * int(deadlines.max())))


def next_try(slots: int, enough: int, backlogs: Ints) -> int:
    """A longer warm-up where `slots` seem too few. `backlogs` is as in `is_growing`."""
    halfway, start, end = backlogs.T
    if slots < enough and _rises(halfway, (start + end) / 2, 1.0):
        return min(2 * slots, enough)
    # Periodic arrivals do not wander, so a slight overload takes longer to show.
    return 2 * slots if slots < 8 * max(enough, _SHORT) and is_growing(backlogs) else slots


def is_growing(backlogs: Ints) -> bool:
    """From the packets queued (N, 3) halfway through the warm-up, after it and at the end."""
    return _rises(backlogs[:, 1], backlogs[:, 2], _SURE)


def _rises(before: Ints, after: Ints | Floats, deviations: float) -> bool:
    rise, count, level = (after - before).mean(), len(before), after.mean()
    # A few episodes say little of their spread, so two more are taken to vary as counts do.
    variance = (count * (after - before).var() + 2 * (level + 1)) / (count + 1)
    return bool(rise > max(_LEAST_RISE * level, deviations * math.sqrt(variance / count)))
