import _thread
import itertools
import signal
import threading
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from support import assert_serves, complex_normal, problems_of, seeds

import agents
import baselines
from baselines.band import optimal, programs
from urllc_env import BandProblem, check, error_probability, evaluate, make_scenario

NAMES = ["optimal", "band-search", "lookahead", "blockwise", "greedy", "sca", "agent"]


@cache
def method(name):
    if name == "agent":
        return agents.load_band()
    return baselines.make_band(name, **{"time_limit": 0.002} if name == "band-search" else {})


def random_band(seed, most_users=14):
    rng = np.random.default_rng(seed)
    blocks, users, antennas = (
        rng.integers(1, 5),
        rng.integers(1, most_users + 1),
        rng.integers(1, 4),
    )
    channels = complex_normal(rng, blocks, users, antennas) * 10 ** rng.uniform(
        -0.5, 0.3, (users, 1)
    )
    return BandProblem(channels, 10 ** rng.uniform(-0.2, 0.9, users), 10 ** rng.uniform(0.3, 1.5))


def brute_force(band):
    """The most users, from every union of one servable set per block."""
    sets = list(itertools.product([0, 1], repeat=band.num_users))
    unions = {0}
    for block in map(band.block, range(band.num_blocks)):
        fits = [index for index, mask in enumerate(sets) if check(block, mask).feasible]
        unions = {union | subset for union in unions for subset in fits}
    return max(union.bit_count() for union in unions)


@pytest.mark.filterwarnings("ignore:an agent meets")
@settings(max_examples=30)
@given(seeds)
def test_nobody_is_served_twice_and_no_method_passes_the_bound(seed):
    band = random_band(seed)
    schedules = [method(name)(band) for name in NAMES]
    for schedule in schedules:
        assert schedule.masks.sum() == schedule.count <= schedules[0].upper_bound
        assert 2 * schedule.count >= schedules[0].count >= (band.snr >= band.sinr_targets).any()
        for index, block in enumerate(schedule.blocks):
            assert_serves(band.block(index), block.mask, block.beamformers)
            assert np.array_equal(block.mask, schedule.block_of == index)


@settings(max_examples=30)
@given(seeds)
def test_optimal_equals_brute_force_in_any_order_of_the_blocks(seed):
    band = random_band(seed, most_users=7)
    turned = BandProblem(band.channels[::-1], band.sinr_targets, band.power)
    found = [method("optimal")(each) for each in (band, turned)]
    assert {(schedule.count, schedule.upper_bound) for schedule in found} == {
        (brute_force(band),) * 2
    }


def test_the_programs_alone_find_and_prove_the_optimum(monkeypatch):
    bands = problems_of("band", 25, num_users=16, num_blocks=4)
    expected = [method("optimal")(band).count for band in bands]
    assert sum(expected) > sum(method("lookahead")(band).count for band in bands)
    monkeypatch.setattr(optimal, "_FIRST_STEPS", 0)
    monkeypatch.setattr(optimal, "_LATER_STEPS", 0)
    found = [baselines.make_band("optimal", time_limit=np.inf)(band) for band in bands]
    assert [(s.count, s.upper_bound) for s in found] == [(count, count) for count in expected]


def test_a_hurried_bound_holds_and_is_named():
    bands, hurried = problems_of("band", 4), baselines.make_band("optimal", time_limit=1e-9)
    assert all(hurried(band).upper_bound > method("lookahead")(band).count for band in bands)
    (result,) = evaluate({"lookahead": method("lookahead")}, bands, reference=hurried)
    assert (result.share_of_optimum, 0.7 < result.share_of_bound < 1) == (None, True)


def test_looking_ahead_pays_and_the_agent_adds_to_it():
    bands = problems_of("band", 60)
    plain, ahead, agent = (
        sum(method(name)(band).count for band in bands)
        for name in ("blockwise", "lookahead", "agent")
    )
    assert agent > 1.01 * ahead > 1.1 * plain


@pytest.mark.parametrize(
    "crowd",
    [
        {"num_users": 64},
        {"num_users": 320},
        {"num_users": 128, "snr_db": 5},
        {"num_users": 400, "num_blocks": 4, "csi_error_db": -30},
    ],
)
def test_looking_ahead_does_no_harm_on_a_crowded_band(crowd):
    bands = problems_of("band", 6, **crowd)
    plain, ahead = (
        sum(method(m)(band).count for band in bands) for m in ("blockwise", "lookahead")
    )
    assert ahead >= plain


def test_ctrl_c_does_not_wait_for_the_solver():
    inherited, release = signal.signal(signal.SIGINT, signal.default_int_handler), threading.Event()
    try:
        with pytest.raises(KeyboardInterrupt):
            programs._interruptibly(lambda: (_thread.interrupt_main(), release.wait()))
    finally:
        release.set()
        signal.signal(signal.SIGINT, inherited)


def test_any_form_of_answer_goes_through_the_verifier():
    (band,) = problems_of("band", 1)
    good = method("lookahead")(band)
    answers = {
        "blocks": good.block_of,
        "masks": good.masks,
        "twice": good.masks[[0] * 8],
        "everyone": np.zeros(32, int),
        "one block's": good.mask,
    }
    schedulers = {name: lambda band, answer=answer: answer for name, answer in answers.items()}
    results = evaluate(schedulers, [band, band.copy()], clusters=[0, 1])
    counts = [good.count, good.count, good.blocks[0].count, 0, 0]
    assert [result.mean_served for result in results] == counts
    assert (results[3].overclaims, "blockwise:" in results[4].first_error) == (2, True)


def test_a_users_one_block_scheduler_runs_block_after_block():
    (band,) = problems_of("band", 1)
    schedule = baselines.make_band(lambda problem: problem.snr == problem.snr.max())(band)
    assert schedule.masks.sum(axis=1).tolist() == [1] * 8


@pytest.mark.parametrize("name", NAMES)
def test_estimated_bands_keep_the_promise_or_are_refused(name):
    (band,) = problems_of("band", 1, num_users=12, num_blocks=3, csi_error_db=-20)
    if name in ("optimal", "band-search"):
        with pytest.raises(ValueError, match="needs known channels"):
            method(name)(band)
        return
    schedule = method(name)(band)
    assert schedule.masks.sum() == schedule.count >= 5 * (name != "sca")
    for index, block in enumerate(schedule.blocks):
        assert np.all(
            error_probability(band.block(index), block.beamformers)[block.mask] < 1.001e-6
        )


def test_a_full_carrier_is_scheduled_and_a_larger_one_refused():
    (band,) = problems_of("band", 1, num_users=1000, num_blocks=273)
    assert method("lookahead")(band).count > 800
    with pytest.raises(ValueError, match="exceed the limit"):
        problems_of("band", 1, num_users=4000, num_blocks=273)


@pytest.mark.parametrize("name", ["optimal", "band-search", "lookahead", "blockwise", "beam"])
def test_a_plain_problem_is_a_band_of_one_block(name):
    (problem,) = problems_of("hotspot", 1)
    band = BandProblem(problem.channels[None], problem.sinr_targets, problem.power)
    assert method(name)(problem).count == method(name)(band).count == 3


@pytest.mark.parametrize("blocks", [None, 1, 3])
def test_no_method_of_a_batch_depends_on_its_rank(blocks):
    batch = make_scenario(num_blocks=blocks, csi_error_db=-9).draw(np.random.default_rng(0), 2)
    problem, last = batch.problem(1), (blocks or 1) - 1
    assert batch.by_block.shape == (2, blocks or 1, 8, 4)
    assert batch.zero_beams().shape == batch.channels.swapaxes(-1, -2).shape
    np.testing.assert_equal(problem.block(last).channels, batch.each_block().channels[-1])
    np.testing.assert_equal(problem.subset([5]).block(last).snr, problem.block(last).snr[[5]])
    assert problem.trusted().error_variance is None is not problem.copy().error_variance
