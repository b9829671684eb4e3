"""A one-block scheduler, run block after block on the users who are left."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.estimates.search import Robust
from urllc_env.arrays import as_mask
from urllc_env.feasibility.checkers import serve
from urllc_env.physics.band import BandProblem, BandSchedule
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, verify, widened


@dataclass(frozen=True)
class Blockwise:
    """The default `method` serves the most users in each block."""

    method: Callable[[Problem], Any] = field(default_factory=Robust)

    def __call__(self, band: BandProblem) -> BandSchedule:
        blocks, waiting = [], np.ones(band.num_users, np.bool_)
        for index in range(band.num_blocks):
            problem, users = band.block(index), np.flatnonzero(waiting)
            if not len(users):
                blocks.append(serve(problem, waiting))
                continue
            found = widened(self._schedule(problem.subset(users)), users, band.num_users)
            blocks.append(found)
            # A method that trusts its estimates does not try again where it believes to be done.
            waiting &= ~(found.believed or found).mask
        return BandSchedule(tuple(blocks))

    def _schedule(self, problem: Problem) -> Schedule:
        answer = self.method(problem.copy())
        mask = as_mask(getattr(answer, "mask", answer), (problem.num_users,))
        if not hasattr(answer, "beamformers"):
            return serve(problem, mask)
        verified = verify(problem, mask, answer.beamformers)
        return replace(verified, believed=getattr(answer, "believed", None))
