"""How an evaluation tells of its progress."""

from collections.abc import Sequence
from typing import Any

from rich.progress import Progress

from urllc_cli.output.console import printable
from urllc_cli.output.figures import rate_interval
from urllc_env.evaluation.statistics import Estimate


class Advance:
    """Moves a bar, if there is one.

    Args:
        bars: Where to show it.
        description: Stands before the bar.
        total: The instances, if they are known.
    """

    def __init__(
        self, bars: Progress | None = None, description: str = "", total: int | None = None
    ) -> None:
        self._bars = bars
        self._description = description
        self._task = None if bars is None else bars.add_task(description, total=total)

    def __call__(self, done: int) -> None:
        """So many more instances are done."""
        if self._bars is not None and self._task is not None:
            self._bars.advance(self._task, done)

    def show_losses(self, results: Sequence[Any]) -> None:
        """Name the present interval of the least certain of the `results` of a run over time."""
        if self._bars is None or self._task is None:
            return
        widest = max(results, key=lambda result: (result.ci95 or 0) / (result.miss_rate or 1e-300))
        loss = rate_interval(Estimate(widest.miss_rate, widest.low95, widest.high95))
        text = f"{self._description}, {printable(widest.method)} loses {loss}"
        self._bars.update(self._task, description=text)
