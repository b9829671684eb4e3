import numpy as np
import pytest
from support import problems_of

import agents
import baselines
from baselines.registry import TRUSTING
from urllc_env import Problem, check, error_probability, evaluate


@pytest.fixture(scope="module")
def problems():
    return problems_of("hotspot", 40, csi_error_db=-20)


@pytest.mark.parametrize("name", [*baselines.METHODS, "agent", "agent-raw"])
def test_whoever_is_served_keeps_the_promise_and_nothing_is_proven(problems, name):
    method = agents.load(raw="raw" in name) if "agent" in name else baselines.make(name)
    for problem in problems[: 1 if name == "bernstein" else 4]:
        schedule = method(problem)
        errors = error_probability(problem, schedule.beamformers)
        assert np.all(errors[schedule.mask] <= 1.001e-6)
        np.testing.assert_allclose(schedule.error_probability, errors, rtol=1e-6)
        assert schedule.power <= problem.power * (1 + 1e-6)
        assert (schedule.upper_bound, schedule.believed is not None) == (None, name in TRUSTING)
        assert schedule.count or name in (*TRUSTING, "agent-raw")


def test_robust_is_ahead_and_a_trusting_design_breaks_its_promise(problems):
    methods = {
        name: baselines.make(name) for name in ("robust", "exhaustive", "backoff", "optimal")
    }
    robust, exhaustive, backoff, trusting = evaluate(methods, problems, reference=methods["robust"])
    assert robust.mean_served == exhaustive.mean_served > 1.05 * backoff.mean_served
    assert (backoff.share_of_optimum, backoff.trusts_estimate) == (None, False)
    assert backoff.share_of_best_found == pytest.approx(backoff.mean_served / robust.mean_served)
    assert trusting.trusts_estimate
    assert trusting.mean_claimed > robust.mean_served > 10 * trusting.mean_served
    assert trusting.delivered_error > 1e-4 > 1e-6 > robust.delivered_error


def test_bernstein_is_safe_before_the_verifier_sees_it(problems):
    for problem in problems[:3]:
        method = baselines.make("bernstein")
        mask = method(problem).mask
        assert 1 <= mask.sum() <= baselines.make("robust")(problem).count
        assert error_probability(problem, method._beams(problem, mask))[mask].max() < 1e-7


def test_both_checks_and_both_solvers_agree(problems):
    rng = np.random.default_rng(0)
    cases = [
        (problem, rng.permutation(8) < 2 + index % 2) for index, problem in enumerate(problems)
    ]
    exact = [check(*case).feasible for case in cases]
    assert [check(*case, "sca").feasible for case in cases] == exact
    assert [check(*case, "sca", "cvxpy").feasible for case in cases[:8]] == exact[:8]
    assert 5 < sum(exact) < 35


@pytest.mark.parametrize("name", ["robust", "backoff", "greedy"])
def test_a_hopeless_estimate_is_a_result_and_a_poor_one_leaves_a_lone_user(name):
    channels = problems_of("hotspot", 1)[0].channels
    assert baselines.make(name)(Problem.from_qos(channels, csi_error_db=10)).count == 0
    assert baselines.make(name)(Problem.from_qos(channels, snr_db=50, csi_error_db=-5)).count == 1


@pytest.mark.parametrize("error_db", [None, -90])
def test_without_error_robust_is_the_optimum(error_db):
    known, estimated = problems_of("mixed", 15), problems_of("mixed", 15, csi_error_db=error_db)
    optima = [baselines.make("optimal")(problem).count for problem in known]
    assert [baselines.make("robust")(problem).count for problem in estimated] == optima
