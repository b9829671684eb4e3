"""Seconds per test instance of one method: `METHOD SCENARIO COUNT [CSI_ERROR_DB]`.

A scenario may be `KxNt`, or `KxNtxB` for a band. The method `cvxpy` is `sca-tuned` on that solver.
"""

import json
import sys
from typing import Any

import agents
import baselines
from benchmarks.timing import median_seconds
from urllc_env import Scenario, held_out_problems, make_scenario


def _scheduler(method: str, scenario: Scenario) -> Any:
    if scenario.num_blocks is not None:
        return baselines.make_band(method)
    if method == "scip":
        from benchmarks import peers

        return peers.scip
    if method == "cvxpy":
        return baselines.make("sca-tuned", solver="cvxpy")
    return agents.load() if method == "agent" else baselines.make(method)


def _scenario(name: str, error_db: str | None) -> Scenario:
    options: dict[str, Any] = {"csi_error_db": error_db and float(error_db)}
    if not name[0].isdigit():
        return make_scenario(name, **options)
    sizes: dict[str, Any] = dict(
        zip(("num_users", "num_antennas", "num_blocks"), map(int, name.split("x")), strict=False)
    )
    return make_scenario("band" if "num_blocks" in sizes else "hotspot", **sizes | options)


def main(method: str, scenario: str, count: str, error_db: str | None = None) -> None:
    source = _scenario(scenario, error_db)
    scheduler, problems = _scheduler(method, source), list(held_out_problems(source, int(count)))
    # CVXPY compiles a program for each number of active users, which is no part of the time.
    for problem in problems if method == "cvxpy" else problems[:1]:
        scheduler(problem)
    answers: dict[Any, Any] = {}
    seconds = median_seconds(lambda: answers.update({p: scheduler(p) for p in problems}))
    counts = [answer.count for answer in answers.values()]
    print(json.dumps({"seconds": seconds / len(problems), "counts": counts}))


if __name__ == "__main__":
    main(*sys.argv[1:])
