"""What a researcher would write without this project, done as well as we know how."""

import cvxpy as cp
import numpy as np

from urllc_env import Problem, Schedule
from urllc_env.feasibility.checkers import serve


def scip(problem: Problem) -> Schedule:
    """The letter's (5) as a mixed-integer conic program.

    It has a big-M from each user's own SNR, no beam for users left out, the single-user
    pre-filter, and the cuts Σ γ/SNR ≤ 1 and Σ γ/(1 + γ) ≤ Nt.
    """
    channels, targets = problem.channels * np.sqrt(problem.power), problem.sinr_targets
    beams = cp.Variable((2 * problem.num_antennas, problem.num_users))
    chosen = cp.Variable(problem.num_users, boolean=True)
    real = np.hstack([channels.real, -channels.imag]) @ beams
    imag = np.hstack([channels.imag, channels.real]) @ beams
    constraints = [
        cp.norm(beams, "fro") <= 1,
        cp.norm(beams, axis=0) <= chosen,
        chosen <= (problem.snr >= targets),
        chosen @ (targets / problem.snr) <= 1,
        chosen @ (targets / (1 + targets)) <= problem.num_antennas,
    ]
    for user, others in enumerate(~np.eye(problem.num_users, dtype=np.bool_)):
        disturbance = cp.norm(cp.hstack([real[user, others], imag[user, others], 1]))
        relief = np.sqrt(1 + problem.snr[user]) * (1 - chosen[user])
        constraints.append(imag[user, user] == 0)
        constraints.append(disturbance <= real[user, user] / np.sqrt(targets[user]) + relief)
    cp.Problem(cp.Maximize(cp.sum(chosen)), constraints).solve(solver=cp.SCIP)
    return serve(problem, chosen.value > 0.5)
