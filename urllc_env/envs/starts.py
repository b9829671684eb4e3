"""Where the rows of a simulator get their problems: from random streams, or from the caller."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from urllc_env.arrays import Ints
from urllc_env.instances.sources import ProblemSource
from urllc_env.instances.streams import ProblemStream
from urllc_env.names import require_known
from urllc_env.physics.problem import BandProblem, Problem, ProblemBatch

Generators = np.random.Generator | Sequence[np.random.Generator]
"""One for all rows, or one for each of the N rows. Rows may share one."""


class Streams:
    """One `ProblemStream` for each generator in use."""

    def __init__(self, source: ProblemSource) -> None:
        self._source = source
        self._streams: dict[np.random.Generator, ProblemStream] = {}

    def take(self, rngs: Generators, rows: Ints | range) -> ProblemBatch:
        """The next problem of each of `rows`."""
        if isinstance(rngs, np.random.Generator):
            if rngs not in self._streams:
                self._streams = {rngs: ProblemStream(self._source, rngs)}
            return self._streams[rngs].take(len(rows))
        self._streams = {rng: self._streams[rng] for rng in rngs if rng in self._streams}
        return ProblemBatch.join([self._stream(rngs[row]).take(1) for row in rows])

    def _stream(self, rng: np.random.Generator) -> ProblemStream:
        if rng not in self._streams:
            self._streams[rng] = ProblemStream(self._source, rng)
        return self._streams[rng]


def reset_options(options: object, known: Sequence[str]) -> Mapping[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise ValueError(f"reset options must be a dict, got {options!r}")
    for key in options:
        require_known("reset option", key, known)
    return options


def given_problems(problems: Sequence[object], source: ProblemSource) -> ProblemBatch:
    """The values of `options["problem"]` as a batch, if they have the size of `source`."""
    blocks, has_error = source.num_blocks, source.has_error
    kind = Problem if blocks is None else BandProblem
    size, batches = (*[blocks] * bool(blocks), source.num_users, source.num_antennas), []
    for problem in problems:
        if not isinstance(problem, Problem | BandProblem) or problem.channels.shape != size:
            raise ValueError(
                f"options['problem'] must be a {kind.__name__} with channels of shape {size}"
            )
        if problem.error_variance is not None and not has_error:
            raise ValueError("a problem with estimation error needs an environment made with one")
        batches.append(problem.batch().as_estimates() if has_error else problem.batch())
    require_one_budget([batch.power for batch in batches])
    return ProblemBatch.join(batches)


def require_one_budget(budgets: Sequence[float]) -> None:
    if max(budgets) > min(budgets) * (1 + 1e-12):
        raise ValueError(
            f"the rows of a batched environment share one power budget, which snr_db sets; "
            f"got {min(budgets):g} and {max(budgets):g}"
        )
