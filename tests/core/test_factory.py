import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import TINY_RUN, problems_of

import agents
from urllc_env import EpisodeSource, Traffic, load_channels, make_network, make_scenario
from urllc_env.physics.channels import normalised_doppler
from urllc_env.physics.factory_hall import FactoryHall
from urllc_env.physics.floor import path_loss_db
from urllc_env.physics.hall_network import place, station_places
from urllc_env.physics.track import Track

SMALL = "--num-users 6 --num-antennas 2 --num-blocks 2"
pytestmark = pytest.mark.filterwarnings("ignore:this environment takes the first")


@pytest.mark.parametrize(
    ("hall", "carrier", "mast", "terms"),
    [
        ("DH", 4e9, 8, (33.63, 21.9, 20)),
        ("DH", 28e9, 8, (33.63, 21.9, 20)),
        ("DL", 4e9, 1.5, (18.6, 35.7, 20)),
    ],
)
def test_path_loss_follows_the_standard(hall, carrier, mast, terms):
    """Table 7.4.1-1 without line of sight, which dense clutter leaves only close by."""
    scenario = make_scenario(
        "factory", hall=hall, carrier=carrier, num_antennas=2, num_blocks=4, num_users=40
    )
    drawn = scenario.draw(np.random.default_rng(0), 12)
    distances = np.hypot(np.abs(drawn.positions), mast - 1.5)
    expected = terms[0] + terms[1] * np.log10(distances) + terms[2] * np.log10(carrier / 1e9)
    excess = (-10 * np.log10(drawn.path_gains) - expected)[distances > 30]
    shadowing = {"DH": 4.0, "DL": 7.2}[hall]
    assert abs(excess.mean()) < 1.3
    assert excess.std() == pytest.approx(shadowing, rel=0.25)
    fading = np.abs(drawn.channels) ** 2 / drawn.path_gains[:, None, :, None]
    assert fading.mean() == pytest.approx(1, abs=0.1)


def test_the_axes_are_blocks_devices_and_antennas():
    (band,) = problems_of("factory", 1)
    assert (band.channels.shape, round(10 * np.log10(band.power), 1)) == ((16, 64, 8), 116.4)
    units = band.channels / np.linalg.norm(band.channels, axis=2, keepdims=True)
    alike = [
        np.abs((a * b.conj()).sum(axis=-1)).mean()
        for a, b in ((units[0], units[1]), (units[0], units[15]), (units[:, 0], units[:, 1]))
    ]
    assert alike[0] > 0.9 > 0.7 > max(alike[1:])
    assert make_scenario("factory", power_dbm=17).snr_db == pytest.approx(126.4)


def test_it_is_seeded_and_leaves_global_generators_alone():
    script = """
import numpy as np, torch, urllc_env
scenario = urllc_env.make_scenario("factory", num_users=3, num_antennas=2)
torch.manual_seed(5)
before = torch.get_rng_state()
first, again, other = (scenario.draw(np.random.default_rng(s), 1).channels for s in (0, 0, 1))
assert torch.equal(before, torch.get_rng_state()) and torch.initial_seed() == 5
assert np.array_equal(first, again) and not np.allclose(first, other, atol=0)
import sionna.phy
print(sionna.phy.config.seed)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "None"


def test_without_sionna_one_line_says_what_to_install(urllc, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy", None)
    (error,) = urllc("draw --scenario factory --out hall.npz").err.splitlines()
    assert "urllc-env[sionna]" in error


def test_it_serves_the_one_block_environments():
    size = {"num_users": 6, "num_antennas": 4}
    mask, band = (
        gym.make(f"URLLC-{kind}-v0", scenario="factory", **size) for kind in ("Mask", "Band")
    )
    for env in (mask, band):
        env.reset(seed=0)
    np.testing.assert_allclose(
        mask.unwrapped.problem.channels, band.unwrapped.problem.channels[0], rtol=1e-4
    )
    assert mask.step([1, 1, 1, 0, 0, 0])[1] == 3
    source = EpisodeSource(
        make_scenario("factory", num_users=30, num_antennas=2),
        Traffic(correlation=0.8, episode_length=20),
    )
    episode = source.draw(np.random.default_rng(0))
    fading = episode.channels / np.sqrt(episode.problem.path_gains[0])[:, None]
    correlation = np.mean(fading[1:] * fading[:-1].conj()).real / np.mean(np.abs(fading) ** 2)
    assert correlation == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize(
    ("scenario", "flags"),
    [
        ("mixed --snr-db 14 --dispersion iid", "--methods greedy"),
        ("hotspot --speed 1 --estimate-age 2e-3 --carrier 5e9", "--methods robust"),
        (f"factory {SMALL} --power-dbm -15 --pilot-snr-db 105", "--env band --methods lookahead"),
        ("band --num-blocks 3", "--env band --methods lookahead"),
    ],
)
def test_drawing_saving_and_evaluating_gives_what_evaluating_gives(urllc, scenario, flags):
    assert urllc(f"draw --scenario {scenario} --instances 8 --seed 3 --out d.npz").code == 0
    (direct,) = urllc(f"evaluate --scenario {scenario} --instances 8 --seed 3 {flags} --json").rows
    answer = urllc(f"evaluate --channels d.npz --split all --instances 8 {flags} --json")
    keys = ("mean_served", "ci95", "share_of_optimum", "delivered_error")
    assert [answer.rows[0][key] for key in keys] == [direct[key] for key in keys]
    assert "warning" not in answer.err
    method = flags.split()[-1]
    counts = [row["count"] for row in urllc(f"solve d.npz --method {method} --json").rows]
    assert np.mean(counts) == direct["mean_served"]
    assert len(load_channels("d.npz")) == 8
    assert "(no flags)" in urllc("inspect d.npz").out


def test_training_on_drawn_test_problems_draws_a_warning(urllc):
    urllc("draw --instances 20 --out d.npz")
    with pytest.warns(UserWarning, match="test problems"):
        agents.train("run", agents.TrainConfig(**TINY_RUN), channels="d.npz")


def test_a_pool_is_drawn_once(urllc, monkeypatch):
    config = agents.TrainConfig(**TINY_RUN, pool=3)
    agents.train("run", config, "factory", num_users=6, num_antennas=2)
    pool = load_channels("run/pool.npz")
    tested = problems_of("factory", 3, num_users=6, num_antennas=2, num_blocks=None)
    assert pool.shape == (3, 6, 2)
    assert not np.isin([problem.channels for problem in tested], pool).any()
    monkeypatch.setattr("agents.training.pool.draw_to_file", None)
    assert agents.resume("run", steps=128) == Path("run")


@pytest.mark.parametrize("more", [{}, {"speed": 1}, {"speed": 1, "estimate_age": 1e-3}])
def test_a_hall_over_time_takes_the_carrier(more):
    def gain(**carrier):
        sizes = {"num_users": 4, "num_antennas": 2, "episode_length": 2, "num_blocks": 1}
        env = gym.make("URLLC-Traffic-v1", scenario="factory", **sizes, **more, **carrier)
        env.reset(seed=0)
        return env.unwrapped.traffic_state().problems.path_gains.mean()

    assert 10 * np.log10(gain() / gain(carrier=28e9)) == pytest.approx(17, abs=2)
    assert gain(carrier=3.5e9) > gain()


def lag_correlation(fading):
    return np.mean(fading[1:] * fading[:-1].conj()).real / np.mean(np.abs(fading) ** 2)


def test_a_halls_channels_have_the_correlation_that_is_given():
    size = {"num_stations": 2, "num_users": 40, "num_antennas": 1, "num_blocks": 1}
    network = make_network("factory-network", correlation=0.5, **size)
    track = network.draw(np.random.default_rng(0), 0).drop.track
    turn = normalised_doppler(network.traffic.speed, 4e9, 1e-3)
    fading = Track(np.random.default_rng(0), track, turn).at(np.arange(200))
    assert lag_correlation(fading) == pytest.approx(0.5, abs=0.04)

    cell = make_scenario("factory", num_users=150, num_antennas=1, num_blocks=1)
    source = EpisodeSource(cell, Traffic(correlation=0.5, episode_length=30))
    episodes = [source.draw(np.random.default_rng(seed)) for seed in range(4)]
    fading = np.hstack([e.channels / np.sqrt(e.problem.path_gains[0])[:, None] for e in episodes])
    assert lag_correlation(fading) == pytest.approx(0.5, abs=0.04)


def test_shadowing_is_correlated_between_the_batches_of_a_drop():
    hall, rng = FactoryHall("DH", 4e9, 1), np.random.default_rng(0)
    stations = station_places("DH", 18)
    earlier = place(hall, rng, stations, 150)
    later = place(hall, rng, stations, 150, earlier)

    def shadowing_db(devices):
        distances = np.hypot(np.abs(devices.positions[:, None] - stations), 6.5)
        return 10 * np.log10(devices.path_gains) + path_loss_db(distances, 4e9)

    apart = np.abs(earlier.positions[:, None] - later.positions)
    first, second = np.nonzero(apart < 3)
    found = np.corrcoef(shadowing_db(earlier)[first].ravel(), shadowing_db(later)[second].ravel())
    assert found[0, 1] == pytest.approx(np.exp(-apart[first, second] / 10).mean(), abs=0.06)
    assert shadowing_db(later).std() == pytest.approx(4, rel=0.15)


def test_an_nr_frame_runs_in_the_hall_with_blocks_of_its_width():
    def drop_at(**options):
        size = {"num_stations": 2, "num_devices": 30, "num_antennas": 1}
        network = make_network("nr-factory", hall="DH", **size | options)
        return network.draw(np.random.default_rng(0), 0).drop

    wide, narrow = drop_at(), drop_at(block_prbs=2)
    there = wide.devices >= 0
    assert sorted(wide.devices[there]) == list(range(30))
    assert not wide.track[:, :, ~there].any()
    assert np.abs(wide.track[:, :, there]).all()
    across = [lag_correlation(drop.track.swapaxes(0, 1)) for drop in (wide, narrow)]
    assert across[0] < across[1] - 0.05
    fewer = drop_at(num_devices=12)
    assert np.isin(fewer.positions[fewer.devices >= 0], wide.positions).all()


def test_more_channel_uses_than_a_halls_block_holds_draw_a_warning():
    with pytest.warns(UserWarning, match="blocklength of 144 is more than the 26"):
        make_network("factory-network", slot_length=71.4e-6, speed=3, blocklength=144)
