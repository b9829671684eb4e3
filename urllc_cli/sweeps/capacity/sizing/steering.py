"""Which point to run next, and for how long.

Short runs follow the loss down towards the target, a decade at a time. Longer ones then try for
verdicts on both sides of it, ever nearer. The choice depends only on the trials so far and on the
time that is left, so a stopped search goes on as it would have.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urllc_cli.sweeps.capacity.sizing.fit import Crossing, crossing
from urllc_cli.sweeps.capacity.sizing.trials import Request, Trials, hardest_met, open_positions
from urllc_env.arrays import Floats
from urllc_env.evaluation.verdicts import MISSES, UNDECIDED

_SCOUTED_LOSSES = 15.0
"""A scout is long enough to lose so many packets at the level that it aims for."""
_HIGHEST_LEVEL = 0.01
"""As a share of the packets. The shortest run already shows it."""
_LAST_LEVELS = (10.0, 3.0)
_LOOKS_OF_A_SCOUT = 3
_SHARE_FOR_A_SCOUT = 0.25
"""Of the time that is left."""
_LONGEST_STRIDE = math.log(2)
"""Beyond the points that have been tried."""
_FIRST_MARGIN = 4.0
"""The first try for a verdict is where the loss should be the target over this."""
_EFFORT_TO_MEET = 27.0
"""Over (1 − loss)². A first look needs 31 even where nothing is lost."""
_NEARNESS = (1.2, 2.0)
"""The least and the greatest factor in loss within which one run stands for another."""
_FEW_POSITIONS = 3
_WORTH_REPEATING = 2.0
"""A point is run again, from its first episode, only for so many times the effort."""
_LEAST_SECONDS = 1.0


@dataclass(frozen=True, kw_only=True)
class Steering:
    """One choice. `trials.py` explains positions, losses and efforts."""

    hardness: Floats
    """(positions,) rising; see `crossing`."""
    start: int
    is_monotone: bool
    """Whether a miss may stand for all harder positions. If not, each of them is tried."""
    target: float
    precision: float
    """Verdicts are not tried for where the loss is within this share of the target."""
    by_splitting: bool
    """How much time a verdict takes can then not be foreseen."""
    trials: Trials
    seconds_left: float

    def next_request(self) -> Request | None:
        """None once the search is over."""
        if not self.trials:
            return self._scout(self.start, self._levels[0])
        if self.seconds_left < _LEAST_SECONDS:
            return None
        return next(filter(self._adds_something, self._wishes()), None)

    def is_short_of_time(self) -> bool:
        """Whether the search would go on if it had more."""
        return replace(self, seconds_left=math.inf).next_request() is not None

    def estimate(self) -> Crossing | None:
        """Of the target, if some positions are open and a trial has lost packets."""
        has_losses = any(self.trials[at].loss for at in self._fitted)
        return self._crossing(1.0) if self._open and has_losses else None

    @cached_property
    def _open(self) -> range:
        return open_positions(self.trials, len(self.hardness), is_monotone=self.is_monotone)

    @cached_property
    def _fitted(self) -> list[int]:
        """The trials on the slope that leads up through the open positions."""
        first = self._open.start
        is_beyond_a_miss = first - 1 > hardest_met(self.trials)
        easier = [at for at in self.trials if at < first and self.trials[at].verdict != MISSES]
        return [at for at in self.trials if at >= first] + ([] if is_beyond_a_miss else easier)

    @property
    def _levels(self) -> list[float]:
        """The losses that scouts aim for, falling."""
        decades = math.floor(math.log10(_HIGHEST_LEVEL / self.target) + 1e-9)
        return [*(10.0**power for power in range(decades, 1, -1)), *_LAST_LEVELS]

    def _wishes(self) -> Iterator[Request]:
        """The runs that would help, the most urgent first."""
        if self._open:
            yield from self._scouts()
        if not self.is_monotone:
            yield from self._unvisited()
        if self._open:
            yield from self._tries_for_verdicts()

    def _scouts(self) -> Iterator[Request]:
        if not any(self.trials[at].loss > 1 for at in self._fitted):
            # The steps to the first loss are long, and the runs as short as can be.
            hardest = max(self._fitted, default=self._open.start)
            further = self._position_at(self.hardness[hardest] + _LONGEST_STRIDE / 2)
            yield self._scout(self._clipped(max(further, hardest + 1)), self._levels[0])
        for level in self._levels:
            position = self._position_of(level)
            if position < self._open.stop and not self._is_covered(level, _SCOUTED_LOSSES / level):
                yield self._scout(self._clipped(position), level)

    def _unvisited(self) -> Iterator[Request]:
        """Each position beyond the open ones, since any of them could meet the target."""
        for position in range(len(self.hardness) - 1, self._open.stop, -1):
            for level in self._levels:
                yield self._scout(position, level)

    def _tries_for_verdicts(self) -> Iterator[Request]:
        margin = _FIRST_MARGIN
        if hardest_met(self.trials) < 0:
            # A first answer matters most, so it is tried for at ever easier positions.
            first = self._clipped(self._position_of(1 / margin))
            for position in range(first, self._open.start - 1, -1):
                if position not in self.trials or self.trials[position].loss < 1:
                    yield from self._try_to_meet(position, margin)
        yield from self._try_nearer(margin)
        while math.sqrt(margin) >= 1 + self.precision:
            margin = math.sqrt(margin)
            most = _effort_to_meet(margin)
            position = self._position_of(margin) + 1
            if position in self._open and not self._is_covered(margin, most):
                yield self._decider(position, most / 8, most, margin)
            yield from self._try_nearer(margin)
        most = 2 * _effort_to_meet(margin)
        if len(self._open) <= _FEW_POSITIONS or not self.is_monotone:
            for position in self._open:
                yield self._decider(position, most / 8, most, 1.0)
        elif not self._is_covered(1.0, most):
            yield self._decider(self._clipped(self._position_of(1.0)), most / 8, most, 1.0)

    def _try_nearer(self, margin: float) -> Iterator[Request]:
        position = self._position_of(1 / margin)
        if position in self._open and not self._is_covered(1 / margin, _effort_to_meet(margin)):
            yield from self._try_to_meet(position, margin)

    def _try_to_meet(self, position: int, margin: float) -> Iterator[Request]:
        """Nothing, if the time would not last until its first look."""
        first = _effort_to_meet(margin)
        if self._is_too_long(first):
            return
        if not self.is_monotone:
            yield self._scout(position, max(_LAST_LEVELS))  # the fit may be far off
        yield self._decider(position, first, 2 * first, 1 / margin)

    def _scout(self, position: int, level: float) -> Request:
        most = _SCOUTED_LOSSES / level
        first = most / 2 ** (_LOOKS_OF_A_SCOUT - 1)
        return Request(position, first, most, level, True, _SHARE_FOR_A_SCOUT * self.seconds_left)

    def _decider(self, position: int, first: float, most: float, expected: float) -> Request:
        share = 0.6 if self.by_splitting and expected < 1 else 1.0
        return Request(position, first, most, expected, False, share * self.seconds_left)

    def _adds_something(self, request: Request) -> bool:
        earlier = self.trials.get(request.position)
        return earlier is None or (
            earlier.verdict == UNDECIDED
            and request.most >= _WORTH_REPEATING * earlier.granted
            and (request.seconds >= _WORTH_REPEATING * earlier.seconds)
        )

    def _is_covered(self, level: float, effort: float) -> bool:
        """Whether a run near the loss `level` has a verdict, or has had about that effort."""
        nearness = float(np.clip(math.sqrt(max(level, 1 / level)), *_NEARNESS))
        easiest, hardest = (self._crossing(level * n).value for n in (1 / nearness, nearness))
        return any(
            trial.verdict != UNDECIDED or _WORTH_REPEATING * trial.granted > effort
            for at, trial in self.trials.items()
            if easiest <= self.hardness[at] <= hardest
        )

    def _is_too_long(self, effort: float) -> bool:
        if self.by_splitting:
            return False
        longest = max(self.trials.values(), key=lambda trial: (trial.seconds > 0, trial.effort))
        return effort * longest.seconds / longest.effort > self.seconds_left

    def _crossing(self, level: float) -> Crossing:
        hardness = self.hardness[self._fitted].tolist()
        return crossing(hardness, [self.trials[at] for at in self._fitted], level)

    def _position_of(self, level: float) -> int:
        """The hardest that should lose at most `level`, within a stride of the trials."""
        tried = self.hardness[self._fitted]
        limits = tried.min() - _LONGEST_STRIDE, tried.max() + _LONGEST_STRIDE
        return self._position_at(float(np.clip(self._crossing(level).value, *limits)))

    def _position_at(self, hardness: float) -> int:
        """-1 below the easiest."""
        return int(np.searchsorted(self.hardness, hardness, side="right")) - 1

    def _clipped(self, position: int) -> int:
        return min(max(position, self._open.start), self._open.stop - 1)


def _effort_to_meet(margin: float) -> float:
    """Where the loss is the target over `margin`."""
    return _EFFORT_TO_MEET / (1 - 1 / margin) ** 2
