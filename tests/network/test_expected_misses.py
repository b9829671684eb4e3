"""The reward that counts a last try by its probability of failing."""

import gymnasium as gym
import numpy as np
import pytest
from network_support import NETWORK, SMALL, ThresholdLink
from scipy.stats import norm

import urllc_env
from urllc_env import minus_expected_misses
from urllc_env.envs import network
from urllc_env.envs.registration import ENV_IDS

# In short codes, the luck decides many tries.
SHORT_CODES = SMALL | {"action": "power", "bits": 12, "blocklength": 4, "arrival_rate": 0.4}


def rewards_and_infos(slots, count=1, **options):
    envs = gym.make_vec(NETWORK, count, episode_length=slots, **SHORT_CODES | options)
    envs.reset(seed=0)
    steps = [envs.step(np.full(envs.action_space.shape, 0.3)) for _ in range(slots)]
    return np.array([step[1] for step in steps]), [step[4] for step in steps]


@pytest.mark.parametrize("feedback_delay", [0, 1])
def test_it_has_the_mean_of_the_count_and_less_variance(feedback_delay):
    counted, _ = rewards_and_infos(200, 200, feedback_delay=feedback_delay)
    expected, infos = rewards_and_infos(
        200, 200, feedback_delay=feedback_delay, reward=minus_expected_misses
    )
    np.testing.assert_array_equal(counted, [-info["missed"].sum(axis=1) for info in infos])
    differences = (expected - counted).mean(axis=0)
    error = differences.std() / np.sqrt(len(differences))
    assert abs(differences.mean()) < 3 * error < 0.03 * -counted.mean()
    assert expected.var() < 0.9 * counted.var()


def test_a_single_try_counts_by_the_normal_approximation():
    rewards, infos = rewards_and_infos(
        40, deadline=1, arrival_rate=1, coding_gap_db=0, reward=minus_expected_misses
    )
    sinr = np.array([info["sinr"][0] for info in infos])  # (T, B, U)
    information = 4 * np.log1p(sinr).sum(axis=1)
    variance = 4 * (1 - (1 + sinr) ** -2.0).sum(axis=1)
    errors = norm.sf((information - 12 * np.log(2)) / np.sqrt(variance))
    np.testing.assert_allclose(rewards[:, 0], -errors.sum(axis=1), rtol=1e-6)


def test_the_stations_own_rewards_add_up_to_the_networks():
    whole, _ = rewards_and_infos(30, reward=minus_expected_misses)
    stations = urllc_env.parallel_env(
        reward=minus_expected_misses, reward_scope="station", episode_length=30, **SHORT_CODES
    )
    stations.reset(seed=0)
    actions = dict.fromkeys(stations.agents, np.full(6, 0.3))
    own = np.array([list(stations.step(actions)[1].values()) for _ in range(30)])
    np.testing.assert_allclose(own.sum(axis=1), whole[:, 0])
    assert (own[:, 0] != own[:, 1]).any()
    assert (own % 1).any()


def test_other_rewards_do_not_compute_it(monkeypatch):
    calls = []
    monkeypatch.setattr(network, "loss_chances", lambda *_: calls.append(1) or np.zeros((1, 6)))
    rewards_and_infos(3)
    assert not calls
    rewards_and_infos(3, reward=minus_expected_misses)
    assert len(calls) == 3


@pytest.mark.parametrize("kind", ENV_IDS)
def test_it_is_refused_where_it_cannot_be_given(kind):
    options = {"link": ThresholdLink()} if kind == "network" else {}
    with pytest.raises(ValueError, match="needs URLLC-Network-v0 with its built-in link"):
        gym.make(ENV_IDS[kind], reward=minus_expected_misses, **options)
    env = gym.make(ENV_IDS[kind], reward=lambda outcome: minus_expected_misses(outcome), **options)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="needs URLLC-Network-v0 with its built-in link"):
        env.step(env.action_space.sample())
