"""Seconds per test instance of one method: `METHOD SCENARIO COUNT`. A scenario may be `KxNt`."""

import json
import sys

import agents
import baselines
from baselines.registry import Method
from benchmarks.timing import median_seconds
from urllc_env import Problem, Scenario, Schedule, held_out_problems, make_scenario


def _scheduler(method: str) -> Method:
    if method in ("scip", "rebuilt"):
        from benchmarks import peers

        return (
            peers.scip if method == "scip" else peers.RebuiltAlgorithm1(tuning=True, solver="cvxpy")
        )
    return agents.load() if method == "agent" else baselines.make(method)


def _scenario(name: str) -> Scenario:
    users, _, antennas = name.partition("x")
    if not users.isdigit():
        return make_scenario(name)
    return make_scenario(num_users=int(users), num_antennas=int(antennas))


def main(method: str, scenario: str, count: str) -> None:
    scheduler, source = _scheduler(method), _scenario(scenario)
    problems = list(held_out_problems(source, int(count)))
    # CVXPY compiles a program for each number of active users, which is no part of the time.
    for problem in problems if method == "sca-tuned" else problems[:1]:
        scheduler(problem)
    answers: dict[Problem, Schedule] = {}
    seconds = median_seconds(lambda: answers.update({p: scheduler(p) for p in problems}))
    counts = [answer.count for answer in answers.values()]
    print(json.dumps({"seconds": seconds / len(problems), "counts": counts}))


if __name__ == "__main__":
    main(*sys.argv[1:])
