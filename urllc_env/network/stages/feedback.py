"""The feedback stage: when the stations hear of outcomes and of interference."""

from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Ints
from urllc_env.network.mac.knowledge import Report
from urllc_env.network.stages.own import OwnStage
from urllc_env.network.stages.slot import Shape


class FeedbackStage(Protocol):
    """Decides when the stations hear of a slot. Pass it as `feedback`."""

    def relay(self, report: Report) -> Sequence[Report]:
        """Take the report of the slot that ends. Return those that arrive before the next slot.

        Each report must come once, and in order. Its `acknowledged`, `information` and
        `interference` may be changed on the way. Late ones of an ended episode are ignored.
        """


class DelayedFeedback:
    """What happened in slot t is known from slot t + `delay` + 1 on."""

    def __init__(self, delay: int, on_the_way: Sequence[Report] = ()) -> None:
        self._delay = delay
        self._on_the_way = list(on_the_way)

    def relay(self, report: Report) -> Sequence[Report]:
        self._on_the_way.append(report)
        if len(self._on_the_way) > self._delay:
            return [self._on_the_way.pop(0)]
        return []

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> "DelayedFeedback":
        return DelayedFeedback(self._delay, [report.of_rows(rows) for report in self._on_the_way])


class OwnFeedback(OwnStage):
    keyword = "feedback"

    def __init__(self, stage: FeedbackStage, shape: Shape) -> None:
        super().__init__(stage, shape)
        self._on_the_way: deque[Report] = deque()
        """As they were sent. The stage has copies."""

    def relay(self, report: Report) -> Sequence[Report]:
        self._on_the_way.append(report)
        arrived = self.stage.relay(report.of_rows(np.arange(self.shape.episodes)))
        is_list = isinstance(arrived, list | tuple) and not isinstance(arrived, Report)
        if not is_list or not all(isinstance(each, Report) for each in arrived):
            raise ValueError(f"{self.name} must return a list of reports, which may be empty")
        return [self._checked_report(each) for each in arrived]

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        copied = super().copy_rows(rows, rng)
        copied._on_the_way = deque(report.of_rows(rows) for report in self._on_the_way)
        return copied

    def _checked_report(self, report: Report) -> Report:
        if not self._on_the_way or report.step != self._on_the_way[0].step:
            raise ValueError(f"{self.name} must return each report once, and in order")
        sent = self._on_the_way.popleft()
        # The compiled code indexes by `due_slots`, and tests no bounds.
        for name in ("due_slots", "served", "missed"):
            if not np.array_equal(getattr(report, name), getattr(sent, name)):
                raise ValueError(f"{self.name} must leave a report's {name} as it is")

        def field(name: str, kind: str) -> NDArray[Any]:
            like = getattr(sent, name)
            array = self.checked(getattr(report, name), like.shape, kind, what=f"a report's {name}")
            if (array < 0).any():
                raise ValueError(f"{self.name} must return a report's {name} of at least 0")
            return np.array(array, like.dtype, order="C")

        return sent._replace(
            acknowledged=field("acknowledged", "booleans"),
            information=field("information", "real numbers"),
            interference=field("interference", "real numbers"),
        )
