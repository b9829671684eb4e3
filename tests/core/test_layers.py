"""No setting is lost where a scenario, a file and keywords meet."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0
from support import complex_normal

from agents.training.setting import Setting
from urllc_cli.flags import flags_of
from urllc_cli.options import World
from urllc_env import Traffic, make_network, make_scenario
from urllc_env.instances.make_scenario import as_keywords
from urllc_env.instances.scenario_files import resolve
from urllc_env.instances.settings import CSI
from urllc_env.simulation.ageing import Ageing

LEVEL = 10**-1.5
AGED = {"speed": 3, "estimate_age": 1e-3}
KEPT = j0(2 * np.pi * 3 * 3.5e9 / 299_792_458 * 1e-3) ** 2


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def toml(text, name="s.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


def test_a_level_and_its_causes_add():
    channels, gains = np.full((1, 2), 3 + 0j), np.array([4.0])
    estimate, variance = CSI(csi_error_db=-15, pilot_snr_db=0, **AGED).estimates(channels, gains)
    assert np.abs(estimate) ** 2 == pytest.approx(9 * 0.8 * KEPT)
    assert variance == pytest.approx(4 * (1 - 0.8 * KEPT) + LEVEL * 9 * 0.8)
    variance = CSI(error_variance=0.5, **AGED).estimates(channels, gains)[1]
    assert variance == pytest.approx(4 * (1 - KEPT) + 0.5)
    assert make_scenario("workshop", **AGED).csi_error_db == -15
    assert make_scenario("workshop", error_variance=1e-9).csi_error_db is None


def test_an_age_gives_one_error_in_one_slot_and_over_time():
    csi = CSI(csi_error_db=-15, pilot_snr_db=0, **AGED)
    channels, gains = complex_normal(np.random.default_rng(0), 1, 3, 2), np.array([1.0, 2, 4])
    ageing = Ageing(csi, Traffic(speed=3, fading="jakes"))
    over_time = ageing.estimates(np.zeros(1, int), channels, channels, gains)
    np.testing.assert_allclose(over_time.variances, csi.estimates(channels, gains)[1])


def test_a_level_beside_pilot_noise_refers_to_the_estimate():
    error = Ageing(CSI(csi_error_db=-15, pilot_snr_db=0), Traffic()).at_pilots(np.array([4.0]))
    np.testing.assert_allclose(np.ravel(error), [3.2, 0.8, LEVEL])


@pytest.mark.parametrize("cause", [{"estimate_age": 5e-4}, {"pilot_snr_db": 80}])
def test_a_cause_makes_a_networks_estimates_worse(cause):
    def relative_error(**options):
        env = gym.make("URLLC-Network-v0", action="power", num_stations=2, speed=0.83, **options)
        env.reset(seed=0)
        problems = env.unwrapped.network_state().problems
        return problems.error_variance / (np.abs(problems.channels) ** 2).mean(axis=-1)

    assert relative_error() == pytest.approx(LEVEL, rel=1e-4)
    assert (relative_error(**cause) > LEVEL).all()


def test_a_file_takes_the_name_of_every_flag():
    for flag in flags_of(World):
        if flag.name != "scenario":
            file = resolve(toml(f'{flag.name} = "x"'))
            assert flag.name in file.values | file.traffic


@pytest.mark.filterwarnings("error")
def test_a_file_holds_traffic_and_powers_and_keywords_win():
    text = 'base = "workshop"\ndeadline = 7\nspeed = 2\npower_dbm = 7\nnoise_dbm = -100\n'
    network = make_network(toml(text))
    assert (network.traffic.deadline, network.traffic.speed, network.scenario.snr_db) == (7, 2, 107)
    network = make_network("s.toml", deadline=2, power_dbm=10, correlation=0.5)
    assert (network.traffic.deadline, network.scenario.snr_db) == (2, 110)
    assert network.traffic.fading_correlation == 0.5
    assert make_network("s.toml", snr_db=99).scenario.snr_db == 99


@pytest.mark.filterwarnings("error")
def test_one_cell_takes_a_files_traffic_in_training_too():
    name = toml("arrival_rate = 0.1\nspeed = 2\ncarrier = 28e9\nnum_users = 3\n")
    traffic = gym.make("URLLC-Traffic-v1", scenario=name).unwrapped.simulator.episodes.traffic
    assert (traffic.arrival_rate, traffic.speed, traffic.carrier) == (0.1, 2, 28e9)
    assert Setting(name).own_options("traffic") == {
        "arrival_rate": 0.1,
        "speed": 2,
        "carrier": 28e9,
    }
    assert Setting(name).stored()["traffic_in_file"] == Setting(name).own_options("traffic")
    assert Setting(name).source("train", "traffic").num_users == 3


def test_a_files_traffic_is_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="deadline in s.toml has no effect"):
        make_scenario(toml("deadline = 2"))


def test_a_file_names_channels_beside_itself_and_commands_split_them(urllc):
    name = toml('channels = "h.npy"\naxes = "sample,antenna,user"\n', "study/s.toml")
    np.save("study/h.npy", complex_normal(np.random.default_rng(0), 100, 2, 3))
    assert make_scenario(name).num_users == 3
    (row,) = urllc(f"evaluate --scenario {name} --methods greedy --instances 2 --json").rows
    assert row["scenario"]["channel_model"]["split"] == "test"


def test_none_switches_a_setting_off_in_flags_and_files(urllc):
    assert not make_scenario(toml('base = "workshop"\ncsi_error_db = "none"')).has_error
    assert "csi_error_db" not in urllc("inspect --scenario workshop --csi-error-db none").out
    assert "num_devices" not in urllc("inspect --scenario nr-factory --num-devices none").out
    assert "hall" not in urllc("inspect --scenario factory-network --hall none").out
    assert make_scenario("workshop", cooperation="none").cooperation == "none"


def test_a_power_alone_keeps_a_networks_noise(urllc):
    assert "snr_db = 126.4" in urllc("inspect --scenario workshop --power-dbm 17").out
    assert "snr_db = 126.4" in urllc("inspect --scenario factory --power-dbm 17").out
    assert "go together" in urllc("inspect --scenario hotspot --power-dbm 17").err


@pytest.mark.parametrize("scenario", ["hotspot", "dense"])
def test_a_network_with_one_cells_budget_draws_a_warning(scenario):
    with pytest.warns(UserWarning, match="at snr_db 10, a typical path loss"):
        make_network(scenario, num_stations=4)


@pytest.mark.parametrize("scenario", ["plant --num-stations 2", "dense"])
def test_naming_a_drawn_files_scenario_keeps_its_record(urllc, scenario):
    urllc(f"draw --scenario {scenario} --num-antennas 2 --snr-db 100 --instances 2 --out d.npz")
    made = make_scenario(scenario.split()[0], channels="d.npz")
    assert (made.snr_db, made.num_antennas) == (100, 2)


def test_another_scenario_says_what_it_replaces_of_a_record(urllc):
    urllc("draw --snr-db 20 --instances 2 --out d.npz")
    with pytest.warns(UserWarning, match="replaces what d.npz records: snr_db 20.0 with 15"):
        make_scenario(toml("snr_db = 15"), channels="d.npz")
    chosen = make_scenario(channels="d.npz", snr_db=10)
    assert make_scenario(as_keywords(chosen)).snr_db == 10


@pytest.mark.parametrize(
    ("env", "name", "value"),
    [
        ("Network-v0", "station_spacing", 1e150),
        ("Network-v0", "carrier", 1e300),
        ("Network-v0", "speed", 1e300),
        ("Network-v0", "num_antennas", 10**4),
        ("Network-v0", "num_stations", 10**6),
        ("Network-v0", "pilot_period", 10**12),
        ("Network-v0", "feedback_delay", 10**9),
        ("Mask-v0", "num_antennas", 10**9),
        ("Mask-v0", "cell_radius", 1e200),
        ("Band-v0", "num_blocks", 10**9),
        ("Traffic-v1", "slot_length", 1e308),
        ("Mask-v0", "num_users", 10**9),
        ("Traffic-v1", "deadline", 10**12),
        ("Traffic-v1", "episode_length", 10**8),
        ("Traffic-v1", "pilot_period", 10**30),
    ],
)
def test_a_huge_value_is_refused_by_name(env, name, value):
    with pytest.raises(ValueError, match=name):
        gym.make(f"URLLC-{env}", **{name: value})


def test_none_switches_off_a_files_speed():
    name = toml('base = "workshop"\nspeed = 3')
    assert make_network(name).traffic.speed == 3
    assert make_network(name, speed="none").traffic == make_network().traffic


@pytest.mark.parametrize("arrivals", [np.ones((5, 8), bool), lambda rng, slots, users: None])
def test_traffic_says_where_own_arrivals_go(arrivals):
    with pytest.raises(ValueError, match=r"takes arrivals by name.*make_network"):
        Traffic(arrivals=arrivals)


@pytest.mark.parametrize(("pilot_period", "has_robust"), [(1, False), (3, True)])
def test_a_files_pilot_period_picks_the_default_methods(urllc, pilot_period, has_robust):
    name = toml(f"pilot_period = {pilot_period}\nnum_users = 2\nepisode_length = 4")
    rows = urllc(f"evaluate --env traffic --scenario {name} --episodes 1 --warm-up 0 --json").rows
    assert ("robust" in [row["method"] for row in rows]) == has_robust
