"""How long queues take to forget that they began empty, and whether they still fill.

Only packets that fall due after the warm-up count. Empty queues would flatter every loss.
"""

import math
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats, Ints

_RELAXATION_TIMES = 4
"""They leave e⁻⁴, or 2 %, of the empty start's effect."""
_DEADLINES_TO_FILL = 3
"""Added for queues that do not wander: a few generations of packets must pass through them."""
_LEAST_VARIANCE_PER_PACKET = 0.25
"""Arrivals in nearly every slot hardly vary, but the service still does."""
_SHORT_SLOTS = 200
_SHORT_DEADLINES = 16
"""A warm-up of so many slots, or deadlines, is played without trying a shorter one."""
_MOST_EXTENSION = 8
"""A backlog that still grows gets up to this multiple of the usual warm-up."""
_LEAST_RISE = 0.02
"""A backlog that rises by a smaller share of itself has settled, however sure the rise is."""
_SURE_DEVIATIONS = 3.3
"""A settled backlog rises by so many standard errors in one run of 2,000."""
_HINT_DEVIATIONS = 1.0
"""Enough to try a longer warm-up, which costs only time."""


class Backlogs(NamedTuple):
    """The packets queued, (N,) each for N episodes."""

    halfway: Ints
    """Halfway through the warm-up."""
    start: Ints
    """After the warm-up."""
    end: Ints
    """After the last slot."""


def enough_slots(rates: Floats, deadlines: Ints) -> int:
    """For any scheduler, if packets arrive at random.

    The slowest case is a load that just meets the capacity. The backlog then wanders, with the
    arrivals' variance σ² a slot, up to the L packets at which deadlines pass. That takes a few
    relaxation times of 2L²/(π²σ²) slots.

    Args:
        rates: (K,) each user's packets per slot.
        deadlines: (K,) in slots.
    """
    rooms = rates * (deadlines - 1)
    # The last term keeps a user with no traffic from dividing by zero.
    variances = rates * np.maximum(1 - rates, _LEAST_VARIANCE_PER_PACKET) + 1e-12
    whole_cell = rooms.sum() ** 2 / variances.sum()
    slowest_user = (rooms**2 / variances).max()
    relaxation_time = 2 * float(max(whole_cell, slowest_user)) / math.pi**2
    return filling_slots(deadlines) + math.ceil(_RELAXATION_TIMES * relaxation_time)


def filling_slots(deadlines: Ints) -> int:
    """Enough for queues that do not wander, as under periodic arrivals."""
    return _DEADLINES_TO_FILL * int(deadlines.max() - 1)


def first_try(enough: int, deadlines: Ints) -> int:
    """The warm-up to begin with, in slots. `enough` is from `enough_slots`."""
    return min(enough, max(_SHORT_SLOTS, _SHORT_DEADLINES * int(deadlines.max())))


def next_try(slots: int, enough: int, backlogs: Backlogs) -> int:
    """A longer warm-up if the `backlogs` after one of `slots` show too few, or else `slots`."""
    later = (backlogs.start + backlogs.end) / 2
    if slots < enough and _rises(backlogs.halfway, later, _HINT_DEVIATIONS):
        return min(2 * slots, enough)
    # Periodic arrivals do not wander, so a slight overload takes longer to show.
    if slots < _MOST_EXTENSION * max(enough, _SHORT_SLOTS) and is_growing(backlogs):
        return 2 * slots
    return slots


def is_growing(backlogs: Backlogs) -> bool:
    """Whether the queues surely still filled during the counted slots."""
    return _rises(backlogs.start, backlogs.end, _SURE_DEVIATIONS)


def _rises(before: Ints, after: Ints | Floats, deviations: float) -> bool:
    rises = after - before
    count = len(rises)
    level = after.mean()
    # A few episodes say little of their spread, so two more are taken to vary as counts do.
    variance = (count * rises.var() + 2 * (level + 1)) / (count + 1)
    return bool(rises.mean() > max(_LEAST_RISE * level, deviations * math.sqrt(variance / count)))
