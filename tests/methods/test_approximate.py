import numpy as np
import pytest
from hypothesis import given, settings
from support import assert_serves, problems_of, random_problem, seeds

import baselines
from urllc_env import Problem, check, evaluate
from urllc_env.feasibility import checkers

HEURISTICS = {
    "local-search": 0.98,
    "greedy": 0.96,
    "deflation": 0.93,
    "sus": 0.85,
    "strongest": 0.88,
    "random": 0.75,
}


@pytest.mark.parametrize("name", HEURISTICS)
@given(seed=seeds)
def test_heuristics_serve_whom_they_claim(name, seed):
    problem = random_problem(seed, most_users=12)
    schedule = baselines.make(name)(problem)
    assert_serves(problem, schedule.mask, schedule.beamformers)
    for user in np.flatnonzero(~schedule.mask) if name != "sus" else ():
        assert not check(problem, schedule.mask | (np.arange(problem.num_users) == user)).feasible


def test_heuristics_are_strong():
    methods = {name: baselines.make(name) for name in HEURISTICS}
    for result in evaluate(methods, problems_of("dense", 100), reference=baselines.make("optimal")):
        assert result.share_of_optimum > HEURISTICS[result.method]


@pytest.mark.parametrize("name", baselines.METHODS)
def test_no_servable_user_is_a_result(name):
    schedule = baselines.make(name)(Problem.from_qos([[0, 0], [1e-3, 0]]))
    assert (schedule.count, schedule.power, schedule.beamformers.shape) == (0, 0, (2, 2))


@settings(max_examples=25)
@given(seeds)
def test_objective_never_rises_and_tuning_never_loses(seed):
    problem = random_problem(seed)
    plain, tuned = (baselines.make(name)(problem) for name in ("sca", "sca-tuned"))
    assert tuned.count >= plain.count
    assert_serves(problem, tuned.mask, tuned.beamformers)
    for course in tuned.objectives:
        assert len(course) >= 2
        assert np.all(np.diff(course) <= 1e-6)


def test_order_of_the_letters_methods(monkeypatch):
    problems = problems_of("hotspot", 80)
    optimum = sum(baselines.make("exhaustive")(problem).count for problem in problems)
    monkeypatch.delitem(checkers.CHECKERS, "duality")  # Algorithm 1 must do without
    tuned, plain, shannon = (
        sum(baselines.make(name)(problem).count for problem in problems)
        for name in ("sca-tuned", "sca", "shannon")
    )
    assert optimum >= tuned > plain > 0.93 * optimum > 2 * shannon


def test_unknown_method_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'greedy'"):
        baselines.make("gredy")
