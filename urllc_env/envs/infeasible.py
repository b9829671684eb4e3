"""What becomes of a mask that cannot be served."""

import warnings

import numpy as np

from urllc_env.arrays import Bools, Floats, as_floats
from urllc_env.feasibility.checkers import Check, Verdicts, check_batch
from urllc_env.names import require_known
from urllc_env.physics.problem import ProblemBatch


class InfeasibleRule:
    """Serve nobody ("zero"), also subtract `penalty` ("penalty"), or serve a part ("repair")."""

    def __init__(self, mode: str | None, penalty: float | None = None) -> None:
        self.mode = "zero" if mode is None else mode
        require_known("infeasible mode", self.mode, ("zero", "penalty", "repair"))
        amount = as_floats("penalty", 1 if penalty is None else penalty)
        if amount.ndim or not 0 <= amount < np.inf:
            raise ValueError(f"penalty must be at least 0 and finite, got {penalty}")
        self.penalty = float(amount)
        if penalty and mode is None:
            raise ValueError("penalty only applies with infeasible='penalty'")
        if penalty and mode != "penalty":  # a loop over the modes may pass it to all
            warnings.warn(f"penalty has no effect with infeasible={mode!r}", stacklevel=2)

    def serve(
        self, problems: ProblemBatch, masks: Bools, check: Check | str
    ) -> tuple[Verdicts, Bools]:
        """What is served, and (N,) whether each mask was feasible as given."""
        verdicts = check_batch(problems, masks, check)
        if self.mode == "repair" and not verdicts.feasible.all():
            rows = np.flatnonzero(~verdicts.feasible)
            broken = problems[rows]
            repaired = check_batch(broken, _repair(broken, masks[rows], check), check)
            for whole, part in zip(verdicts[1:], repaired[1:], strict=True):
                if whole is not None:
                    whole[rows] = part
        return verdicts, verdicts.feasible

    def penalise(self, rewards: Floats, feasible: Bools) -> Floats:
        return rewards - self.penalty * ~feasible if self.mode == "penalty" else rewards


def _repair(problems: ProblemBatch, masks: Bools, check: Check | str) -> Bools:
    """Keep the requested users in order of gain over target, where they fit."""
    merit = problems.snr / problems.sinr_targets
    kept = np.zeros_like(masks)
    for users in np.argsort(-merit, axis=1, kind="stable").T:
        rows = np.flatnonzero(masks[np.arange(len(masks)), users])
        kept[rows, users[rows]] = True
        kept[rows, users[rows]] = check_batch(problems[rows], kept[rows], check).feasible
    return kept


def within_reach(problems: ProblemBatch) -> Bools:
    """(N, K) false for users who miss their target even alone, so that no set with them fits."""
    return problems.snr >= problems.sinr_targets * (1 - 1e-6)
