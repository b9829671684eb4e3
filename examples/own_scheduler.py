"""Your own schedulers, measured beside ours. From this folder:

urllc evaluate --methods own_scheduler:strongest_prefix,greedy
urllc evaluate --env traffic --methods own_scheduler:LongestQueue,edf
"""

import numpy as np
from numpy.typing import NDArray

import baselines
import urllc_env


def strongest_prefix(problem: urllc_env.Problem) -> NDArray[np.bool_]:
    """As many of the strongest users as fit together. A mask is answer enough."""
    ranks = np.argsort(np.argsort(-problem.snr))
    masks = (ranks < size for size in range(problem.num_users, -1, -1))
    return next(mask for mask in masks if urllc_env.check(problem, mask).feasible)


class LongestQueue:
    """Over time, a scheduler decides N episodes at once. This one serves one user a slot."""

    def select(self, state: urllc_env.TrafficState) -> NDArray[np.bool_]:
        masks = np.zeros(state.backlog.shape, np.bool_)
        for row, backlog in enumerate(state.backlog):
            problem = state.problems.problem(row)
            servable = backlog * (problem.snr >= problem.sinr_targets)
            masks[row, servable.argmax()] = servable.any()
        return masks


if __name__ == "__main__":
    methods = {"mine": strongest_prefix, "greedy": baselines.make("greedy")}
    problems = urllc_env.held_out_problems(urllc_env.make_scenario("hotspot"), 200)
    for result in urllc_env.evaluate(methods, problems, reference=baselines.make("optimal")):
        print(f"{result.method}: {result.share_of_optimum:.3f} of the optimum")
