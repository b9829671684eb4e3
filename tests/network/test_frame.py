"""The 5G NR frame and the user's own floor, as settings."""

import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from urllc_env import Scenario, Traffic, make_network, make_scenario
from urllc_env.instances.derived import USUAL_FRAME
from urllc_env.instances.make_scenario import as_keywords
from urllc_env.network.source import NetworkSource
from urllc_env.physics.floor import join_strongest, path_loss_db
from urllc_env.physics.frame import NRFrame

SMALL = {"num_stations": 2, "num_devices": 6, "floor_size": (40, 20)}
BRIEF = "--env network --methods utility --episodes 1 --episode-length 10 --warm-up 0 --workers 1"
STATIONS = [[10, 10], [30, 10]]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame_of(**changes):
    return NRFrame(**USUAL_FRAME | changes)


def drop_of(scenario, seed=0):
    size = (scenario.num_stations, scenario.num_users, scenario.num_blocks, scenario.num_antennas)
    return scenario.network_model(np.random.default_rng(seed), *size)


# fmt: off
BY_HAND = [
    # kHz, MHz, symbols, PRBs a block | blocks, slot in µs, n, SNR, deadline, feedback, pilots
    ((30, 10, 4, 4),   (6, 142.857, 144, 116.635, 5, 3, 7)),
    ((30, 10, 2, 4),   (6, 71.429, 72, 116.635, 11, 6, 14)),
    ((30, 100, 7, 16), (17, 250.0, 1008, 106.091, 3, 2, 4)),
    ((30, 20, 14, 4),  (12, 500.0, 504, 113.625, 1, 1, 2)),
    ((15, 10, 2, 4),   (13, 142.857, 72, 116.287, 5, 4, 7)),
    ((15, 20, 4, 8),   (13, 285.714, 288, 113.277, 2, 2, 4)),
    ((60, 20, 2, 4),   (6, 35.714, 72, 113.625, 23, 10, 28)),
    ((60, 40, 7, 6),   (8, 125.0, 378, 110.614, 6, 3, 8)),
]
# fmt: on


@pytest.mark.parametrize(("given", "expected"), BY_HAND)
def test_the_frame_equals_values_worked_by_hand(given, expected):
    kilohertz, megahertz, symbols, prbs = given
    frame = frame_of(
        subcarrier_spacing=1e3 * kilohertz,
        bandwidth=1e6 * megahertz,
        slot_symbols=symbols,
        block_prbs=prbs,
    )
    found = (frame.num_blocks, 1e6 * frame.slot_length, frame.blocklength, frame.snr_db)
    found += (frame.deadline, frame.feedback_delay, frame.pilot_period)
    assert found == pytest.approx(expected, abs=1e-3)


def test_counts_that_are_whole_on_paper_are_not_rounded_down():
    assert frame_of(block_prbs=5, slot_symbols=2, overhead=0.8).blocklength == 24
    for slots in range(1, 60):
        assert frame_of(latency=(5 + 4 * slots) / 28e3).deadline == slots
        assert frame_of(latency=(5 + 4 * slots + 3.99) / 28e3).deadline == slots
    assert frame_of(period=1e-3 / 7).arrival_rate == 1


@pytest.mark.filterwarnings("error")
def test_nr_factory_has_the_frames_traffic():
    network = make_network("nr-factory")
    traffic = network.traffic
    assert network.size == (12, 40, 6, 4)
    assert (traffic.arrivals, traffic.fading, traffic.carrier) == ("periodic", "jakes", 4e9)
    assert (traffic.deadline, traffic.feedback_delay, traffic.pilot_period) == (5, 3, 7)
    found = (traffic.arrival_rate, traffic.slot_length, traffic.speed)
    assert found == pytest.approx((1 / 7, 1e-3 / 7, 3 / 3.6))
    other = make_network("nr-factory", arrivals="bursty", period=2.5e-3, speed=8)
    assert (other.traffic.arrivals, other.traffic.speed, other.scenario.speed) == ("bursty", 8, 8)
    assert other.traffic.arrival_rate == pytest.approx(1 / 17.5)


def test_deadline_and_feedback_delay_override_the_frame():
    network = make_network("nr-factory", deadline=9, feedback_delay=0)
    assert (network.traffic.deadline, network.traffic.feedback_delay) == (9, 0)
    assert (network.scenario.frame.deadline, network.scenario.frame.feedback_delay) == (5, 3)


@pytest.mark.filterwarnings("error")
def test_derived_fields_follow_their_inputs():
    usual = make_scenario("nr-factory")
    changes = {"bandwidth": 20e6, "slot_symbols": 7, "num_devices": 60}
    Path("s.toml").write_text('base = "nr-factory"\nbandwidth = 20e6\nslot_symbols = 2\n')
    for scenario in (
        make_scenario("nr-factory", **changes),
        make_scenario(usual, **changes),
        replace(usual, **changes),
        make_scenario(json.loads(json.dumps(as_keywords(usual))), **changes),
        make_scenario("s.toml", slot_symbols=7, num_devices=60),
    ):
        assert (scenario.num_blocks, scenario.blocklength, scenario.num_users) == (12, 252, 10)
        assert scenario.snr_db == pytest.approx(113.625, abs=1e-3)
    assert make_scenario(**usual.describe()) == usual


def test_a_chosen_num_users_stays_beside_num_devices():
    chosen = make_scenario("nr-factory", num_users=8, num_devices=24)
    assert make_scenario(chosen, num_devices=60).num_users == 8
    assert make_scenario(as_keywords(chosen)).num_users == 8
    assert Scenario(num_stations=4, num_devices=8, num_users=8).num_users == 8
    assert make_scenario("workshop", num_devices=100).num_users == 34


def test_an_environments_spec_holds_the_frame():
    scenario = make_scenario("nr-factory", num_devices=6, station_positions=STATIONS)
    spec = gym.make("URLLC-Network-v0", scenario=scenario, action="power").spec
    again = gym.envs.registration.EnvSpec.from_json(spec.to_json())
    assert gym.make(again).unwrapped.simulator.source == scenario
    assert gym.make(again, block_prbs=8).unwrapped.simulator.source.num_blocks == 3


def test_a_partial_frame_says_what_it_takes_and_replaces():
    with pytest.warns(UserWarning, match="NR frame") as said:
        network = make_network("workshop", bandwidth=20e6)
    words = " ".join(str(warning.message) for warning in said)
    assert all(part in words for part in ("slot_symbols 4", "num_blocks 12", "3 km/h"))
    assert (network.size, network.traffic.deadline) == ((6, 10, 12, 4), 5)
    assert not {*USUAL_FRAME, "derived"} & make_scenario("workshop").describe().keys()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"num_blocks": 4}, "num_blocks is given both ways"),
        ({"blocklength": 128}, "blocklength is given both ways"),
        ({"snr_db": 10}, "snr_db is given both ways"),
        ({"power_dbm": 7}, "power_dbm is given both ways"),
        ({"arrival_rate": 0.325}, "arrival_rate is given both ways"),
        ({"slot_length": 1e-3}, "slot_length is given both ways"),
        ({"pilot_period": 1}, "pilot_period is given both ways"),
        ({"correlation": 0.9}, "correlation does not apply"),
        ({"fading": "gauss-markov"}, "does not apply"),
        ({"bandwidth": 12e6}, "NR has no bandwidth"),
        ({"bandwidth": 10}, "NR has no bandwidth"),
        ({"bandwidth": 5e6, "subcarrier_spacing": 60e3}, "NR has no bandwidth"),
        ({"subcarrier_spacing": 30}, "subcarrier_spacing must be"),
        ({"slot_symbols": 3}, "slot_symbols must be"),
        ({"block_prbs": 25}, "only 24 PRBs"),
        ({"overhead": 25}, "overhead must be a share"),
        ({"total_power_dbm": float("nan")}, "total_power_dbm"),
        ({"latency": 3e-4}, "does not hold a slot"),
        ({"latency": 1}, "latency is in seconds"),
        ({"period": 1e-4}, "shorter than a slot"),
        ({"feedback_delay": -1}, "feedback_delay must be"),
        ({"num_users": 10}, "do not hold num_devices"),
        ({"num_devices": 10**12}, "num_devices"),
        ({"bits": (100,) * 40}, "bits must be one value"),
        ({"deadline": (3,) * 40}, "deadline must be one value"),
        ({"floor_size": (1e150, 1)}, "floor_size must be"),
        ({"floor_size": (40, 20), "station_spacing": 9}, "not both"),
        ({"station_positions": [10, 10]}, "list of \\[x, y\\]"),
        ({"station_positions": [[130, 10]]}, "outside the floor_size"),
        ({"station_positions": STATIONS, "floor_size": None}, "needs a floor_size"),
        ({"station_positions": STATIONS, "num_stations": 3}, "station_positions has 2"),
        ({"device_positions": STATIONS, "num_devices": 3}, "device_positions has 2"),
        ({"hall": "DH", "floor_size": (40, 20)}, "floor_size has no effect on a hall"),
    ],
)
def test_what_cannot_be_is_refused_in_one_line(options, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        make_network("nr-factory", **options)
    assert len(str(refusal.value).splitlines()) == 1


@pytest.mark.parametrize("options", [{"latency": 1e-3}, {"num_devices": 5}, {"feedback_delay": 1}])
def test_one_cell_refuses_a_networks_settings(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} needs a network"):
        gym.make("URLLC-Traffic-v1", **options)


def test_traffic_made_by_hand_must_fit_the_frame():
    with pytest.raises(ValueError, match="not the NR frame's"):
        NetworkSource(make_scenario("nr-factory"), Traffic())


def test_devices_are_seated_once_at_their_strongest_station():
    drop = drop_of(make_scenario("nr-factory"))
    there = drop.devices >= 0
    assert sorted(drop.devices[there]) == list(range(240))
    assert (drop.path_gains[there].argmax(axis=1) == np.arange(12).repeat(40)[there]).all()
    assert not drop.path_gains[~there].any()
    assert np.isnan(drop.positions[~there]).all()
    grid = [complex(x, y) for y in (12.5, 37.5) for x in range(10, 120, 20)]
    np.testing.assert_allclose(drop.station_positions, grid)
    places = drop.positions[there]
    assert 0 < places.real.min() < 5 < 115 < places.real.max() < 120
    assert 0 < places.imag.min() < 3 < 47 < places.imag.max() < 50


def test_a_device_whose_station_is_full_joins_the_next_strongest():
    gains = np.array([[9, 1, 2], [9, 1, 2], [9, 1, 2], [9, 2, 1], [1, 2, 9], [1, 2, 9.0]])
    assert join_strongest(gains, 2).tolist() == [0, 1, 3, 5, 2, 4]


def test_given_positions_are_kept_in_their_order():
    devices = [[290, 0], [0, 5], [300, 8]]
    stations = [[0, 0], [300, 0]]
    scenario = make_scenario("nr-factory", station_positions=stations, device_positions=devices)
    drops = [drop_of(scenario, seed) for seed in range(200)]
    assert drops[0].devices.tolist() == [1, -1, -1, 0, 2, -1]
    np.testing.assert_array_equal(drops[0].positions[[3, 0, 4]], [290, 5j, 300 + 8j])
    losses = [-10 * np.log10(drop.path_gains[0, 0]) for drop in drops]
    assert np.mean(losses) == pytest.approx(path_loss_db(np.hypot(5, 6.5), 4e9), abs=1)


def test_a_floor_size_without_num_devices_fills_every_station():
    drop = drop_of(make_scenario("workshop", floor_size=(90, 10)))
    assert (drop.path_gains.argmax(axis=1) == np.arange(6).repeat(10)).all()
    assert drop.positions.imag.max() < 10


def test_a_survey_runs_in_the_frame_with_its_stations_placed():
    Path("site.csv").write_text("device,north,south\npress,-61,-78\nlathe,-66,-70\nsaw,-85,-64\n")
    options = {"channels": "site.csv", "station_positions": STATIONS, "block_prbs": 8}
    network = make_network("nr-factory", **options)
    assert network.size == (2, 2, 3, 4)
    places = network.scenario.kept_drops.drops[0].station_positions
    np.testing.assert_array_equal(places, [10 + 10j, 30 + 10j])
    with pytest.raises(ValueError, match="num_stations is 1, but the file gives 2"):
        make_network("nr-factory", channels="site.csv", station_positions=STATIONS[:1])
    with pytest.raises(ValueError, match="num_devices has no effect"):
        make_network("nr-factory", channels="site.csv", num_devices=3)


def test_a_drawn_file_keeps_its_frame(urllc):
    drawn = "--scenario nr-factory --num-stations 2 --num-devices none --num-users 3 --speed 2"
    assert urllc(f"draw {drawn} --slot-symbols 7 --instances 2 --out d.npz").code == 0
    network = make_network(channels="d.npz")
    assert (network.scenario.blocklength, network.traffic.speed) == (252, 2)
    assert make_network(channels="d.npz", block_prbs=8).size == (2, 3, 3, 4)


def test_inspect_prints_the_derivation(urllc):
    lines = urllc("inspect --scenario nr-factory --slot-symbols 2 --feedback-delay 0").out
    lines = [" ".join(line.split()) for line in lines.splitlines()]
    assert "deadline 11 slots a latency of 1 ms, less 0.1786 ms of processing" in lines
    assert any(line.startswith("feedback_delay 0 slots (given, in place of 6)") for line in lines)
    assert "num_users = 16" in urllc("inspect --scenario dense").out
    assert urllc("inspect").code == 2


@pytest.mark.parametrize("places", ["10,10,30,10", "10,10;30,10", "[[10, 10], [30, 10]]"])
def test_positions_are_flags(urllc, places):
    answer = urllc("inspect --scenario nr-factory --station-positions", places)
    assert "station_positions = [[10.0, 10.0], [30.0, 10.0]]" in answer.out
    assert "an x and a y" in urllc("inspect --scenario workshop --device-positions 1,2,3;4").err


def test_results_show_the_frame(urllc):
    small = "--scenario nr-factory --num-stations 2 --num-devices 6 --floor-size 40,20"
    answer = urllc(f"evaluate {BRIEF} {small} --json")
    (row,) = answer.rows
    assert row["frame"] == make_scenario("nr-factory", **SMALL).frame.describe()
    assert "deadline 5 slots, feedback after 3 slots" in answer.err
    assert "frame" not in urllc(f"evaluate {BRIEF} --num-stations 2 --json").rows[0]
    answer = urllc(f"sweep {BRIEF} {small} --grid block_prbs=4,8 --out s")
    assert "6 blocks of 144" in answer.err
    assert "3 blocks of 288" in answer.err
