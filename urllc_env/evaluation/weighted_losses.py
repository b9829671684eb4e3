"""Intervals for the weighted losses of splitting, and when not to trust them.

A copy counts for little, so a start that was not drawn is taken to lose about as little as the
worst that was. That holds only if many starts led to losses. If few did, the importance has not
found the way to a loss, and the interval allows for what counting would have missed.
"""

from typing import NamedTuple

from urllc_env.arrays import Floats
from urllc_env.evaluation.loss_intervals import unseen_burst

LEAST_EFFECTIVE_STARTS = 10
MOST_SHARE_OF_ONE_START = 0.25


class Support(NamedTuple):
    """How many independent starts an estimate rests on."""

    effective_starts: float
    """(Σx)²/Σx² of their losses x: their number if all lost alike, and 1 if one holds all."""
    largest_share: float
    largest_loss: float

    @classmethod
    def of(cls, losses: Floats) -> "Support":
        """From each start's weighted losses (starts,)."""
        largest = float(losses.max(initial=0))
        if largest == 0:
            return cls(0.0, 0.0, 0.0)
        relative = losses / largest  # squares of tiny chances would underflow
        total = float(relative.sum())
        return cls(total**2 / float(relative @ relative), 1 / total, largest)

    @property
    def is_doubtful(self) -> bool:
        return (
            self.effective_starts < LEAST_EFFECTIVE_STARTS
            or self.largest_share > MOST_SHARE_OF_ONE_START
        )

    def unseen(self, packets_per_start: float, share_played: float) -> float:
        """The size of a burst that was not drawn, as `loss_limits` takes it.

        `share_played` is that of the starts' packets which screening left to be played.
        """
        counted = float(unseen_burst(packets_per_start)) / share_played
        if self.is_doubtful:
            return max(counted, self.largest_loss)
        return min(counted, self.largest_loss)
