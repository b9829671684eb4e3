"""What a search knows of the points that it has tried, free of any setting.

The values that a quantity may take stand on a ladder, from the easiest at position 0 to the
hardest. Losses are given over the target, so 1 just meets it. A run's *effort* is the number of
packets that it would lose at exactly the target.
"""

from collections.abc import Mapping
from typing import NamedTuple

from urllc_env.evaluation.verdicts import MEETS, MISSES


class Trial(NamedTuple):
    """The best run at one position."""

    loss: float
    low: float
    high: float
    """The limits of its 95 % interval, or 0 and infinity if it has none."""
    verdict: str
    effort: float
    """That it played."""
    granted: float
    """The effort at which it would have ended, had nothing ended it sooner but the time."""
    seconds: float


class Request(NamedTuple):
    """A run that looks first at the effort `first`, and then at each doubling up to `most`."""

    position: int
    first: float
    most: float
    expected: float
    """The loss that the fit foresees there."""
    is_scout: bool
    """It only steers the search, and is too short to show that the target is met."""
    seconds: float
    """Its time limit."""


Trials = Mapping[int, Trial]


def hardest_met(trials: Trials) -> int:
    """-1 if no position was shown to meet the target."""
    return max((at for at, trial in trials.items() if trial.verdict == MEETS), default=-1)


def open_positions(trials: Trials, count: int, *, is_monotone: bool) -> range:
    """The unbroken stretch of the `count` positions in which a better answer is looked for.

    It lies above the hardest that meets, and holds none that misses. Unless the loss `is_monotone`,
    a stretch beyond a miss comes first if a run in it lost less than the target.
    """
    best = hardest_met(trials)
    missing = [at for at, trial in trials.items() if at > best and trial.verdict == MISSES]
    hopeful = [
        at for at, trial in trials.items() if at > best and at not in missing and trial.loss < 1
    ]
    inside = best + 1 if is_monotone else max(hopeful, default=best + 1)
    first = 1 + max((at for at in missing if at < inside), default=best)
    return range(first, min((at for at in missing if at >= inside), default=count))
