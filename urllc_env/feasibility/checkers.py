"""A check has two steps: a designer proposes beams, and the verifier judges them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Bools, Complexes, Floats, Ints, as_mask
from urllc_env.compiler import compiled
from urllc_env.feasibility import duality, margins, max_min
from urllc_env.feasibility.growth import fill_in_order
from urllc_env.feasibility.sca import SOLVERS
from urllc_env.feasibility.sca import check as sca
from urllc_env.names import require_known
from urllc_env.physics.problem import Problem, ProblemBatch
from urllc_env.physics.schedule import Schedule, schedule_of, verify
from urllc_env.physics.verifier import verify_batch

Designer = Callable[[ProblemBatch, Bools], Complexes]
"""From masks (N, K) to new beamformers (N, Nt, K). Nothing trusts them until they are verified."""


class _Method(NamedTuple):
    design: Callable[..., Complexes]
    """A `Designer` for known channels."""
    equalise: Callable[..., Floats]
    """What the design with margins builds on."""
    takes_solver: bool


CHECKERS = {
    "sca": _Method(sca.design, max_min.by_sca, True),
    "duality": _Method(duality.design, max_min.by_duality, False),
}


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
            if not CHECKERS[self.checker].takes_solver:
                raise ValueError(f"the {self.checker} check takes no solver; the sca check does")

    def __call__(self, problems: ProblemBatch, masks: Bools) -> Complexes:
        method = CHECKERS[self.checker]
        options = {} if self.solver is None else {"solver": self.solver}
        if problems.error_variance is None:
            return method.design(problems, masks, **options)
        beams = margins.design(problems, masks, self.equalise)
        # The margins' "no" is not exact, and users with no error are owed an exact one.
        is_known = masks.any(axis=1) & ~(masks & (problems.error_variance > 0)).any(axis=1)
        if len(rows := np.flatnonzero(is_known & ~beams.any(axis=(1, 2)))):
            beams[rows] = method.design(problems[rows], masks[rows], **options)
        return beams

    def equalise(
        self, channels: Complexes, targets: Floats, masks: Bools, beams: Complexes
    ) -> Floats:
        """This checker's function of `max_min`."""
        options = {} if self.solver is None else {"solver": self.solver}
        return CHECKERS[self.checker].equalise(channels, targets, masks, beams, **options)


_named = cache(Check)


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
    error_probability: Floats | None = None
    """(K,) under estimation error: the mean decoding errors, 1 for users not served."""


class Verdicts(NamedTuple):
    """`Verdict` for N masks. Power is zero where infeasible."""

    feasible: Bools  # (N,)
    served: Bools  # (N, K) the mask where feasible, else nobody
    beamformers: Complexes  # (N, Nt, K)
    sinr: Floats  # (N, K)
    power: Floats  # (N,)
    error_probability: Floats | None  # (N, K) under estimation error

    def schedule(self, row: int, packets: Floats | None) -> Schedule:
        return schedule_of(packets, *self[1:], row)


def check(
    problem: Problem, mask: ArrayLike, checker: str = "duality", solver: str | None = None
) -> Verdict:
    """Can all users of `mask` (K,) be served at once?

    `checker` is "duality" or "sca". The latter takes a `solver`: "compiled" (default) or "cvxpy".
    """
    masks = as_mask(mask, (problem.num_users,))[None]
    feasible, _, beams, sinr, power, errors = check_batch(
        problem.batch(), masks, Check(checker, solver)
    )
    used = float(power[0]) if feasible[0] else None
    return Verdict(
        bool(feasible[0]), beams[0], sinr[0], used, None if errors is None else errors[0]
    )


def serve(problem: Problem, mask: ArrayLike) -> Schedule:
    """The verified `duality` schedule of `mask` (K,). An infeasible mask serves nobody."""
    masks = as_mask(mask, (problem.num_users,))[None]
    return check_batch(problem.batch(), masks, "duality").schedule(0, problem.packets)


def verified(problem: Problem, answer: Any) -> tuple[int, Schedule]:
    """How many users a scheduler's answer claims, and whom its beams, or `duality`'s, serve."""
    claimed = as_mask(getattr(answer, "mask", answer), (problem.num_users,))
    beams = getattr(answer, "beamformers", None)
    schedule = serve(problem, claimed) if beams is None else verify(problem, claimed, beams)
    return int(claimed.sum()), schedule


def serve_in_order(problem: Problem, order: Ints) -> Schedule:
    """Go through the users of `order`, adding each one who still fits."""
    return serve(problem, fill_rows(problem.batch(), [order])[0])


def fill_rows(problems: ProblemBatch, orders: Sequence[Ints] | Ints) -> Bools:
    """(N, K) masks from going through each row's order, and adding each user who still fits."""
    if problems.error_variance is None:
        rows = zip(problems.channels, problems.sinr_targets, orders, strict=True)
        return np.array(
            [fill_in_order(h, gamma, problems.power, order) for h, gamma, order in rows]
        )
    masks = np.zeros(problems.sinr_targets.shape, np.bool_)
    for turn in range(max(map(len, orders))):
        busy = np.flatnonzero([len(order) > turn for order in orders])
        users = [orders[row][turn] for row in busy.tolist()]
        masks[busy, users] = True
        masks[busy, users] = check_batch(problems[busy], masks[busy], "duality").feasible
    return masks


def check_batch(batch: ProblemBatch, masks: Bools, checker: Designer | str) -> Verdicts:
    """`check` for boolean `masks` (N, K), which are trusted to have that shape."""
    beams = (_named(checker) if isinstance(checker, str) else checker)(batch, masks)
    served, sinr, power, errors = verify_batch(batch, masks, beams)
    feasible = np.empty(len(masks), np.bool_)
    _keep_whole_masks(masks, feasible, served, beams, sinr, power)
    if errors is not None:
        errors[~served] = 1
    return Verdicts(feasible, served, beams, sinr, power, errors)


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
