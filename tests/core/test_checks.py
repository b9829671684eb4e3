import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from support import assert_serves, complex_normal, problems_of, random_mask, random_problem, seeds

import baselines
from urllc_env import Problem, SolverFailure, check, make_scenario
from urllc_env.feasibility.checkers import check_batch

CHECKERS = ["duality", "sca"]


def conic_least_power(problem, mask):
    channels, targets = problem.channels[mask], problem.sinr_targets[mask]
    beams = cp.Variable(channels.shape[::-1], complex=True)
    cones = [
        cp.norm(cp.hstack([row @ beams, 1])) <= np.sqrt(1 + 1 / target) * cp.real(row @ beams[:, k])
        for k, (row, target) in enumerate(zip(channels, targets, strict=True))
    ]
    norm = cp.norm(beams, "fro")
    program = cp.Problem(cp.Minimize(norm), [*cones, norm <= np.sqrt(problem.power)])
    return program.solve(solver=cp.CLARABEL) ** 2


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@settings(max_examples=60)
@given(seeds)
def test_duality_equals_a_conic_program(seed):
    problem = random_problem(seed)
    mask = random_mask(seed, problem)
    assume(mask.any())
    verdict, expected = check(problem, mask), conic_least_power(problem, mask)
    assert (verdict.power or np.inf) == pytest.approx(expected, rel=1e-4)


@settings(max_examples=300)
@given(seeds)
def test_sca_agrees_with_duality(seed):
    problem = random_problem(seed)
    mask = random_mask(seed, problem)
    exact, approximate = (check(problem, mask, checker) for checker in CHECKERS)
    assert approximate.feasible == exact.feasible
    for verdict in (exact, approximate):
        assert_serves(problem, mask & exact.feasible, verdict.beamformers)


def near_the_budget(margin, count=8):
    """Sets whose least power is the budget over `margin`, so that no screen decides them."""
    for problem in problems_of("mixed", count):
        best = baselines.make("optimal")(problem)
        yield Problem(problem.channels, problem.sinr_targets, best.power * margin), best.mask


@pytest.mark.parametrize("checker", CHECKERS)
@pytest.mark.parametrize("margin", [0.998, 1.002])
def test_verdicts_next_to_the_budget(checker, margin):
    assert {check(*case, checker).feasible for case in near_the_budget(margin)} == {margin > 1}


@given(seeds)
def test_subsets_of_a_feasible_set_are_feasible(seed):
    problem = random_problem(seed)
    best = baselines.make("optimal")(problem)
    verdict = check(problem, best.mask & random_mask(seed, problem))
    assert verdict.feasible
    assert verdict.power <= best.power * (1 + 1e-9)


@pytest.mark.parametrize("checker", CHECKERS)
@given(seed=seeds)
def test_order_phase_and_rotation_change_nothing(checker, seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    mask, order = random_mask(seed, problem), rng.permutation(problem.num_users)
    rotation = np.linalg.qr(complex_normal(rng, problem.num_antennas, problem.num_antennas)).Q
    phases = np.exp(2j * np.pi * rng.random((problem.num_users, 1)))
    channels = phases * problem.channels[order] @ rotation
    moved = check(
        Problem(channels, problem.sinr_targets[order], problem.power), mask[order], checker
    )
    original = check(problem, mask, checker)
    assert moved.feasible == original.feasible
    assert (moved.power or 0) == pytest.approx(original.power or 0, rel=1e-6)


@pytest.mark.parametrize("checker", CHECKERS)
@pytest.mark.parametrize(
    ("channels", "target", "power", "feasible"),
    [
        ([[1, 0], [0, 0]], 1, 1e9, False),
        ([[1, 1j], [1, 1j]], 1.01, 1e9, False),
        ([[1, 1j], [1, 1j]], 0.5, 1.001, True),
        ([[1], [1], [1], [1]], 0.2, 2.001, True),
        ([[1], [1], [1], [1]], 0.2, 1.999, False),
        ([[1e-6, 0], [0, 1e-1]], 5, 5.01e12, True),
    ],
)
def test_awkward_sets(checker, channels, target, power, feasible):
    problem = Problem(channels, target, power)
    assert check(problem, np.ones(len(channels)), checker).feasible == feasible


@pytest.mark.parametrize("mask", [[1], [1, 2], [0.5, 1], [np.nan, 1], ["1", "0"]])
def test_bad_mask_is_refused(mask):
    with pytest.raises(ValueError, match="mask"):
        check(Problem(np.eye(2), 1, 10), mask)


def test_solver_failure_is_retried_and_then_raised(monkeypatch):
    case, solve = next(near_the_budget(1.002)), cp.Problem.solve
    broken, tried = {cp.CLARABEL}, set()

    def unreliable(program, *, solver, **options):
        tried.add(solver)
        if solver in broken:
            raise cp.SolverError("numerical trouble")
        return solve(program, solver=solver, **options)

    monkeypatch.setattr(cp.Problem, "solve", unreliable)
    assert check(*case, "sca", "cvxpy").feasible
    assert tried == {cp.CLARABEL, cp.SCS}
    broken.add(cp.SCS)
    with pytest.raises(SolverFailure, match="numerical trouble"):
        check(*case, "sca", "cvxpy")


def test_only_an_inaccurate_optimum_is_taken(monkeypatch):
    case = next(near_the_budget(1.002))
    monkeypatch.setattr(cp.Problem, "status", cp.OPTIMAL_INACCURATE)
    assert check(*case, "sca", "cvxpy").feasible
    for status in (cp.INFEASIBLE_INACCURATE, cp.USER_LIMIT):
        monkeypatch.setattr(cp.Problem, "status", status)
        with pytest.raises(SolverFailure, match=status):
            check(*case, "sca", "cvxpy")


def sca_beams(problem):
    return baselines.make("sca", solver="cvxpy")(problem).beamformers


def test_cached_programs_under_threads():
    problems = problems_of("hotspot", 12)
    expected = [sca_beams(problem) for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(sca_beams, problems)), expected, atol=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_cached_programs_after_a_fork_while_a_thread_solves():
    problems = problems_of("hotspot", 4)
    expected = [sca_beams(problem) for problem in problems]
    with ThreadPoolExecutor(1) as threads:
        busy = [threads.submit(sca_beams, problem) for problem in problems * 4]
        busy[0].result()
        with multiprocessing.get_context("fork").Pool(4) as pool:
            answers = pool.map_async(sca_beams, problems, chunksize=1).get(timeout=120)
    np.testing.assert_allclose(answers, expected, atol=1e-6)


def test_the_sca_check_waits_out_a_plateau():
    """At 60 dB, sets that nearly fill the antennas' dimensions start at a crawl."""
    batch = make_scenario("mixed", snr_db=60).draw(np.random.default_rng(0), 20_000)
    masks = np.arange(12) < np.full((20_000, 1), 5)
    filled = (batch.sinr_targets / (1 + batch.sinr_targets) * masks).sum(axis=1)
    rows = np.flatnonzero(filled > 3.9)
    sca, exact = (check_batch(batch[rows], masks[rows], name) for name in ("sca", "duality"))
    assert exact.feasible.sum() > 100
    assert np.array_equal(sca.feasible, exact.feasible)


def test_what_a_solver_prints_stays_off_standard_output(monkeypatch, capsys):
    solve = cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda *a, **k: print("noise") or solve(*a, **k))
    baselines.make("sca", solver="cvxpy")(Problem(np.eye(2), 1, 10))
    assert [stream[:5] for stream in capsys.readouterr()] == ["", "noise"]
