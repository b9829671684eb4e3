"""Random problems, and physics written a second time to check the product against."""

import numpy as np
from hypothesis import strategies as st
from scipy.special import ndtr

from urllc_env import Problem, held_out_problems, make_scenario

seeds = st.integers(0, 2**32 - 1)
TINY_RUN = {
    "steps": 64,
    "num_envs": 8,
    "rollout": 4,
    "width": 8,
    "rounds": 1,
    "validations": 1,
    "validation_size": 2,
    "references": "greedy",
}


def problems_of(scenario, count, **overrides):
    return list(held_out_problems(make_scenario(scenario, **overrides), count))


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_problem(seed, most_users=8):
    """Any size, with mixed targets, and gains up to 20 dB apart."""
    rng = np.random.default_rng(seed)
    users, antennas = rng.integers(1, most_users + 1), rng.integers(1, 6)
    channels = complex_normal(rng, users, antennas) * 10 ** rng.uniform(-0.5, 0.5, (users, 1))
    return Problem(channels, 10 ** rng.uniform(-0.7, 0.9, users), 10 ** rng.uniform(0, 2))


def random_mask(seed, problem):
    return np.random.default_rng(seed + 1).random(problem.num_users) < 0.5


def sinr_of(channels, beamformers):
    gains = np.abs(channels @ beamformers) ** 2
    signal = np.diag(gains)
    return signal / (1 + (gains - np.diag(signal)).sum(axis=1))


def assert_serves(problem, mask, beamformers):
    sinr = sinr_of(problem.channels, beamformers)
    assert np.all(sinr[mask] >= problem.sinr_targets[mask] * (1 - 1e-6))
    assert np.sum(np.abs(beamformers) ** 2) <= problem.power * (1 + 1e-6)
    assert not beamformers[:, ~mask].any()


def decoding_error(sinr, bits=256, blocklength=128, dispersion="awgn"):
    spread = 1 - (1 + sinr) ** -2 if dispersion == "awgn" else 2 * sinr / (1 + sinr)
    return ndtr((bits * np.log(2) / blocklength - np.log1p(sinr)) * np.sqrt(blocklength / spread))
