import _thread
import itertools
import signal
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from support import assert_serves, problems_of, random_problem, seeds

import baselines
from baselines.heuristics import problem_geometry
from urllc_env import check, evaluate
from urllc_env.decoding import branch_and_bound
from urllc_env.decoding.known import heaviest_set
from urllc_env.feasibility.checkers import serve_in_order


def servable_masks(problem):
    masks = itertools.product([False, True], repeat=problem.num_users)
    return np.array([mask for mask in masks if check(problem, mask).feasible])


@settings(max_examples=400)
@given(seeds)
def test_optimal_equals_exhaustive(seed):
    problem = random_problem(seed, most_users=13)
    best = baselines.make("optimal")(problem)
    assert best.proven
    assert best.count == baselines.make("exhaustive")(problem).count
    assert_serves(problem, best.mask, best.beamformers)


@given(seeds)
def test_exact_searches_equal_a_plain_listing(seed):
    problem = random_problem(seed, most_users=7)
    masks, weights = servable_masks(problem), np.random.default_rng(seed).random(problem.num_users)
    assert baselines.make("exhaustive")(problem).count == masks.sum(axis=1).max()
    heaviest = heaviest_set(problem_geometry(problem), weights)
    assert weights @ heaviest == pytest.approx((masks @ weights).max())


def test_optimal_equals_exhaustive_where_local_search_falls_short():
    optimal, exhaustive, local = map(baselines.make, ("optimal", "exhaustive", "local-search"))
    hard = [p for p in problems_of("dense", 300) if local(p).count < optimal(p).count]
    assert len(hard) >= 5
    assert [optimal(p).count for p in hard] == [exhaustive(p).count for p in hard]


@pytest.fixture
def huge():
    return problems_of("hotspot", 1, num_users=128, num_antennas=32)[0]


def test_exhaustive_refuses_what_it_cannot_finish(huge):
    with pytest.raises(ValueError, match="use 'optimal'"):
        baselines.make("exhaustive")(huge)


def test_an_unproven_set_is_never_the_optimum(huge):
    hurried = baselines.make("optimal", time_limit=0.01)
    schedule = hurried(huge)
    assert not schedule.proven
    assert schedule.upper_bound > schedule.count > 0
    (result,) = evaluate({"optimal": hurried}, [huge], reference=hurried)
    assert (result.share_of_optimum, result.unproven) == (None, 1)


def test_an_early_bound_holds():
    hurried, optimal = baselines.make("optimal", time_limit=1e-9), baselines.make("optimal")
    for problem in problems_of("ultra-dense", 15):
        schedule = hurried(problem)
        assert schedule.count <= optimal(problem).count <= schedule.upper_bound


def test_ctrl_c_stops_the_search(huge):
    baselines.make("optimal", time_limit=0.01)(huge)
    # A process started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, _thread.interrupt_main).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            baselines.make("optimal")(huge)
    finally:
        signal.signal(signal.SIGINT, inherited)


def test_the_time_limit_covers_every_stage(huge, monkeypatch):
    """On a clock that ticks once per reading, so that nothing here is timed."""
    hurried, ticks, nodes = baselines.make("optimal", time_limit=40), itertools.count(), []
    advance = branch_and_bound.advance
    monkeypatch.setattr("baselines.optimal.perf_counter", lambda: next(ticks))
    monkeypatch.setattr("baselines.set_search.local_search", None)
    monkeypatch.setattr(
        branch_and_bound, "advance", lambda *given: nodes.append(given[-1]) or advance(*given)
    )
    assert hurried(huge).count >= baselines.make("strongest")(huge).count
    assert next(ticks) <= 40 + 6
    assert sum(nodes) <= 40**2


def test_the_decoder_stops_at_a_size_that_it_cannot_prove():
    problem = problems_of("hotspot", 1, num_users=64, num_antennas=16)[0]
    weights = np.random.default_rng(0).lognormal(size=64) * (np.arange(64) > 3)
    with pytest.warns(UserWarning, match="beam search then decides"):
        mask = heaviest_set(problem_geometry(problem), weights)
    assert check(problem, mask).feasible
    assert not mask[:4].any()
    assert weights @ mask >= weights @ serve_in_order(problem, np.argsort(-weights)).mask
