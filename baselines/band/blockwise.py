"""A one-block scheduler, run block after block on the users who are left."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.estimates.robust import Robust
from urllc_env.arrays import Bools
from urllc_env.feasibility.bands import block_by_block
from urllc_env.feasibility.checkers import serve, verified
from urllc_env.physics.band import BandSchedule
from urllc_env.physics.problem import Problem, SlotProblem
from urllc_env.physics.schedule import Schedule, widened


@dataclass(frozen=True)
class Blockwise:
    """The default `method` serves the most users in each block."""

    method: Callable[[Problem], Any] = field(default_factory=Robust)

    def __call__(self, band: SlotProblem) -> BandSchedule:
        return block_by_block(band, self._fill)

    def _fill(self, block: int, problem: Problem, waiting: Bools) -> Schedule:
        if not len(users := np.flatnonzero(waiting)):
            return serve(problem, waiting)
        answer = self.method((left := problem.subset(users)).copy())
        found = replace(verified(left, answer)[1], believed=getattr(answer, "believed", None))
        return widened(found, users, problem.num_users)
