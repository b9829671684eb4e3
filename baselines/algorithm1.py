"""Algorithm 1 of the letter, with and without Remark 3's tuning, and its Shannon variant.

Nothing here repairs a set or calls the exact check: the verifier judges SCA's own beamformers.
"""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Complexes, Floats, as_positive, require_count
from urllc_env.compiler import compiled
from urllc_env.feasibility.sca import SOLVERS, steps
from urllc_env.feasibility.sca.beams import regularised_zero_forcing, target_ratios
from urllc_env.names import require_known
from urllc_env.physics.problem import Problem
from urllc_env.physics.rate import achievable_rate
from urllc_env.physics.schedule import Schedule, verify

if TYPE_CHECKING:
    from urllc_env.feasibility.sca.convex import RelaxedProgram

# A user whose κ is below this has no beam to speak of.
_NEGLIGIBLE = 1e-4
# Tuning ends after this many runs in a row that serve no more users.
_PATIENCE = 2


@dataclass(frozen=True)
class Algorithm1:
    """Successive convex approximation of problem (9). `Schedule.objectives` holds its course."""

    tuning: bool = False
    shannon: bool = False
    """Aim at Shannon's thresholds 2^(D/n) − 1. Users who miss the true target do not count."""
    mu: float = 0.05
    delta: float = 1e-3
    max_iterations: int = 200
    solver: str = "compiled"
    """Or "cvxpy", which also solves any step on which the compiled solver does not converge."""

    tunable: ClassVar[dict[str, Parameter]] = {"mu": Parameter(0.7, log=True)}

    def __post_init__(self) -> None:
        as_positive("mu", self.mu)
        as_positive("delta", self.delta)
        require_count("max_iterations", self.max_iterations)
        require_known("solver", self.solver, SOLVERS)

    def __call__(self, problem: Problem) -> Schedule:
        targets = _shannon_targets(problem) if self.shannon else problem.sinr_targets
        channels = problem.channels * np.sqrt(problem.power)
        active = problem.snr >= targets  # the single-user pre-filter
        beams = np.zeros(channels.shape[::-1], np.complex128)
        best = verify(problem, np.zeros_like(active), beams)
        objectives, best_run = [], 1
        while active.any():
            kappa, beams = np.zeros(problem.num_users), np.zeros_like(beams)
            start = _starting_beams(channels[active], targets[active])
            kappa[active], beams[:, active], course = self._iterate(
                channels[active], targets[active], start
            )
            objectives.append(course)
            claimed = kappa >= 0.5
            schedule = verify(problem, claimed, beams * claimed * np.sqrt(problem.power))
            if schedule.count > best.count:
                best, best_run = schedule, len(objectives)
            # Remark 3: of the users who hold power without being served, silence the one with most.
            wasteful = ~schedule.mask & (kappa > _NEGLIGIBLE)
            if not self.tuning or not wasteful.any() or len(objectives) == best_run + _PATIENCE:
                break
            active[np.argmax(wasteful * np.linalg.norm(beams, axis=0))] = False
            if active.sum() <= best.count:
                break
        return replace(best, objectives=tuple(objectives))

    def program(self, num_users: int, num_antennas: int) -> "RelaxedProgram":
        from urllc_env.feasibility.sca import convex  # loads CVXPY

        return convex.program_of_size(convex.RelaxedProgram, num_users, num_antennas)

    def step(self, channels: Complexes, targets: Floats, kappa: Floats, beams: Complexes) -> None:
        """Overwrite `kappa` (K,) and `beams` (Nt, K) with the solution of (13) expanded at them."""
        mu = float(self.mu)
        if self.solver == "cvxpy" or not steps.relaxed_step(channels, targets, mu, kappa, beams):
            program = self.program(*channels.shape)
            program.model.expand_at(channels, targets, beams)
            kappa[:], beams[:] = program.step(kappa, mu)

    def _iterate(
        self, channels: Complexes, targets: Floats, beams: Complexes
    ) -> tuple[Floats, Complexes, tuple[float, ...]]:
        """Steps 2 to 4: the final κ and beams, and the objective ς from the start on."""
        kappa = np.minimum(target_ratios(channels, targets, beams), 1)
        mu = float(self.mu)
        course = [objective(kappa, kappa, mu)]
        for _ in range(self.max_iterations):
            previous = kappa.copy()
            self.step(channels, targets, kappa, beams)
            course.append(objective(kappa, previous, mu))
            if abs(course[-1] - course[-2]) <= self.delta * abs(course[-2]):
                break
        return kappa, beams, tuple(course)


@compiled
def objective(kappa: Floats, previous: Floats, mu: float) -> float:
    """The letter's (13a), with h linearised at `previous`."""
    penalty = (kappa.sum() - previous.sum()) ** 2
    for user in range(len(kappa)):
        penalty += kappa[user] - kappa[user] ** 2 + (kappa[user] - previous[user]) ** 2
    return float(mu * penalty - kappa.sum())


def _starting_beams(channels: Complexes, targets: Floats) -> Complexes:
    """Regularised zero-forcing with the budget shared equally."""
    num_users = len(channels)
    loading = num_users / (np.abs(channels) ** 2).sum(axis=1)
    return regularised_zero_forcing(channels, loading) / float(np.sqrt(num_users))


def _shannon_targets(problem: Problem) -> Floats:
    rates = problem.rates
    if rates is None:
        warnings.warn(
            "this Problem has no rates, so 'shannon' takes n = 128 and ε = 1e-6 to find them; "
            "build it with Problem.from_qos",
            stacklevel=3,
        )
        rates = np.maximum(achievable_rate(problem.sinr_targets, 128, 1e-6), 1 / 128)
    return np.exp2(rates) - 1
