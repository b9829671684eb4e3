"""The band as a covering program over given sets, solved by HiGHS.

Each block takes at most one of its sets, and a user counts once if any chosen set holds it.
Subsets of a servable set are servable, so overlaps do no harm.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.physics.band import UNSERVED


class Sets(NamedTuple):
    blocks: Ints  # (N,)
    members: Bools  # (N, K)
    num_blocks: int


def relax(sets: Sets, seconds: float) -> tuple[float, Floats] | None:
    """The linear program's value, and each user's dual weight (K,) in [0, 1]. None out of time."""
    from scipy.optimize import linprog

    costs, matrix, limits = _program(sets)
    result = _interruptibly(
        lambda: linprog(
            costs,
            matrix,
            limits,
            bounds=(0, 1),
            method="highs-ds",
            options={"presolve": False, "time_limit": seconds},
        )
    )
    if not result.success:
        return None
    return -result.fun, np.clip(-result.ineqlin.marginals[sets.num_blocks :], 0, 1)


def solve(sets: Sets, least: int, seconds: float) -> tuple[Ints | None, bool]:
    """Each user's block (K,) if `least` or more can be served, and whether that answer is final."""
    from scipy.optimize import LinearConstraint, milp

    costs, matrix, limits = _program(sets)
    rules = [LinearConstraint(matrix, ub=limits), LinearConstraint(-costs[None], lb=least)]
    result = _interruptibly(
        lambda: milp(
            costs, integrality=1, bounds=(0, 1), constraints=rules, options={"time_limit": seconds}
        )
    )
    is_final = result.status in (0, 2)  # optimal, or infeasible
    if result.x is None:
        return None, is_final
    block_of = np.full(sets.members.shape[1], UNSERVED)
    for column in np.flatnonzero(result.x[: len(sets.blocks)] > 0.5):
        block_of[sets.members[column]] = sets.blocks[column]
    return block_of, is_final


def _program(sets: Sets) -> tuple[Floats, Any, Floats]:
    """Variables: each set's share, then each user's. Rows: the blocks, then the users."""
    from scipy.sparse import csc_array

    count, num_users = sets.members.shape
    columns, users = np.nonzero(sets.members)
    everyone = np.arange(num_users)
    rows = np.concatenate([sets.blocks, sets.num_blocks + users, sets.num_blocks + everyone])
    values = np.concatenate([np.ones(count), -np.ones(len(users)), np.ones(num_users)])
    matrix = csc_array(
        (values, (rows, np.concatenate([np.arange(count), columns, count + everyone]))),
        shape=(sets.num_blocks + num_users, count + num_users),
    )
    costs = np.concatenate([np.zeros(count), -np.ones(num_users)])
    return costs, matrix, np.concatenate([np.ones(sets.num_blocks), np.zeros(num_users)])


def _interruptibly(work: Callable[[], Any]) -> Any:
    """HiGHS does not hear Ctrl-C, so it works in a thread, which is then left to its time limit."""
    answer: Future[Any] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not answer.done():
        wait([answer], timeout=0.05)
    return answer.result()
