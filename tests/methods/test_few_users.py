import numpy as np
import pytest
from hypothesis import given, settings
from support import problems_of, random_problem, seeds

from baselines.heuristics import problem_geometry
from urllc_env import Problem, check
from urllc_env.decoding.few_users import clear_winners
from urllc_env.decoding.known import heaviest_rows, heaviest_set


def winner(problem, weights):
    batch = problem.batch()
    masks, is_open = clear_winners(batch.channels, batch.sinr_targets, batch.power, weights[None])
    return None if is_open[0] else masks[0].tolist()


@settings(max_examples=400)
@given(seeds)
def test_the_winner_is_that_of_branch_and_bound(seed):
    problem, rng = random_problem(seed, most_users=10), np.random.default_rng(seed)
    weights = rng.lognormal(size=problem.num_users) * (rng.random(problem.num_users) < 0.8)
    assert winner(problem, weights) == heaviest_set(problem_geometry(problem), weights).tolist()


@pytest.mark.parametrize("factor", [0, 1e-5, 1, 1e5])
@pytest.mark.parametrize("target", [0.2, 5.0])
def test_parallel_channels_do_not_mislead_the_bounds(factor, target):
    rng = np.random.default_rng(0)
    for drawn in problems_of("hotspot", 30):
        channels, weights = drawn.channels.copy(), rng.lognormal(size=8)
        channels[1] = factor * channels[0]
        problem = Problem(channels, np.full(8, target), drawn.power)
        assert winner(problem, weights) == heaviest_set(problem_geometry(problem), weights).tolist()


@pytest.mark.parametrize("margin", [-1e-3, -1e-6, 1e-6, 1e-3])
def test_a_set_at_the_edge_of_the_budget_is_settled_exactly(margin):
    for drawn in problems_of("hotspot", 20, num_users=3, snr_db=60):
        least = check(drawn, np.ones(3, bool)).power
        problem = Problem(drawn.channels, drawn.sinr_targets, least * (1 + margin))
        assert all(winner(problem, np.array([1.0, 1.1, 1.3]))) == (margin > 0)


def test_ties_and_crowds_are_left_to_branch_and_bound():
    twins = Problem(np.ones((2, 2)), np.full(2, 5.0), 100.0)
    assert winner(twins, np.ones(2)) is None
    assert heaviest_rows(twins.batch(), np.ones((1, 2))).sum() == 1
    crowd, weights = problems_of("dense", 1)[0], np.random.default_rng(0).lognormal(size=16)
    assert winner(crowd, weights) is None
    expected = heaviest_set(problem_geometry(crowd), weights)
    assert np.array_equal(heaviest_rows(crowd.batch(), weights[None])[0], expected)
