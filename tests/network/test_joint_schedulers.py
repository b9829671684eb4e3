"""Admission under joint transmission, and the letter's methods on the joint array."""

import numpy as np
import pytest
from network_support import SMALL_FRAME, started

import baselines
from urllc_env import Problem, evaluate_traffic, make_network

CROWDED = {"cooperation": "joint", "num_users": 20, "episode_length": 30}
TINY = {"cooperation": "joint", "num_stations": 2, "num_users": 4, "num_antennas": 2}


def rules(*names):
    return {name: baselines.make(name, env="network") for name in names}


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"arrival_rate": 0.55}, 3e-4),
        ({"arrival_rate": 0.4, "cluster_size": 3}, 5e-4),
        ({"arrival_rate": 0.48, "cluster_size": 3}, 0.04),
        ({"arrival_rate": 0.3, "phase_error_deg": 15}, 1e-3),
    ],
)
def test_the_rules_carry_far_more_than_stations_alone(options, most):
    source = make_network(**CROWDED, **options)
    for result in evaluate_traffic(rules("edf", "priced"), source, 4, warm_up=10):
        assert result.miss_rate < most
        assert result.knows == "all stations"


def test_lasting_overload_does_not_push_all_packets_into_their_last_slot():
    source = make_network(**CROWDED, cluster_size=3, arrival_rate=0.48)
    for result in evaluate_traffic(rules("edf", "priced"), source, 3, warm_up=150):
        assert result.miss_rate < 0.04


def test_overload_costs_the_excess_and_not_everybodys_packets():
    source = make_network(**CROWDED, cluster_size=3, arrival_rate=0.8)
    for result in evaluate_traffic(rules("edf", "priced"), source, 2, warm_up=10):
        assert 0.8 * (1 - result.miss_rate) > 0.42


@pytest.mark.parametrize("name", ["edf", "priced", "round-robin", "m-lwdf"])
def test_with_known_channels_every_admitted_packet_is_decoded(name):
    network = started(2, **CROWDED, arrival_rate=0.9, csi_error_db=None)
    turned_away = 0
    for _ in range(4):
        state = network.state()
        report = network.send(rules(name)[name].select(state))
        assert report.served.sum() >= 0.99 * report.packets.sent.sum() > 100
        turned_away += np.count_nonzero((state.ready > 0) & ~report.packets.sent)
    assert turned_away > 10


def test_the_rules_work_in_a_frame_and_under_splitting():
    source = make_network(
        **SMALL_FRAME | {"num_devices": 130}, cooperation="joint", episode_length=28
    )
    (counted,) = evaluate_traffic(rules("edf"), source, 20, causes=True)
    (split,) = evaluate_traffic(rules("edf"), source, 20, estimator="splitting")
    assert 0 < counted.low95 < split.miss_rate < counted.high95
    assert counted.causes["other_stations"] == 0  # all stations serve all users


def test_no_method_brings_more_users_to_their_targets_than_the_optimum_under_the_sum():
    options = TINY | {"num_blocks": 1, "csi_error_db": None, "snr_db": 76, "arrival_rate": 1}
    reached = dict.fromkeys(("optimal", "sca-tuned", "beam", "robust", "edf", "priced"), 0)
    bounds = 0
    for name, scheduler in rules(*reached).items():
        network = started(12, **options)
        state = network.state()
        action = scheduler.select(state)
        meets = network.send(action).sinr[:, 0] >= state.problems.sinr_targets * (1 - 1e-4)
        best = [
            baselines.make("optimal")(
                Problem(links[0].reshape(8, 4), targets, state.beam_budget)
            ).count
            for links, targets in zip(
                state.joint_channels, state.problems.sinr_targets, strict=True
            )
        ]
        assert np.all(meets.sum(axis=1) <= best)
        if action.dtype == bool:  # each station's own budget has been allowed for
            assert np.array_equal(meets, action[:, 0])
        reached[name], bounds = meets.sum(), sum(best)
    assert 0.8 * bounds < reached["optimal"] <= bounds < 4 * 12


@pytest.mark.parametrize("name", ["sca-tuned", "beam", "robust", "optimal"])
def test_the_letters_methods_run_block_by_block(name):
    network = started(2, **TINY, num_blocks=2, cluster_size=1, arrival_rate=1)
    masks = rules(name)[name].select(network.state())
    assert masks.sum(axis=1).max() == 1
    assert masks.any(axis=2).all()


def test_a_lone_user_gets_no_more_than_the_whole_budget():
    network = started(200, cooperation="joint", num_stations=1, num_users=1, arrival_rate=1)
    shares = rules("edf")["edf"].select(network.state())
    assert 1 - 1e-9 < shares.min() <= shares.max() <= 1


def test_what_cannot_work_jointly_is_refused():
    state = started(1, **CROWDED, arrival_rate=0.9).state()
    with pytest.raises(ValueError, match="at most 32 waiting users"):
        rules("optimal")["optimal"].select(state)
    for scheduler in rules("wmmse", "semi-persistent", "distilled").values():
        with pytest.raises(ValueError, match="one processor decides"):
            scheduler.select(state)


def test_the_command_has_joint_defaults_and_tunes_only_what_acts(urllc):
    setting = "--env network --cooperation joint --num-stations 2 --episode-length 10 --workers 1"
    rows = urllc(f"evaluate {setting} --episodes 2 --json").rows
    assert [row["method"] for row in rows] == ["priced", "edf"]
    tuned = urllc(f"tune {setting} --methods edf --episodes 2 --budget 30 --arrival-rate 0.95")
    assert tuned.code == 0, tuned.err
    usual, found = (baselines.make(name, env="network") for name in ("edf", "edf:tuned.toml"))
    assert found.spread == usual.spread
    assert "one processor" in urllc(f"tune {setting} --methods utility --out u.toml").err
