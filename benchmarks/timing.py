"""One way of timing for every benchmark."""

import statistics
import time
from collections.abc import Callable

_SECONDS = 3.0


def median_seconds(work: Callable[[], object]) -> float:
    """The median over as many runs of `work` as start within three seconds."""
    laps: list[float] = []
    while sum(laps) < _SECONDS:
        started = time.perf_counter()
        work()
        laps.append(time.perf_counter() - started)
    return statistics.median(laps)
