"""What is asked for beyond the mean, and what has been collected of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.evaluation.explain import histograms
from urllc_env.evaluation.explain.counterfactuals import CAUSES
from urllc_env.evaluation.explain.devices import in_milliseconds, shares_of
from urllc_env.evaluation.explain.drop_counts import DropCounts, added
from urllc_env.evaluation.explain.histograms import Histogram
from urllc_env.evaluation.explain.trace import MOST_TRACED, Trace
from urllc_env.evaluation.limits import require_at_most
from urllc_env.physics.frame import NRFrame


@dataclass(frozen=True, kw_only=True)
class Asked:
    """The first three are `evaluate_traffic`'s arguments of the same names."""

    per_user: bool = False
    causes: bool = False
    trace: int = 0
    judges_devices: bool = False
    """A target is set and the episodes go round a few drops, so each device gets a verdict."""

    def __post_init__(self) -> None:
        for name in ("per_user", "causes"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}")
        if isinstance(self.trace, bool):
            raise ValueError("trace is the most lost packets to trace, such as 1000")
        require_at_most("trace", self.trace, MOST_TRACED, least=0)

    def __bool__(self) -> bool:
        return any(vars(self).values())


class Details(NamedTuple):
    """One scheduler's, over some episodes. What was not asked for is empty, or None."""

    asked: Asked
    by_drop: dict[int, DropCounts]
    causes: Floats
    """(5,) the lost packets."""
    latencies: Floats
    """As in `Deliveries`, and so is the next."""
    sinr: Floats
    trace: Trace | None

    @classmethod
    def join(cls, parts: Sequence["Details"]) -> "Details":
        asked = parts[0].asked
        traces = [part.trace for part in parts if part.trace is not None]
        return cls(
            asked,
            added(*(part.by_drop for part in parts)),
            np.sum([part.causes for part in parts], axis=0),
            np.sum([part.latencies for part in parts], axis=0),
            np.sum([part.sinr for part in parts], axis=0),
            Trace.join(traces, asked.trace) if traces else None,
        )

    def figures(self, frame: NRFrame | None) -> dict[str, Any]:
        """Fields of a `NetworkResult`, apart from the devices'."""
        figures: dict[str, Any] = {"trace": self.trace}
        if self.asked.causes:
            figures["causes"] = dict(zip(CAUSES, shares_of(self.causes).tolist(), strict=True))
        if self.asked.per_user:
            slots, steps = self.latencies.shape
            edges = np.arange(slots * steps + 1) / steps
            figures["delay_histogram"] = Histogram(
                edges[steps:] if frame is None else in_milliseconds(edges[steps:], frame),
                self.latencies[1:].ravel(),  # no packet takes less than a slot
            )
            levels = np.linspace(
                histograms.LOWEST_SINR_DB, histograms.HIGHEST_SINR_DB, len(self.sinr) + 1
            )
            figures["sinr_histogram"] = Histogram(levels, self.sinr)
        return figures
