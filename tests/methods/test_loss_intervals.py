"""Intervals of losses over time hold the truth, and give way to data. -s shows the coverage."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats

import baselines
from urllc_env import EpisodeSource, Traffic, make_scenario
from urllc_env.evaluation.jobs import EpisodeJob, Runner
from urllc_env.evaluation.kinds import kind_of
from urllc_env.evaluation.loss_intervals import (
    difference_estimate,
    loss_estimate,
    loss_limits,
    unseen_burst,
)
from urllc_env.network.source import make_network

RUNS = 1000


def check_coverage(name, low, high, truth, most_above=0.04):
    above = np.mean(truth > high)
    coverage = 1 - above - np.mean(truth < low)
    print(f"{name}: covers {coverage:.1%}, truth above in {above:.1%}")
    assert coverage >= 0.92
    assert above <= most_above


def lognormal_drops(width, drops, packets=4200, loss=1e-3):
    rng = np.random.default_rng(0)
    return rng.poisson(packets * loss * rng.lognormal(-(width**2) / 2, width, (RUNS, drops)))


def test_isolated_losses_get_a_limit_of_their_own_order():
    found = loss_estimate(np.arange(1000) < 20, np.full(1000, 4200))
    poisson = stats.chi2.ppf([0.025, 0.975], [40, 42]) / 2 / 4.2e6
    assert found.low == pytest.approx(poisson[0], rel=0.01)
    assert poisson[1] < found.high < 1.2e-5


def test_with_no_loss_the_limit_falls_with_the_packets_however_they_are_split():
    assert 3.7 / 31_000 < loss_estimate(np.zeros(40), np.full(40, 775)).high < 1e-3
    assert loss_estimate(np.zeros(40), np.full(40, 775_000)).high < 1e-6


def test_a_burst_widens_the_interval_more_than_as_many_isolated_losses():
    isolated = np.arange(1000) < 20
    burst = 20 * (np.arange(1000) < 1)
    _, low, high = loss_limits([isolated, burst], 4200)
    assert high[1] > 2 * high[0]
    assert low[1] < low[0] / 10


@pytest.mark.parametrize("drops", [200, 1000])
@pytest.mark.parametrize("width", [0.5, 1, 1.5, 2, 2.5])
def test_coverage_on_lognormal_drops(width, drops):
    _, low, high = loss_limits(lognormal_drops(width, drops), 4200)
    is_extreme = (width, drops) == (2.5, 200)
    check_coverage((width, drops), low, high, 1e-3, 0.08 if is_extreme else 0.04)
    assert np.median(high) < (1.2e-3 if width == 0.5 else 3e-3)


@pytest.mark.parametrize("drops", [2, 5, 20])
@pytest.mark.parametrize(("width", "loss"), [(0.5, 3e-2), (1, 1e-3)])
def test_coverage_on_few_drops(width, loss, drops):
    _, low, high = loss_limits(lognormal_drops(width, drops, loss=loss), 4200)
    check_coverage((width, drops), low, high, loss)


@pytest.mark.parametrize("drops", [20, 200, 300, 1000])
def test_coverage_on_rare_bursts(drops):
    rng = np.random.default_rng(0)
    losses = rng.geometric(1 / 8, (RUNS, drops)) * (rng.random((RUNS, drops)) < 0.01)
    _, low, high = loss_limits(losses, 1000)
    check_coverage(drops, low, high, 8e-5)


@pytest.mark.parametrize(("level", "most_above"), [(0.95, 0.04), (0.995, 0.005)])
def test_coverage_on_weighted_losses(level, most_above):
    rng = np.random.default_rng(0)
    losses = 1e-3 * rng.lognormal(-0.5, 1, (RUNS, 300)) * (rng.random((RUNS, 300)) < 0.1)
    _, low, high = loss_limits(losses, 1000, level=level, unseen=1e-3)
    check_coverage(level, low, high, 1e-7, most_above)
    assert np.median(high) < 4e-7


def test_the_unit_of_weighted_losses_does_not_matter():
    losses = lognormal_drops(1, 50)[:20]
    whole = loss_limits(losses, 4200, unseen=2)
    np.testing.assert_allclose(
        loss_limits(1e-9 * losses, 4200, unseen=2e-9), 1e-9 * np.array(whole)
    )


def test_each_device_gets_the_limits_that_it_would_get_alone():
    rng = np.random.default_rng(0)
    packets = rng.poisson(3, (30, 12))
    packets[0] = 0
    packets[1, 1:] = 0
    losses = rng.binomial(packets, np.linspace(0, 1, 30)[:, None])
    together = np.transpose(loss_limits(losses, packets))
    assert np.isnan(together[0]).all()
    assert np.isnan(together[1, 1:]).all()
    for device in range(2, 30):
        alone = loss_estimate(losses[device], packets[device])
        assert together[device] == pytest.approx(alone)
        assert 0 <= alone.low <= alone.value <= alone.high <= 1
        assert alone.low < alone.high


def test_losing_everything_mirrors_losing_nothing():
    packets = np.full(10, 500)
    nothing = loss_estimate(0 * packets, packets)
    assert loss_estimate(packets, packets) == pytest.approx((1, 1 - nothing.high, 1))
    same = difference_estimate(0 * packets, packets)
    assert same == pytest.approx((0, -nothing.high, nothing.high))


@pytest.mark.parametrize(
    "wrong", [{"level": 95}, {"unseen": -1}, {"losses": [np.nan, 0]}, {"packets": [-1, 5]}]
)
def test_bad_input_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        loss_limits(**{"losses": [0, 1], "packets": [5, 5]} | wrong)


@pytest.mark.parametrize("env", ["traffic", "network"])
def test_coverage_on_resampled_real_drops(env):
    if env == "traffic":
        source = EpisodeSource(make_scenario(), Traffic(arrival_rate=0.2, episode_length=60))
        names = ("edf", "max-weight")
    else:
        source = make_network("workshop", arrival_rate=0.35, episode_length=20)
        names = ("utility", "distilled")
    job = EpisodeJob(
        schedulers=lambda: nullcontext({name: baselines.make(name, env=env) for name in names}),
        warm_ups=dict.fromkeys(names, 10),
        kind=kind_of(source, None),
        rng=np.random.default_rng(0),
        indices=range(250),
        strict=names,
        bound=None,
        user_target=0.01,
    )
    tally = Runner().play(job)
    due = tally.packets.due
    one, other = (tally.played[name].scores for name in names)
    assert one.missed.sum() > 20
    excess = one.missed - other.missed
    packets_each = due.mean() / len(source.deadlines)
    for drops in (5, 40, 200, 1000):
        draws = np.random.default_rng(1).integers(len(due), size=(400, drops))
        _, low, high = loss_limits(one.missed[draws], due[draws])
        check_coverage((env, "loss", drops), low, high, one.missed.sum() / due.sum())
        _, low, high = np.transpose([difference_estimate(excess[at], due[at]) for at in draws])
        check_coverage(("difference", drops), low, high, excess.sum() / due.sum())
        worst = one.worst_user_miss_rate
        unseen = unseen_burst(packets_each) / packets_each
        _, low, high = loss_limits(worst[draws], 1, unseen=unseen)
        check_coverage(("worst user", drops), low, high, worst.mean())
