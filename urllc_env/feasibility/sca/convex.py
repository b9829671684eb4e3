"""SCA's two convex steps in CVXPY: their readable statement, and the fallback of `steps`."""

import os
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import lru_cache
from typing import Any, TypeVar, cast

import cvxpy as cp
import numpy as np

from urllc_env.arrays import Complexes, Floats
from urllc_env.feasibility.errors import SolverFailure
from urllc_env.feasibility.sca.beams import signal_and_disturbance

Program = TypeVar("Program")

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"solver": cp.CLARABEL},
    {"solver": cp.CLARABEL, "equilibrate_enable": False, "max_step_fraction": 0.9},
    {"solver": cp.SCS, "eps": 1e-8, "max_iters": 50_000},
)
# CVXPY numbers its objects from one unguarded counter, and warning filters are global.
_cvxpy_lock = threading.RLock()
_thread = threading.local()
if hasattr(os, "register_at_fork"):  # a child would wait forever for another thread's lock
    os.register_at_fork(
        before=_cvxpy_lock.acquire,
        after_in_parent=_cvxpy_lock.release,
        after_in_child=_cvxpy_lock.release,
    )


class SinrModel:
    """(8e) and (12): beams for K users within the budget, and a concave bound on each SINR.

    Each φₖ is measured in units of its value at the expansion point, which keeps the cones well
    scaled. Data enter as parameters, so CVXPY compiles a program once per size.
    """

    def __init__(self, num_users: int, num_antennas: int) -> None:
        self._beams = cp.Variable((2 * num_antennas, num_users))  # real parts above imaginary
        self._real_rows = cp.Parameter((num_users, 2 * num_antennas))
        self._imag_rows = cp.Parameter((num_users, 2 * num_antennas))
        self._slopes = cp.Parameter((2 * num_antennas, num_users))
        self._noise = cp.Parameter(num_users)
        self._ratios = cp.Parameter(num_users)
        phi = cp.Variable(num_users)

        others = 1 - np.eye(num_users)
        room = phi - self._noise
        leaks = [cp.multiply(others, rows @ self._beams) for rows in self._rows()]
        # ‖leak‖² ≤ room as the cone ‖(2·leak, room − 1)‖ ≤ room + 1.
        cone = cp.hstack([2 * leaks[0], 2 * leaks[1], cp.reshape(room - 1, (-1, 1), order="F")])
        self.constraints: list[cp.Constraint] = [
            cp.SOC(room + 1, cone, axis=1),
            cp.SOC(cp.Constant(1.0), cp.vec(self._beams, order="F")),
        ]
        gain = cp.sum(cp.multiply(self._slopes, self._beams), axis=0)
        self.ratio_bound = gain - cp.multiply(self._ratios, phi)
        """(K,) lower bound (12) on SINR over target, tight at the expansion point."""

    def _rows(self) -> tuple[cp.Parameter, cp.Parameter]:
        return self._real_rows, self._imag_rows

    def expand_at(self, channels: Complexes, targets: Floats, beams: Complexes) -> None:
        """Linearise around `beams` (Nt, K), with φ at the true interference plus noise."""
        signal, phi = signal_and_disturbance(channels, beams)
        rows = channels / np.sqrt(phi)[:, None]
        slopes = channels * (2 * signal.conj() / (phi * targets))[:, None]
        self._real_rows.value = np.hstack([rows.real, -rows.imag])
        self._imag_rows.value = np.hstack([rows.imag, rows.real])
        self._slopes.value = np.hstack([slopes.real, -slopes.imag]).T
        self._noise.value = 1 / phi
        self._ratios.value = np.abs(signal) ** 2 / (phi * targets)

    def solve(self, program: cp.Problem) -> Complexes:
        """Solve a program built on this model, and return beams (Nt, K) within the budget.

        An inaccurate optimum is accepted, since callers recompute the true SINRs. The expansion
        point is always feasible, so any other status is a failure of the solver.
        """
        failures = []
        for options in _ATTEMPTS:
            try:
                # SCS prints its warnings, and standard output is for results.
                with _cvxpy_lock, warnings.catch_warnings(), redirect_stdout(sys.stderr):
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    # A warm start would make an answer depend on the problems solved before.
                    program.solve(warm_start=False, **options)
            except cp.SolverError as error:
                failures.append(f"{options['solver']}: {error}")
                continue
            parts = self._beams.value
            solved = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            if solved and parts is not None and np.isfinite(parts).all():
                real, imag = np.split(parts / max(1.0, float(np.linalg.norm(parts))), 2)
                return cast(Complexes, real + 1j * imag)
            failures.append(f"{options['solver']}: {program.status}")
        raise SolverFailure(f"no solver could solve a convex step ({'; '.join(failures)})")


class MaxMinProgram:
    """The check's step: maximise the worst lower bound on SINR over target."""

    def __init__(self, num_users: int, num_antennas: int) -> None:
        self.model = SinrModel(num_users, num_antennas)
        worst = cp.Variable()
        constraints = [*self.model.constraints, self.model.ratio_bound >= worst]
        self.problem = cp.Problem(cp.Maximize(worst), constraints)


class RelaxedProgram:
    """Algorithm 1's step: problem (13) for K users, up to a constant in the objective."""

    def __init__(self, num_users: int, num_antennas: int) -> None:
        self.model = SinrModel(num_users, num_antennas)
        self._kappa = cp.Variable(num_users)
        self._slope = cp.Parameter(num_users)
        self._mu = cp.Parameter(nonneg=True)
        objective = self._slope @ self._kappa + self._mu * cp.square(cp.sum(self._kappa))
        limits = [self._kappa >= 0, self._kappa <= 1, self._kappa <= self.model.ratio_bound]
        self.problem = cp.Problem(cp.Minimize(objective), self.model.constraints + limits)

    def step(self, kappa: Floats, mu: float) -> tuple[Floats, Complexes]:
        """The next κ (K,) and beams (Nt, K), once the model is expanded at the current point."""
        self._mu.value = mu
        self._slope.value = mu - 1 - 2 * mu * (kappa + kappa.sum())
        beams = self.model.solve(self.problem)
        return np.clip(np.asarray(self._kappa.value), 0, 1), beams


def program_of_size(
    build: Callable[[int, int], Program], num_users: int, num_antennas: int
) -> Program:
    """`build(num_users, num_antennas)`, once per thread: a program holds its current data."""
    if not hasattr(_thread, "programs"):
        _thread.programs = lru_cache(maxsize=128)(lambda build, *size: build(*size))
    with _cvxpy_lock:
        return cast(Program, _thread.programs(build, num_users, num_antennas))
