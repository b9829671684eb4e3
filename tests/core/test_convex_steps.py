"""The compiled steps against CVXPY, and CVXPY's against the letter."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from support import complex_normal, problems_of, random_problem, seeds, sinr_of

import baselines
from baselines.algorithm1 import Algorithm1, objective
from urllc_env import Problem, SolverFailure, check
from urllc_env.feasibility.checkers import check_batch
from urllc_env.feasibility.sca import beams as between
from urllc_env.feasibility.sca import check as sca
from urllc_env.feasibility.sca import convex, lagrangian, steps
from urllc_env.physics.problem import ProblemBatch


def expansion_point(seed, snr_db=0):
    """Channels at a budget of 1, targets, beams that are far from the best, and their κ."""
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    channels = problem.channels * np.sqrt(problem.power * 10 ** (snr_db / 10))
    beams = np.linalg.pinv(channels) * np.exp(2j * np.pi * rng.random(len(channels)))
    beams = beams / np.linalg.norm(beams) + 0.05 * complex_normal(rng, *beams.shape)
    beams = np.ascontiguousarray(beams / np.linalg.norm(beams))
    kappa = np.minimum(sinr_of(channels, beams) / problem.sinr_targets, 1)
    return channels, problem.sinr_targets, beams, kappa


def bounds(channels, targets, start, beams):
    """The right side of (12) over the target, at the least φ that (8e) allows."""
    signal, new_signal = np.diag(channels @ start), np.diag(channels @ beams)
    phi = np.abs(signal) ** 2 / sinr_of(channels, start)
    new_phi = np.abs(new_signal) ** 2 / sinr_of(channels, beams)
    return (
        2 * (signal.conj() * new_signal).real / phi - np.abs(signal / phi) ** 2 * new_phi
    ) / targets


def problem_13(channels, targets, start, kappa0, mu):
    """The optimum of (13), term by term and unscaled."""
    size = len(channels)
    w, kappa, phi = cp.Variable(start.shape, complex=True), cp.Variable(size), cp.Variable(size)
    g = mu * cp.sum(kappa) + mu * cp.square(cp.sum(kappa))
    h = mu * np.sum(kappa0**2) + mu * kappa0.sum() ** 2
    tangent = h + 2 * mu * (kappa0 + kappa0.sum()) @ (kappa - kappa0)
    constraints = [kappa >= 0, kappa <= 1, cp.norm(w, "fro") <= 1]
    for k, row in enumerate(channels):
        others = [other for other in range(size) if other != k]
        signal, phi0 = row @ start[:, k], 1 + np.sum(np.abs(row @ start[:, others]) ** 2)
        constraints.append(1 + sum(cp.abs(row @ w[:, other]) ** 2 for other in others) <= phi[k])
        gain = 2 * cp.real(signal.conj() * (row @ w[:, k])) / phi0
        constraints.append(kappa[k] * targets[k] <= gain - (abs(signal) / phi0) ** 2 * phi[k])
    return cp.Problem(cp.Minimize(-cp.sum(kappa) + g - tangent), constraints).solve(cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("mu", [0.05, 0.7])
@pytest.mark.parametrize("seed", range(6))
def test_both_solvers_solve_problem_13_as_the_letter_writes_it(seed, mu):
    channels, targets, start, before = expansion_point(seed)
    expected = problem_13(channels, targets, start, before, mu)
    for solver in ("compiled", "cvxpy"):
        kappa, beams = before.copy(), start.copy()
        Algorithm1(mu=mu, solver=solver).step(channels, targets, kappa, beams)
        assert objective(kappa, before, mu) == pytest.approx(expected, abs=1e-5)
        assert np.all(kappa <= bounds(channels, targets, start, beams) + 1e-5)


@pytest.mark.parametrize("snr_db", [-20, 0, 20, 40])
@settings(max_examples=15)
@given(seed=seeds)
def test_compiled_steps_reach_cvxpys_objectives(snr_db, seed):
    channels, targets, start, before = expansion_point(seed, snr_db)
    kappa, beams = before.copy(), start.copy()
    assert steps.relaxed_step(channels, targets, 0.05, kappa, beams)
    assert np.linalg.norm(beams) <= 1 + 1e-12
    assert np.all(kappa <= bounds(channels, targets, start, beams) + 1e-7)
    reference = before.copy()
    Algorithm1(solver="cvxpy").step(channels, targets, reference, start.copy())
    assert objective(kappa, before, 0.05) == pytest.approx(
        objective(reference, before, 0.05), abs=1e-6
    )

    beams, program = start.copy(), convex.program_of_size(convex.MaxMinProgram, *channels.shape)
    assert steps.max_min_step(channels, targets, beams)
    program.model.expand_at(channels, targets, start)
    program.model.solve(program.problem)
    worst = bounds(channels, targets, start, beams).min()
    assert worst == pytest.approx(program.problem.value, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_hessian_is_the_gradients_derivative(seed):
    channels, targets, beams, _ = expansion_point(seed)
    step, size = lagrangian.expand(channels, targets, beams), len(targets) + 1
    response, scratch = lagrangian.workspace_for(*channels.shape)

    def gradient(multipliers):
        lagrangian.respond(step, multipliers, response, found := np.empty(size))
        return found

    point, hessian = np.random.default_rng(seed).uniform(0.5, 2, size), np.empty((size, size))
    expected = [
        (gradient(point + move) - gradient(point - move)) / 2e-6 for move in 1e-6 * np.eye(size)
    ]
    gradient(point)
    lagrangian.fill_hessian(step, point, response, scratch, hessian)
    np.testing.assert_allclose(hessian, expected, atol=1e-6 * np.abs(hessian).max())


@given(seeds)
def test_power_control_evens_the_ratios_at_full_power(seed):
    channels, targets, beams, _ = expansion_point(seed)
    channels[0] *= 1e5
    ratio = between.balance(channels, targets, beams)
    np.testing.assert_allclose(sinr_of(channels, beams) / targets, ratio, rtol=1e-8)
    assert np.linalg.norm(beams) == pytest.approx(1)


def test_algorithm_1_takes_the_same_course_with_either_solver():
    for problem in problems_of("hotspot", 6):
        ours, theirs = (
            baselines.make("sca-tuned", solver=s)(problem) for s in ("compiled", "cvxpy")
        )
        assert ours.mask.tolist() == theirs.mask.tolist()
        for course, expected in zip(ours.objectives, theirs.objectives, strict=True):
            assert course == pytest.approx(expected, abs=1e-3)


def test_algorithm_1_gives_a_step_that_fails_to_cvxpy(monkeypatch):
    (problem,) = problems_of("hotspot", 1)
    expected = baselines.make("sca", solver="cvxpy")(problem)
    monkeypatch.setattr(steps, "relaxed_step", lambda *_: False)
    assert baselines.make("sca")(problem).objectives == expected.objectives


def test_the_check_gives_undecided_masks_to_cvxpy(monkeypatch):
    problems = problems_of("mixed", 8)
    best = [baselines.make("optimal")(problem) for problem in problems]
    batch, masks = ProblemBatch.of(problems), np.array([schedule.mask for schedule in best])
    margins = np.resize([1.001, 0.999], 8)
    batch.channels *= np.sqrt(margins * [s.power / batch.power for s in best])[:, None, None]
    handed_over = []
    monkeypatch.setattr(sca, "_ascend_all", lambda *_: handed_over.append(True) or 1)
    assert check_batch(batch, masks, "sca").feasible.tolist() == list(margins > 1)
    assert handed_over


def test_a_numerical_failure_is_not_infeasible():
    with pytest.raises(SolverFailure, match="overflowed"):
        check(Problem([[1e170, 1], [1, 1e170]], 1, 1), [1, 1], "sca")


def test_a_solver_takes_effect_or_is_refused():
    problem = Problem(np.eye(2), 1, 10)
    with pytest.raises(ValueError, match="duality check takes no solver"):
        check(problem, [1, 1], solver="cvxpy")
    with pytest.raises(ValueError, match="Did you mean 'cvxpy'"):
        check(problem, [1, 1], "sca", solver="cvx")
    with pytest.raises(ValueError, match="unknown solver"):
        baselines.make("sca", solver="mosek")


def test_designer_and_rule_can_each_be_replaced():
    batch, masks = ProblemBatch.of([Problem(np.eye(2), 1, 10)]), np.ones((1, 2), bool)

    def too_weak(problems, masks):
        return 0.9 * problems.channels.copy()

    assert check_batch(batch, masks, "duality").feasible.all()
    assert not check_batch(batch, masks, too_weak).feasible.any()


def test_the_compiled_solver_does_not_load_cvxpy():
    code = (
        "import sys, baselines, urllc_env\n"
        "problem = urllc_env.Problem([[1, 1j], [1, 0.5]], 2, 10)\n"
        "print(baselines.make('sca')(problem).count, 'cvxpy' in sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert output.split() == ["2", "False"]


def test_a_mask_counts_only_whole():
    batch, masks = ProblemBatch.of([Problem(np.eye(2), 1, 10)]), np.ones((1, 2), bool)
    verdicts = check_batch(
        batch, masks, lambda problems, masks: np.diag([2, 0.5 + 0j])[None].copy()
    )
    assert not any(array.any() for array in verdicts[:5])
