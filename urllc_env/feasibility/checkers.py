"""A check has two steps: a designer proposes beams, and the verifier's rule judges them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Bools, Complexes, Floats, as_mask
from urllc_env.compiler import compiled
from urllc_env.feasibility import duality
from urllc_env.feasibility.sca import SOLVERS
from urllc_env.feasibility.sca import check as sca
from urllc_env.names import require_known
from urllc_env.physics.problem import Problem, ProblemBatch
from urllc_env.physics.schedule import Schedule
from urllc_env.physics.verifier import Rule, verify_batch

Designer = Callable[[ProblemBatch, Bools], Complexes]
"""From masks (B, K) to new beamformers (B, Nt, K). Nothing trusts them until they are verified."""

CHECKERS: dict[str, Callable[..., Complexes]] = {"sca": sca.design, "duality": duality.design}
"""Designers by name."""


@dataclass(frozen=True)
class Check:
    """The designer that a user chose."""

    checker: str = "sca"
    solver: str | None = None
    """For the SCA check's convex steps: "compiled", the default, or "cvxpy"."""

    def __post_init__(self) -> None:
        require_known("checker", self.checker, CHECKERS)
        if self.solver is not None:
            require_known("solver", self.solver, SOLVERS)
            if CHECKERS[self.checker] is not sca.design:
                raise ValueError(f"the {self.checker} check takes no solver; the sca check does")

    def __call__(self, problems: ProblemBatch, masks: Bools) -> Complexes:
        if self.solver is None:
            return CHECKERS[self.checker](problems, masks)
        return CHECKERS[self.checker](problems, masks, self.solver)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether a whole mask can be served. Arrays are zero where it cannot."""

    feasible: bool
    beamformers: Complexes
    """(Nt, K)."""
    sinr: Floats
    """(K,) linear."""
    power: float | None
    """Total power, the least possible under `duality`. None where infeasible."""


class Verdicts(NamedTuple):
    """`Verdict` for B masks. Power is zero where infeasible."""

    feasible: Bools  # (B,)
    served: Bools  # (B, K) the mask where feasible, else nobody
    beamformers: Complexes  # (B, Nt, K)
    sinr: Floats  # (B, K)
    power: Floats  # (B,)


def check(
    problem: Problem, mask: ArrayLike, checker: str = "duality", solver: str | None = None
) -> Verdict:
    """Can all users of `mask` (K,) be served at once?

    `checker` is "duality" or "sca". The latter takes a `solver`: "compiled" (default) or "cvxpy".
    """
    designer = Check(checker, solver)
    masks = as_mask(mask, (problem.num_users,))[None]
    batch = ProblemBatch(problem.channels[None], problem.sinr_targets[None], problem.power)
    verdicts = check_batch(batch, masks, designer)
    feasible = bool(verdicts.feasible[0])
    power = float(verdicts.power[0]) if feasible else None
    return Verdict(feasible, verdicts.beamformers[0], verdicts.sinr[0], power)


def serve(problem: Problem, mask: ArrayLike) -> Schedule:
    """The verified least-power schedule of `mask` (K,). An infeasible mask serves nobody."""
    verdict = check(problem, mask)
    return Schedule(verdict.sinr > 0, verdict.beamformers, verdict.sinr, verdict.power or 0.0)


def check_batch(
    batch: ProblemBatch, masks: Bools, checker: Designer | str, rule: Rule = verify_batch
) -> Verdicts:
    """`check` for boolean `masks` (B, K), which are trusted to have that shape."""
    beams = (CHECKERS[checker] if isinstance(checker, str) else checker)(batch, masks)
    served, sinr, power = rule(batch, masks, beams)
    feasible = np.empty(len(masks), np.bool_)
    _keep_whole_masks(masks, feasible, served, beams, sinr, power)
    return Verdicts(feasible, served, beams, sinr, power)


@compiled
def _keep_whole_masks(
    masks: Bools, feasible: Bools, served: Bools, beams: Complexes, sinr: Floats, power: Floats
) -> None:
    for row in range(len(masks)):
        feasible[row] = True
        for user in range(masks.shape[1]):
            if served[row, user] != masks[row, user]:
                feasible[row] = False
        if not feasible[row]:
            served[row], sinr[row], beams[row], power[row] = False, 0, 0, 0
