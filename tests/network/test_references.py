"""The network against what others wrote: Sionna's hall, its SINR and its 5G code."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.special import j0

import baselines
from benchmarks import hall_calibration
from urllc_env import make_network
from urllc_env.instances import hall_drops
from urllc_env.physics.factory_hall import HALLS, sionna_seeded
from urllc_env.physics.hall_network import place, station_places
from urllc_env.physics.track import PLACES, SPACING, Track

SMALL = {"scenario": "factory-network", "num_stations": 2, "num_users": 4, "num_antennas": 2}


@pytest.mark.parametrize("cooperation", ["none", "beams"])
def test_sionna_finds_the_same_sinr(cooperation):
    env = gym.make("URLLC-Network-v0", action="power", record=True, cooperation=cooperation)
    env.reset(seed=0)
    rule = baselines.make("utility", env="network")
    infos = [env.step(rule.select(env.unwrapped.network_state()).ravel())[4] for _ in range(6)]
    true, beams, ours = (
        np.array([info[key] for info in infos]) for key in ("true_channels", "beamformers", "sinr")
    )
    with sionna_seeded(0):
        from sionna.phy import mimo, ofdm

        # Slots are its OFDM symbols, and blocks its subcarriers.
        grid = ofdm.ResourceGrid(6, 4, 360e3, num_tx=6, num_streams_per_tx=10, precision="double")
        streams = mimo.StreamManagement(np.eye(6, dtype=int).repeat(10, axis=0), 10)
        links = torch.from_numpy(true).permute(2, 3, 4, 0, 1)[None, :, None]
        precoders = torch.from_numpy(beams).reshape(6, 4, 4, 6, 10).permute(3, 0, 1, 2, 4)[None]
        channel = ofdm.EyePrecodedChannel(grid, streams, precision="double")
        measure = ofdm.LMMSEPostEqualizationSINR(grid, streams, precision="double")
        theirs = measure(
            channel.compute_effective_channel(links, precoders),
            no=1.0,
            interference_whitening=False,
        )
    assert np.count_nonzero(ours) > 100
    assert theirs[0, ..., 0].numpy() == pytest.approx(ours, rel=1e-5, abs=1e-9)


def test_the_default_gap_matches_a_real_code():
    with sionna_seeded(0):
        from benchmarks.real_code import RealCode, modelled_loss

        for decibels in ([7.0], [2.4, 2.4]):
            sinr = np.tile(10 ** (np.array(decibels) / 10), (150, 1))
            lost = 1 - RealCode().delivers(sinr).mean()
            assert 0.5 < lost / modelled_loss(sinr, make_network().scenario.coding_gap_db)[0] < 2
            assert modelled_loss(sinr, 0)[0] < 1e-5


@pytest.mark.parametrize("kind", HALLS)
def test_stations_stand_where_sionna_puts_them(kind):
    with sionna_seeded(0):
        from sionna.sys import gen_tr38901_indoor_factory_topology

        theirs = gen_tr38901_indoor_factory_topology(kind, 1, 1)[1][0].numpy()
    places = theirs[:, :2] @ [1, 1j]
    assert np.sort(station_places(kind, 18).round(3)) == pytest.approx(
        np.sort(places - places.mean())
    )
    assert set(theirs[:, 2]) == {HALLS[kind].mast}
    env = gym.make("URLLC-Network-v0", **SMALL, hall=kind, num_drops=1)
    env.reset(seed=0)
    assert env.step(np.ones(env.action_space.shape, int))[4]["sinr"].any()


def test_the_hall_meets_sionnas_calibration():
    hall = make_network("factory-network", carrier=3.5e9).scenario.factory_hall
    rng, stations = np.random.default_rng(0), station_places("DH", 18)
    gains = np.concatenate([place(hall, rng, stations, 270).path_gains for _ in range(6)])
    coupling, geometry = hall_calibration.percentiles(gains)
    assert coupling == pytest.approx(list(hall_calibration.COUPLING_LOSS_DB.values()), abs=1.5)
    assert geometry == pytest.approx(list(hall_calibration.GEOMETRY_DB.values()), abs=1.5)


@pytest.mark.parametrize("cycles", [0, 0.4, -1])
def test_a_track_gives_a_wave_between_its_samples_and_turns_back(cycles):
    samples = np.exp(2j * np.pi * cycles * SPACING * (np.arange(PLACES) - 1)).astype(np.complex64)
    track = Track(np.random.default_rng(0), samples[:, None], 2 * np.pi * 0.05)
    track.start, slots = 0.0, np.arange(160)
    expected = np.exp(2j * np.pi * cycles * 0.05 * np.minimum(slots, 160 - slots))
    assert track.at(slots)[:, 0] == pytest.approx(expected, abs=0.01)


def test_devices_move_at_their_speed_around_their_path_gains():
    options = SMALL | {"num_users": 10, "num_drops": 1, "csi_error_db": None, "record": True}
    env = gym.make("URLLC-Network-v0", speed=6, **options)
    env.reset(seed=0)
    true = np.array([env.step(np.zeros(80, int))[4]["true_channels"] for _ in range(100)])
    fading = true / np.sqrt(env.unwrapped.network_state().path_gains[0, ..., None])
    assert np.mean(abs(fading) ** 2) == pytest.approx(1, abs=0.15)
    kept = np.vdot(fading[:-2], fading[2:]).real / np.vdot(fading[2:], fading[2:]).real
    assert kept == pytest.approx(j0(2 * np.pi * 6 * 4e9 / 3e8 * 2e-3), abs=0.06)


def test_drops_are_drawn_once_and_splits_stay_apart(monkeypatch, tmp_path):
    monkeypatch.setenv("URLLC_CACHE", str(tmp_path))

    def gains(split, **options):
        source = make_network(**SMALL | options).held_out(split)
        return source.draw(np.random.default_rng(0), 0).drop.path_gains

    first = gains("test")
    assert not np.isin(first, gains("validation")).any()
    for file in tmp_path.glob("halls/*.npz"):
        file.write_bytes(file.read_bytes()[:100])
    assert (gains("test") == first).all()
    for drawing in ("place", "draw_track"):
        monkeypatch.setattr(hall_drops, drawing, lambda *_, **__: pytest.fail("drawn again"))
    assert (gains("test", num_users=2) == first[[0, 1, 4, 5]]).all()
