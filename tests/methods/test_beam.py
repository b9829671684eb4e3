import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_serves, problems_of, random_problem, seeds

import baselines
from baselines.heuristics import problem_geometry
from urllc_env import Problem, check
from urllc_env.decoding import beam_search


def plain_levels(problem, width):
    """At each size, the powers of the `width` cheapest extensions, by checking every one."""
    everyone, sets = range(problem.num_users), [frozenset()]
    while True:
        larger = {users | {user} for users in sets for user in everyone if user not in users}
        verdicts = {users: check(problem, [k in users for k in everyone]) for users in larger}
        powers = {users: verdict.power for users, verdict in verdicts.items() if verdict.feasible}
        sets = sorted(powers, key=powers.get)[:width]
        if not sets:
            return
        yield [powers[users] for users in sets]


@given(seeds, st.sampled_from([1, 2, 5, 16]))
def test_each_size_keeps_the_distinct_sets_of_least_power(seed, width):
    problem = random_problem(seed, most_users=10)
    geometry, level = problem_geometry(problem), beam_search.root()
    expected = list(plain_levels(problem, width))
    for powers in [*expected, []]:
        level = beam_search.next_level(geometry, level, np.zeros(problem.num_users), width)
        np.testing.assert_allclose(np.sort(np.exp(level.ranks)) * problem.power, powers, rtol=1e-5)
    schedule = baselines.make("beam", width=width)(problem)
    assert schedule.count == len(expected)
    assert schedule.power == pytest.approx(expected[-1][0] if expected else 0, rel=1e-5)


@given(seeds)
def test_a_beam_wide_enough_for_every_set_is_exact(seed):
    problem = random_problem(seed)
    widest = baselines.make("beam", width=10**30)(problem)
    assert widest.count == baselines.make("exhaustive")(problem).count


def test_it_comes_within_a_percent_of_the_optimum():
    problems = problems_of("ultra-dense", 100)
    local, wide, best = (
        sum(method(problem).count for problem in problems)
        for method in map(baselines.make, ("local-search", "beam", "optimal"))
    )
    assert local < 0.99 * best <= wide


def test_users_beyond_the_64th_are_told_apart():
    gains = np.r_[np.ones(70), 2 + np.arange(70)]
    # The 70 strong users need 0.631 in all, and a weak one needs 1.
    problem = Problem(np.diag(gains), 1, 1.5)
    schedule = baselines.make("beam", width=3)(problem)
    assert schedule.mask.tolist() == (gains > 1).tolist()
    assert_serves(problem, schedule.mask, schedule.beamformers)


@pytest.mark.parametrize("width", [0, -1, 2.5, True, "16", None])
def test_a_bad_width_is_refused(width):
    with pytest.raises(ValueError, match="width must be a whole number"):
        baselines.make("beam", width=width)
