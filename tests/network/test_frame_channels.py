"""The true channel in an NR frame, and the estimates that are held between pilots."""

import gymnasium as gym
import numpy as np
import pytest
from network_support import NETWORK, SMALL_FRAME, reception, started
from scipy.special import j0

FULL_STATIONS = SMALL_FRAME | {"num_devices": 40, "num_users": 20}


def doppler(speed):
    """Radians in a slot of four symbols at 30 kHz, at 4 GHz."""
    return 2 * np.pi * speed * 4e9 / 299792458 / 7000


def fading_course(slots, count, **options):
    """(slots, N, B, U, S, Nt) the true channels over the roots of their path gains."""
    network = started(count, **FULL_STATIONS | options)
    amplitudes = np.sqrt(network.state().path_gains)[:, None, :, :, None]
    course = []
    for _ in range(slots):
        course.append(np.asarray(network.true_channels) / amplitudes)
        network.send(np.zeros(network.shape))
    return np.array(course, np.complex64)


def test_the_true_channel_has_the_correlation_of_jakes():
    course = fading_course(85, 8, speed=8).reshape(85, -1)
    covariances = course @ course.conj().T / course.shape[1]
    lags = np.arange(1, 43)
    found = np.array([np.diagonal(covariances, lag).mean() for lag in lags])
    errors = np.abs(found / np.diagonal(covariances).mean() - j0(doppler(8) * lags))
    assert errors[0] < 0.002
    assert errors.max() < 0.02
    # The gain is 1 at the knots and between them.
    np.testing.assert_allclose(np.diagonal(covariances).real, 1, atol=0.03)


@pytest.mark.parametrize("block_correlation", [0.0, 0.5, 0.9])
def test_the_true_channel_is_rayleigh_with_the_stated_correlation_over_blocks(block_correlation):
    fading = fading_course(12, 12, block_correlation=block_correlation)[-1]
    assert np.mean(np.abs(fading) ** 2) == pytest.approx(1, abs=0.04)
    assert np.mean(np.abs(fading) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.01)
    for apart in (1, 2):
        found = np.mean(fading[:, apart:] * fading[:, :-apart].conj())
        assert found == pytest.approx(block_correlation**apart, abs=0.04)
    for axis in (0, 2, 3, 4):
        assert abs(np.mean(fading * np.roll(fading, 1, axis).conj())) < 0.04


def test_devices_that_stand_still_keep_their_channel():
    course = fading_course(9, 1, speed=0)
    np.testing.assert_allclose(course[-1], course[0], rtol=1e-5)


def assert_sinrs_follow_from_the_true_channels(**options):
    env = gym.make(NETWORK, record=True, **SMALL_FRAME | options).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    interference = []
    for _ in range(12):
        state = env.network_state()
        info = env.step(env.action_space.sample())[-1]
        sinr, from_others = reception(info["true_channels"], info["beamformers"])
        np.testing.assert_allclose(info["sinr"], sinr, rtol=2e-3, atol=1e-6)
        by_station = info["power"].reshape(len(sinr), state.num_stations, -1).sum(axis=2)
        assert by_station.max() <= state.problems.power * (1 + 1e-6)
        interference.append(from_others)
    assert np.any(interference[-4])
    last_report = env.network_state().last_interference[0]
    np.testing.assert_allclose(last_report, interference[-4], rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("cooperation", ["none", "beams"])
@pytest.mark.parametrize("action", [{"action": "power"}, {"checker": "duality"}], ids=str)
def test_sinrs_follow_from_the_true_channels_and_all_beams(action, cooperation):
    assert_sinrs_follow_from_the_true_channels(**action, cooperation=cooperation, speed=8)


def test_sinrs_follow_from_a_halls_true_channels():
    pytest.importorskip("sionna")
    hall = {"hall": "DH", "floor_size": None, "num_drops": 1, "num_antennas": 2, "split": "all"}
    assert_sinrs_follow_from_the_true_channels(**hall, action="power")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"speed": 8},
        {"speed": 8, "cooperation": "beams"},
        {"speed": 8, "csi_error_db": None},
        {"speed": 3, "estimate_age": 1e-3},
        {"speed": 3, "pilot_snr_db": 75, "csi_error_db": None},
        {"speed": 3, "pilot_snr_db": 85, "estimate_age": 0.5e-3},
    ],
    ids=str,
)
def test_estimates_are_held_and_their_stated_error_is_the_true_one(options):
    network, users = started(12, **FULL_STATIONS | options), np.arange(40)
    estimates = []
    for _ in range(9):
        known = network.state().problems
        estimates.append(known.channels)
        errors = np.abs(
            np.asarray(network.true_channels)[:, :, users, users // 20] - known.channels
        )
        if known.error_variance.any():
            ratio = np.mean(errors**2 / known.error_variance[..., None])
            assert ratio == pytest.approx(1, abs=0.06)
        else:
            assert errors.max() < 1e-9
        network.send(np.zeros(network.shape))
    changes = [bool((estimates[slot] != estimates[slot - 1]).any()) for slot in range(1, 9)]
    assert changes == [slot == 7 for slot in range(1, 9)]


def test_a_fresh_estimates_error_has_the_stated_level():
    known = started(12, **FULL_STATIONS).problems
    powers = np.abs(known.channels) ** 2 / known.error_variance[..., None]
    assert 10 * np.log10(powers.mean()) == pytest.approx(15, abs=0.2)
