"""The textbook orders, their shared step, semi-persistent scheduling and WMMSE."""

from dataclasses import replace

import numpy as np
import pytest
from network_support import SMALL_FRAME, started
from scipy.optimize import brentq

import baselines
from baselines.network.ordered.wmmse import iterate
from urllc_env import evaluate_traffic, make_network

ONE_AT_A_TIME = {"num_stations": 1, "num_users": 4, "num_blocks": 1, "num_antennas": 1}


def rule(name, **options):
    return baselines.make(name, env="network", **options)


def waiting(slots_left, gains=(1, 1, 1, 1), **changes):
    """One station that can send to one user, whose four users have these slots left."""
    state = started(1, **ONE_AT_A_TIME, deadline=4).state()
    queue = np.arange(4) == np.array(slots_left)[None, :, None] - 1
    state.problems.channels[:] = 1e-4 * np.sqrt(gains)[:, None]
    state.problems.error_variance[:] = 0
    return replace(state, queue=queue, **changes)


def chosen(name, state):
    (user,) = np.flatnonzero(rule(name).select(state))
    return user


def test_edf_takes_the_nearest_deadline():
    assert chosen("edf", waiting([3, 2, 0, 4], gains=(9, 1, 9, 9))) == 1


def test_proportional_fair_takes_the_highest_rate_over_throughput():
    state = waiting([1, 4, 4, 4], gains=(1, 1, 9, 2))
    assert chosen("proportional-fair", state) == 2
    assert chosen("proportional-fair", replace(state, delivered=np.array([[0, 0, 5, 0]]))) == 3


def test_m_lwdf_weighs_that_by_the_delay():
    state = waiting([4, 3, 4, 1], gains=(1, 1, 9, 1))
    delays = np.array([1, 2, 1, 4]) / 4
    ratio = rule("m-lwdf").priorities(state) / rule("proportional-fair").priorities(state)
    np.testing.assert_allclose(ratio[0], -np.log(1e-6) * delays)
    assert chosen("m-lwdf", state) == 3


def test_round_robin_takes_turns():
    network = started(1, **ONE_AT_A_TIME, arrival_rate=1)
    turns = []
    for _ in range(12):
        turns.append(chosen("round-robin", network.state()))
        network.send(rule("round-robin").select(network.state()))
    assert sorted(turns[:4]) == [0, 1, 2, 3]
    assert turns == 3 * turns[:4]


class LastUserFirst(baselines.PriorityRule):
    def priorities(self, state):
        return np.indices(state.gathered.shape)[1]


def test_a_priority_function_is_a_scheduler():
    state = waiting([1, 1, 4, 0])
    assert np.flatnonzero(LastUserFirst().select(state)).tolist() == [2]
    with pytest.raises(ValueError, match=r"must have shape \(1, 4\)"):
        LastUserFirst().serve(state, [1, 2])
    with pytest.raises(ValueError, match="NaN"):
        LastUserFirst().serve(state, np.full((1, 4), np.nan))


def test_a_last_try_gets_more_and_nacks_raise_the_outer_loop():
    state = started(1, num_stations=2, arrival_rate=1).state()
    edf = rule("edf", free_rise=1e-9)
    nacked = replace(state, failed_tries=np.full_like(state.failed_tries, 20))
    last = replace(state, queue=np.roll(state.queue, 1, axis=2))
    assert edf.select(nacked).sum() > 1.3 * edf.select(state).sum()
    assert edf.select(last).sum() > 1.3 * edf.select(state).sum()
    assert (
        edf.select(waiting([2, 0, 0, 0])).sum() == 1
    )  # with no neighbour, spare power costs nothing


def test_failed_tries_count_the_nacks_that_have_come():
    network = started(1, **ONE_AT_A_TIME, arrival_rate=1, feedback_delay=2, deadline=9)
    counts = []
    for _ in range(5):
        network.send(np.array([[[1e-12, 0, 0, 0]]]))
        counts.append(network.state().failed_tries[0].tolist())
    assert counts == [[count, 0, 0, 0] for count in (0, 0, 1, 2, 3)]


def test_semi_persistent_first_tries_keep_to_a_fixed_plan():
    scheduler = rule("semi-persistent", granted_share=0.3)
    network = started(1, **SMALL_FRAME | {"num_devices": 20})
    used = np.zeros(network.shape[1:], bool)
    for slot in range(50):
        state = network.state()
        shares = scheduler.select(state)
        if slot >= 7:
            used |= (shares[0] > 0) & (state.gathered[0] == 0)
        network.send(shares)
    assert np.array_equal(used, scheduler.grants(state, 0).blocks)
    assert used.sum(axis=0).tolist() == (state.own_gains[0] > 0).tolist()


def test_semi_persistent_parts_strong_interferers():
    gains = 10 ** (np.array([[-70, -71], [-71, -70]]) / 10)
    options = {"num_stations": 2, "num_users": 1, "num_blocks": 2, "num_antennas": 1, "deadline": 1}
    network = started(
        1, **options, arrivals="periodic", arrival_rate=1, channel_model=lambda *_: gains
    )
    grants = rule("semi-persistent").grants(network.state(), 0)
    assert grants.blocks.sum(axis=0).tolist() == grants.blocks.sum(axis=1).tolist() == [1, 1]
    with pytest.raises(ValueError, match="needs periodic arrivals"):
        rule("semi-persistent").select(started(1).state())


@pytest.mark.parametrize("name", baselines.NETWORK_METHODS)
def test_splitting_can_copy_every_rule(name):
    source = make_network(**SMALL_FRAME, episode_length=7)
    (result,) = evaluate_traffic(
        {name: rule(name)}, source, 2, estimator="splitting", strict=[name]
    )
    assert result.miss_rate < 0.1


def plain_wmmse_step(gains, weights, stations, powers, limit):
    """The paper's three updates for scalar links, with each multiplier from a root finder."""
    own, amplitudes = np.sqrt(np.diag(gains)), np.sqrt(powers)
    receivers = own * amplitudes / (1 + gains @ powers)
    mse_weights = 1 / (1 - receivers * own * amplitudes)
    top, bottom = (
        weights * mse_weights * receivers * own,
        (weights * mse_weights * receivers**2) @ gains,
    )
    result = np.empty(len(powers))
    for station in set(stations):
        beams = stations == station

        def excess(multiplier, beams=beams):
            return ((top[beams] / (bottom[beams] + multiplier)) ** 2).sum() - limit

        multiplier = brentq(excess, 0, 1e6, xtol=1e-14) if excess(0) > 0 else 0
        result[beams] = (top[beams] / (bottom[beams] + multiplier)) ** 2
    return result


@pytest.mark.parametrize("seed", range(5))
def test_wmmse_never_lowers_the_weighted_sum_rate_and_agrees_with_a_plain_version(seed):
    rng = np.random.default_rng(seed)
    gains = rng.exponential(1, (6, 6)) * (1 + 30 * np.eye(6))
    weights, stations = rng.uniform(0.2, 2, 6), np.array([0, 0, 0, 1, 2, 2])
    powers = np.full(6, 0.2)
    plain, rates = powers.copy(), []
    for _ in range(30):
        signal = np.diag(gains) * powers
        rates.append(weights @ np.log1p(signal / (1 + gains @ powers - signal)))
        iterate(gains, weights, stations, powers, 1.0)
        plain = plain_wmmse_step(gains, weights, stations, plain, 1.0)
        np.testing.assert_allclose(powers, plain, rtol=1e-6, atol=1e-12)
        assert np.bincount(stations, powers).max() <= 1 + 1e-9
    assert np.diff(rates).min() > -1e-10
    assert rates[-1] > rates[0] + 0.1


def test_wmmse_keeps_to_edfs_users_and_gains_by_knowing_all_stations():
    state = started(2, arrival_rate=0.5).state()
    wmmse = rule("wmmse")
    picked = wmmse.serve(state, wmmse.priorities(state)) > 0
    assert not wmmse.select(state)[~picked].any()
    source = make_network(arrival_rate=0.4, episode_length=40)
    edf, central = evaluate_traffic({"edf": rule("edf"), "wmmse": wmmse}, source, 6)
    assert central.miss_rate < edf.miss_rate / 2
    assert (edf.knows, central.knows) == ("its station", "all stations")
