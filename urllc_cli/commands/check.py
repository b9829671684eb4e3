"""`urllc check`."""

from dataclasses import dataclass

import numpy as np

from urllc_cli.commands.channel_file import OnChannelFile
from urllc_cli.output.console import print_json
from urllc_cli.values import parse_values
from urllc_env import check
from urllc_env.arrays import Bools
from urllc_env.feasibility import checkers


@dataclass(frozen=True, kw_only=True)
class Check(OnChannelFile):
    """Say whether given users can be served at once, in each sample of a channel file."""

    users: str
    """The users to serve, numbered from 0."""
    checker: str = "duality"
    """duality (exact, gives the least power) or sca."""
    solver: str | None = None
    """With --checker sca: compiled or cvxpy solves the convex steps. (default: compiled)"""

    def run(self) -> None:
        checkers.Check(self.checker, self.solver)
        scenario, problems = self.read()
        if scenario.num_blocks is not None:
            raise ValueError("check takes one block; pick one by its index in --axes")
        mask = self._mask(scenario.num_users)
        for sample, problem in enumerate(problems):
            verdict = check(problem, mask, self.checker, solver=self.solver)
            if self.json:
                row = {"sample": sample, "feasible": verdict.feasible, "power": verdict.power}
                errors = verdict.error_probability
                print_json(row if errors is None else row | {"error_probability": errors.tolist()})
            elif verdict.feasible:
                print(
                    f"sample {sample}: feasible, power {verdict.power:.6g} of {problem.power:.6g}"
                )
            else:
                print(f"sample {sample}: infeasible")

    def _mask(self, num_users: int) -> Bools:
        mask = np.zeros(num_users, np.bool_)
        for user in parse_values(self.users):
            if not isinstance(user, int) or not 0 <= user < num_users:
                raise ValueError(f"--users takes numbers from 0 to {num_users - 1}, got {user!r}")
            if mask[user]:
                raise ValueError(f"--users names user {user} twice")
            mask[user] = True
        return mask
