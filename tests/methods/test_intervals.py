"""Intervals hold the truth about 95 times in 100. Run with -s to see the coverage."""

import numpy as np
import pytest
from scipy import stats
from support import complex_normal, problems_of

import baselines
from urllc_env import (
    EpisodeSource,
    Traffic,
    evaluate,
    evaluate_traffic,
    held_out_problems,
    make_scenario,
)
from urllc_env.evaluation.statistics import estimate

GREEDY = {"greedy": baselines.make("greedy")}
pytestmark = pytest.mark.filterwarnings("ignore:scoring")


def populations(count=20_000):
    """Each has its clusters' totals and sizes, and the range of the figure."""
    rng, ones = np.random.default_rng(0), np.ones(count)
    optima, packets = rng.integers(3, 7, count) * ones, rng.poisson(550, count) * ones
    sizes = rng.geometric(0.2, count) * ones
    return {
        "users served": (rng.binomial(4, 0.8, count), ones, 0, 5),
        "nearly constant": (4 - (rng.random(count) < 0.03), ones, 0, 5),
        "share near 1": (optima - (rng.random(count) < 0.05), optima, 0, 1),
        "rare difference": (rng.choice([-1, 0, 1], count, p=[0.01, 0.94, 0.05]), ones, -5, 5),
        "misses, 4e-2": (rng.poisson(packets * rng.gamma(4, 0.01, count)), packets, 0, 1),
        "misses, 3e-5": (rng.poisson(packets * 3e-5), packets, 0, 1),
        "misses in clumps": (rng.geometric(0.1, count) * (rng.random(count) < 0.03), packets, 0, 1),
        "whole episodes lost": (packets * (rng.random(count) < 0.05), packets, 0, 1),
        "unequal clusters": (sizes * rng.normal(4, 0.5, count), sizes, 0, 8),
    }


POPULATIONS = populations()


@pytest.mark.parametrize("name", POPULATIONS)
def test_coverage(name):
    totals, sizes, least, most = POPULATIONS[name]
    rng, truth, coverage = np.random.default_rng(1), totals.sum() / sizes.sum(), {}
    for clusters in (2, 5, 20, 200):
        draws = rng.integers(len(sizes), size=(1000, clusters))
        found = [estimate(totals[draw], sizes[draw], least, most) for draw in draws]
        assert all(least <= e.low <= e.value <= e.high <= most and e.half_width for e in found)
        coverage[clusters] = float(np.mean([e.low <= truth <= e.high for e in found]))
    print(name, coverage)
    assert min(coverage.values()) >= 0.92
    if name in ("users served", "misses, 4e-2", "unequal clusters"):
        assert coverage[200] <= 0.975


@pytest.mark.parametrize(("events", "trials"), [(0, 20), (1, 200), (4, 200), (20, 20)])
def test_zeros_and_ones_get_clopper_and_pearsons_upper_limit(events, trials):
    found = estimate(1.0 * (np.arange(trials) < events), np.ones(trials), 0, 1)
    exact = stats.binomtest(events, trials).proportion_ci()
    assert found.high == pytest.approx(exact.high)
    assert found.low <= exact.low + 1e-12


def test_rare_misses_get_a_limit_of_their_own_order():
    found = estimate(1.0 * (np.arange(400) < 7), np.full(400, 550.0), 0, 1)
    poisson = stats.chi2.ppf(0.975, 16) / 2 / 220_000
    assert 0 < found.low < found.value < poisson < found.high < 1.3 * poisson


def test_no_loss_seen_is_a_limit():
    optimal = baselines.make("optimal")
    methods = {"optimal": optimal, "same": lambda problem: optimal(problem)}
    exact, same = evaluate(methods, problems_of("hotspot", 20), reference=optimal)
    assert (exact.share_ci95, same.share_of_optimum, same.share_high95) == (0, 1, 1)
    assert same.share_low95 == pytest.approx(0.025 ** (1 / 20), abs=0.01)
    assert same.difference_limits["optimal"][0] < 0 < same.differences["optimal"][1]
    source = EpisodeSource(make_scenario(), Traffic(arrival_rate=0.05, episode_length=40))
    (result,) = evaluate_traffic({"edf": baselines.make_traffic("edf")}, source, 5)
    assert (result.miss_rate, result.low95, result.worst_user_low95) == (0, 0, 0)
    assert result.ci95 == result.high95 > 3 / result.packets
    assert result.high95 < result.worst_user_high95 < 1 - 0.025 ** (1 / 5)


def result_on(channels, count, **options):
    scenario = make_scenario(channels=channels, split="all", **options)
    return evaluate(GREEDY, list(held_out_problems(scenario, count)))[0]


def interval(result):
    return result.clusters, result.mean_served, result.low95, result.high95


DROPS = make_scenario().draw(np.random.default_rng(0), 30).channels
SUBCARRIERS = DROPS[:, None] * np.exp(0.1j * np.arange(6))[:, None, None]


def test_copies_of_a_drop_do_not_narrow_the_interval():
    once = pytest.approx(interval(result_on(DROPS, 30)))
    assert interval(result_on(SUBCARRIERS, 180, axes="sample,sample,user,antenna")) == once
    assert interval(result_on(np.tile(DROPS, (3, 1, 1)), 90)) == once
    problems = list(held_out_problems(make_scenario(channels=DROPS, split="all"), 30))
    plain = [problem.subset(np.arange(8)) for problem in problems]
    assert interval(evaluate(GREEDY, plain * 4)[0]) == once


def test_a_caller_may_name_the_clusters():
    problems = problems_of("hotspot", 12)
    assert evaluate(GREEDY, problems, clusters=np.arange(12) // 4)[0].clusters == 3
    with pytest.raises(ValueError, match="2 labels for 12 problems"):
        evaluate(GREEDY, problems, clusters="ab")


def test_alike_neighbours_are_found_without_their_axis():
    with pytest.warns(UserWarning, match="neighbouring samples are alike"):
        assert 8 <= result_on(SUBCARRIERS.reshape(-1, 8, 4), 180).clusters <= 30


def test_a_pools_sample_is_a_cluster():
    pool = complex_normal(np.random.default_rng(0), 4, 40, 4)
    pool *= np.array([0.01, 1, 0.01, 1])[:, None, None]
    result = result_on(pool, 300, num_users=6)
    assert result.clusters == 4
    assert result.ci95 > 1


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (DROPS.reshape(1, -1, 4), {"num_users": 8}),
        (SUBCARRIERS[:1], {"axes": "sample,sample,user,antenna"}),
        (SUBCARRIERS[0].transpose(1, 2, 0)[:, None], {"layout": "deepmimo"}),
    ],
)
def test_one_cluster_has_no_interval(channels, options):
    with pytest.warns(UserWarning, match="no interval from one cluster"):
        result = result_on(channels, 6, **options)
    assert (result.instances, result.clusters, result.ci95, result.low95) == (6, 1, None, None)


def test_episodes_on_one_stretch_are_a_cluster():
    source = EpisodeSource(make_scenario(channels=DROPS, split="all"), Traffic(episode_length=10))
    (result,) = evaluate_traffic({"edf": baselines.make_traffic("edf")}, source, 12)
    assert (result.episodes, result.clusters) == (12, 3)
