"""`bernstein`: the Bernstein-type safe approximation of the outage constraint, in CVXPY.

It follows Wang, So, Chang, Ma and Chi, "Outage Constrained Robust Transmit Optimization for
Multiuser MISO Downlinks: Tractable Approximations by Conic Optimization" (arXiv 1108.0982).
Each ε is split: a chance ρ that SINR misses its target, and the decoding error at that target.
With Q = Wₖ/γₖ − Σ_{l≠k} Wₗ and δ = −ln ρ, the first is kept by

    σ²·tr Q + ĥQĥᴴ − 1 ≥ √(2δ)·‖(σ²Q, √2·σQĥᴴ)‖ + δy,    σ²Q + yI ⪰ 0,    y ≥ 0.
"""

import math
import threading
import warnings
from functools import cache
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from baselines.estimates.robust import Robust
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Bools, Complexes, Floats, as_floats, require_count
from urllc_env.decoding.estimated import candidates
from urllc_env.feasibility.checkers import serve
from urllc_env.feasibility.errors import SolverFailure
from urllc_env.physics.packets import ERROR_PROB, log_sinr_at
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule, verify


class Bernstein:
    """Tries `robust`'s candidate sets, size by size. `outage_share` of each ε goes to outage."""

    tunable: ClassVar[dict[str, Parameter]] = {"outage_share": Parameter(0.2, 0.001, 0.999)}

    def __init__(self, outage_share: float = 0.5, tries: int = 6) -> None:
        if not 0 < as_floats("outage_share", outage_share) < 1:
            raise ValueError(f"outage_share must lie between 0 and 1, got {outage_share}")
        require_count("tries", tries)
        self.outage_share, self.tries = float(outage_share), tries

    def __call__(self, problem: Problem) -> Schedule:
        if problem.error_variance is None:
            return Robust()(problem)
        best = serve(problem, np.zeros(problem.num_users, np.bool_))
        for size, masks in enumerate(candidates(problem, np.ones(problem.num_users), self.tries)):
            for mask in masks[: self.tries]:
                found = verify(problem, mask, self._beams(problem, mask))
                if found.count > best.count:
                    best = found
                    break
            if best.count <= size:
                break
        return best

    def _beams(self, problem: Problem, mask: Bools) -> Complexes:
        """(Nt, K) at full power, or zero if the approximation does not fit the budget."""
        chosen, beams = problem.subset(mask), np.zeros(problem.channels.shape[::-1], np.complex128)
        assert chosen.packets is not None
        error_prob = chosen.packets[:, ERROR_PROB]
        scores = -ndtri(error_prob * (1 - self.outage_share))
        targets = np.exp(
            [log_sinr_at(z, p, 0.0) for z, p in zip(scores, chosen.packets, strict=True)]
        )
        variances = (
            np.zeros(chosen.num_users) if chosen.error_variance is None else chosen.error_variance
        )
        found = _program(*chosen.channels.shape, threading.get_ident()).solve(
            chosen.channels * math.sqrt(problem.power),
            variances * problem.power,
            targets,
            -np.log(error_prob * self.outage_share),
        )
        if found is not None:
            beams[:, mask] = found * math.sqrt(problem.power) / np.linalg.norm(found)
        return beams


class _Program:
    """The semidefinite relaxation for M users and a budget of 1, in real form, compiled once.

    It maximises the noise power that the beams can stand, so it always has a solution.
    """

    def __init__(self, num_users: int, num_antennas: int) -> None:
        import cvxpy as cp

        size = 2 * num_antennas
        turn = np.kron([[0, -1], [1, 0]], np.eye(num_antennas))
        halves = [cp.Variable((size, size), PSD=True) for _ in range(num_users)]
        self.covariances = [half + turn @ half @ turn.T for half in halves]
        self.noise = cp.Variable()
        self.rows = cp.Parameter((num_users, size))
        self.outers = [cp.Parameter((size, size)) for _ in range(num_users)]
        self.scalars = cp.Parameter((5, num_users))
        gains, variances, noises, roots, deltas = (self.scalars[row] for row in range(5))
        total = sum(self.covariances)
        constraints = [cp.trace(total) <= 2]
        for user, own in enumerate(self.covariances):
            q, spread = cp.Variable((size, size), symmetric=True), cp.Variable()
            lift = cp.Variable(nonneg=True)
            # The real form doubles traces and squared norms.
            parts = [variances[user] * cp.vec(q, "F") / math.sqrt(2), q @ self.rows[user]]
            mean = variances[user] * cp.trace(q) / 2 + cp.sum(cp.multiply(self.outers[user], q))
            upper = np.triu_indices(size)
            constraints += [
                q[upper] == (gains[user] * own - total)[upper],
                cp.norm(cp.hstack(parts)) <= spread,
                variances[user] * q + lift * np.eye(size) >> 0,
                mean - noises[user] * self.noise >= roots[user] * spread + deltas[user] * lift,
            ]
        self.problem = cp.Problem(cp.Maximize(self.noise), constraints)

    def solve(
        self, channels: Complexes, variances: Floats, targets: Floats, deltas: Floats
    ) -> Complexes | None:
        """(Nt, M) principal directions of the solution, or None if it is over the budget."""
        import cvxpy as cp

        gains = (np.abs(channels) ** 2).sum(axis=1)
        units = np.hstack([channels.real, -channels.imag]) / np.sqrt(gains)[:, None]
        self.rows.value = units * np.sqrt(2 * variances / gains)[:, None]
        for outer, unit in zip(self.outers, units, strict=True):
            outer.value = np.outer(unit, unit)
        self.scalars.value = np.array(
            [1 + 1 / targets, variances / gains, gains.min() / gains, np.sqrt(2 * deltas), deltas]
        )
        try:
            with warnings.catch_warnings(action="ignore"):  # the verifier judges the accuracy
                self.problem.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise SolverFailure(
                f"Clarabel could not solve the Bernstein program: {error}"
            ) from error
        if self.noise.value is None or self.noise.value * gains.min() < 1:
            return None
        beams = []
        for covariance in self.covariances:
            values, vectors = np.linalg.eigh(covariance.value)
            real, imag = np.split(vectors[:, -1] * np.sqrt(max(values[-1], 0)), 2)
            beams.append(real + 1j * imag)
        return np.array(beams).T


@cache
def _program(num_users: int, num_antennas: int, thread: int) -> _Program:
    """A program holds its data, so threads cannot share one."""
    return _Program(num_users, num_antennas)
