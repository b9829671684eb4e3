"""The rule `priced`: its costs, its price, its forecast, and the losses that it reaches."""

from dataclasses import replace

import numpy as np
import pytest
from network_support import SMALL_FRAME, started

import baselines
from baselines.network.forecasts import with_earlier_periods
from baselines.network.priced.costs import failure_costs
from baselines.network.priced.neighbours import neighbours_of
from baselines.tuning.parameters import identifying_values
from urllc_env import evaluate_traffic, make_network
from urllc_env.network.ready import ReadyUsers

PRICED = baselines.make("priced", env="network")


def on_gains(decibels, **options):
    gains = 10 ** (np.array(decibels) / 10)
    users, stations = gains.shape
    size = {"num_stations": stations, "num_users": users // stations}
    return {"channel_model": lambda *_: gains, **size, **options}


@pytest.mark.parametrize(
    ("feedback_delay", "tries"), [(0, [1, 2, 3, 4, 5]), (3, [1, 1.1, 1.2, 1.3, 2])]
)
def test_a_failure_costs_less_the_more_tries_the_feedback_leaves(feedback_delay, tries):
    state = started(
        1, num_stations=1, num_users=5, deadline=5, feedback_delay=feedback_delay
    ).state()
    users = ReadyUsers(replace(state, queue=np.eye(5, dtype=bool)[None]))
    np.testing.assert_allclose(failure_costs(users, np.zeros(5, int), 2), np.power(tries, -2.0))


def test_power_has_no_price_with_no_neighbour_in_reach():
    def price(across_db):
        state = started(1, **on_gains([[-70, across_db], [across_db, -70]])).state()
        return neighbours_of(state).prices(1.0).max()

    assert price(-200) < 1e-9
    assert price(-75) > 0.1


def test_the_forecast_reads_the_same_slot_of_earlier_periods():
    network = started(1, **SMALL_FRAME | {"num_devices": 30})
    for _ in range(21):
        network.send(PRICED.select(network.state()))
    users = ReadyUsers(network.state())
    # Entry h is of the slot h + 4 before this one, and a period has 7.
    earlier = users.state.interference_history[:, [3, 10]].mean(axis=1)
    found = with_earlier_periods(users, users.interference, 1.0)
    assert found.any()
    np.testing.assert_allclose(found, users.pick_blocks(earlier), atol=1e-9 * found.max())


def test_a_weak_device_on_a_quiet_site_is_served():
    site = [[-114, -120], [-65, -85], [-70, -88], [-85, -66], [-88, -70], [-90, -68]]
    rules = {name: baselines.make(name, env="network") for name in ("priced", "distilled")}
    source = make_network(**on_gains(site, arrival_rate=0.1))
    priced, distilled = evaluate_traffic(rules, source, 25)
    assert priced.miss_rate < 1e-3 < distilled.miss_rate


def test_it_repeats_blindly_where_one_slot_cannot_carry_a_packet():
    options = on_gains([[-122]], arrival_rate=0.05, deadline=4, feedback_delay=4)
    rules = {name: baselines.make(name, env="network") for name in ("priced", "edf")}
    priced, edf = evaluate_traffic(rules, make_network(**options), 25)
    assert priced.transmissions_per_packet > 1.5
    assert priced.miss_rate < edf.miss_rate / 3


@pytest.mark.parametrize(
    "options",
    [
        {"arrival_rate": 0.4},
        {"scenario": "nr-factory", "num_stations": 4, "floor_size": (40, 50), "num_devices": 240},
    ],
)
def test_untuned_it_loses_less_than_the_known_schedulers(options):
    rules = {name: baselines.make(name, env="network") for name in ("priced", "edf", "utility")}
    priced, *others = evaluate_traffic(rules, make_network(**options, episode_length=50), 6)
    assert all(priced.miss_rate < other.miss_rate / 3 for other in others)


@pytest.mark.parametrize("cooperation", ["none", "joint"])
@pytest.mark.parametrize("name", ["priced", "edf"])
def test_a_device_out_of_reach_costs_the_others_nothing(name, cooperation):
    site = on_gains([[-140, -142], [-70, -90], [-95, -65], [-97, -67]], cooperation=cooperation)
    rules = {name: baselines.make(name, env="network")}
    (result,) = evaluate_traffic(rules, make_network(**site), 4, per_user=True)
    assert result.devices.miss_rate.tolist() == 4 * [1, 0, 0, 0]


@pytest.mark.parametrize("name", ["priced", "edf", "wmmse"])
@pytest.mark.parametrize(
    "options",
    [
        {"num_antennas": 1, "num_blocks": 1},
        {"csi_error_db": None, "snr_db": 200},
        {"snr_db": 20, "feedback_delay": 2},
        {"bits": 1, "blocklength": 10_000},
        {"bits": 4000, "cooperation": "beams", "feedback_delay": 1},
        {"csi_error_db": 10, "deadline": 1},
        on_gains([[-70, -80], [-np.inf, -np.inf], [-80, -70], [-300, -300]]),
    ],
)
def test_shares_stay_finite_and_within_the_budget(name, options):
    scheduler = baselines.make(name, env="network")
    network = started(2, **{"num_stations": 2, "num_users": 4, "arrival_rate": 0.7} | options)
    for _ in range(8):
        shares = scheduler.select(network.state())
        assert 0 <= shares.min() <= shares.max() <= 1
        assert shares.reshape(*shares.shape[:2], 2, -1).sum(axis=3).max() <= 1 + 1e-6
        network.send(shares)


@pytest.mark.parametrize("name", ["priced", "edf"])
@pytest.mark.parametrize("cooperation", ["none", "joint"])
def test_just_the_parameters_in_effect_change_a_decision(name, cooperation):
    usual = baselines.make(name, env="network")
    states = []
    for devices in (40, 150, 300):  # some parameters act only in overload, and some only below it
        site = {"num_devices": devices, "cooperation": cooperation, "total_power_dbm": -10}
        network = started(2, **SMALL_FRAME | site)
        for slot in range(26):
            states += [network.state()] * (slot > 20)
            network.send(usual.select(network.state()))
    changing = set()
    for parameter, entry in usual.tunable.items():
        value = getattr(usual, parameter)
        for moved in {entry.moved(value, 2), entry.moved(value, -2)} - {value}:
            other = replace(usual, **{parameter: moved})
            if any(not np.array_equal(other.select(s), usual.select(s)) for s in states):
                changing.add(parameter)
    assert changing == set(usual.in_effect(cooperation))


def in_a_frame(rule=PRICED, slots=22):
    network = started(4, **SMALL_FRAME | {"num_devices": 50})
    for _ in range(slots):
        network.send(rule.select(network.state()))
    return network.state()


def test_the_newest_period_can_have_all_the_weight():
    users = ReadyUsers(in_a_frame())
    found = with_earlier_periods(users, users.interference, 1.0, newest_share=1.0)
    newest = users.pick_blocks(users.state.interference_history[:, 3])
    np.testing.assert_allclose(found, newest, atol=1e-9 * found.max())


def test_keeping_makes_users_stay_on_their_blocks():
    def share_kept(keeping_db):
        rule = replace(PRICED, keeping_db=keeping_db)
        state = in_a_frame(rule)
        is_sent = rule.select(state) > 0
        return (state.share_history[:, 6] > 0)[is_sent].mean()

    assert share_kept(6) > share_kept(0) + 0.03


def test_a_retry_costs_more_for_a_weak_user_and_before_a_busy_slot():
    state = in_a_frame(replace(PRICED, price=1e3, urgency=8))  # so that some first tries fail
    plain = PRICED.situation(state)
    can_retry = plain.packets.slots_left == 5
    assert 0 < can_retry.sum() < len(can_retry)

    def factors(**parameters):
        return replace(PRICED, **parameters).situation(state).packets.costs / plain.packets.costs

    geometry = state.geometry.take(plain.users.places).clip(0.1, 30)
    np.testing.assert_allclose(factors(edge_cost=1), np.where(can_retry, 1.35 / geometry, 1))
    # A retry goes 4 slots on, so a period of 7 ago it was 3 slots before this one.
    by_station = state.share_history.reshape(4, -1, 3, 2, 50).sum(axis=4).mean(axis=2) + 0.02
    busier = (by_station[:, 2] / by_station[:, 6]).take(plain.users.places // 50)
    np.testing.assert_allclose(factors(busy_retry_cost=1), np.where(can_retry, busier, 1))


def test_parameters_that_stored_sweeps_lack_count_only_once_they_are_set():
    assert len(identifying_values(PRICED)) == 15
    assert identifying_values(replace(PRICED, keeping_db=1))["keeping_db"] == 1
