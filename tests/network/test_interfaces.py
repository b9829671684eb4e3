"""The network through Gymnasium and PettingZoo."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test
from PIL import Image

import urllc_env

NETWORK = "URLLC-Network-v0"
SMALL = {"num_stations": 2, "num_users": 3, "num_blocks": 2, "episode_length": 12}
BUSY = {**SMALL, "arrival_rate": 0.9, "bits": 900}
actions = pytest.mark.parametrize("action", ["mask", "power"])


@actions
@pytest.mark.filterwarnings("ignore:reset options")
def test_the_libraries_own_checks_pass(action):
    check_env(gym.make(NETWORK, action=action, **SMALL).unwrapped, skip_render_check=True)
    parallel_api_test(urllc_env.parallel_env(action=action, **SMALL), 30)
    parallel_seed_test(lambda: urllc_env.parallel_env(action=action, **SMALL))


@actions
def test_all_fronts_give_the_same_episode(action):
    options = {**BUSY, "action": action}
    whole, vector = gym.make(NETWORK, **options), gym.make_vec(NETWORK, 2, **options)
    shared, own = (urllc_env.parallel_env(reward_scope=s, **options) for s in ("shared", "station"))
    for env in (whole, shared, own):
        env.reset(seed=3)
    vector.reset(seed=[5, 3])
    whole.action_space.seed(0)
    total = 0
    for _ in range(12):
        sent = whole.action_space.sample()
        parts = dict(
            zip(own.agents, sent.reshape(2, 2, 3).swapaxes(0, 1).reshape(2, 6), strict=True)
        )
        observation, reward, _, truncated, info = whole.step(sent)
        seen, rewards, _, ends, infos = shared.step(parts)
        rows = vector.step(np.stack([sent, sent]))
        assert observation in whole.observation_space
        assert data_equivalence({key: value[1] for key, value in rows[0].items()}, observation)
        assert set(rewards.values()) == {reward, rows[1][1]} == {-info["missed"].sum()}
        assert list(own.step(parts)[1].values()) == list(-info["missed"].reshape(2, 3).sum(axis=1))
        assert set(ends.values()) == {truncated}
        np.testing.assert_array_equal(infos["station_1"]["sinr"], info["sinr"][:, 3:])
        heard = observation["interference"].reshape(2, 6)[:, 3:]
        np.testing.assert_array_equal(seen["station_1"]["interference"], heard.ravel())
        np.testing.assert_array_equal(
            shared.state(), gym.spaces.flatten(whole.observation_space, observation)
        )
        total += reward
    assert total < 0
    assert truncated
    assert not shared.agents


@actions
@pytest.mark.parametrize("wrong", [np.ones(5), np.full(12, np.nan), np.full(12, 2), ["1"] * 12])
def test_a_wrong_action_leaves_the_episode_as_it_was(action, wrong):
    env, twin = (gym.make(NETWORK, action=action, **BUSY).unwrapped for _ in range(2))
    for each in (env, twin):
        each.reset(seed=0)
    with pytest.raises(ValueError, match=r"shape|zeros and ones|real numbers|\[0, 1\]"):
        env.step(wrong)
    assert data_equivalence(env.step(np.ones(12)), twin.step(np.ones(12)), exact=True)


def test_a_stations_wrong_action_is_named():
    stations = urllc_env.parallel_env(action="power", **SMALL)
    stations.reset(seed=0)
    with pytest.raises(ValueError, match=r"station_1: .* got nan"):
        stations.step({"station_0": np.ones(6), "station_1": np.full(6, np.nan)})
    with pytest.raises(ValueError, match="one action for each"):
        stations.step({"station_0": np.ones(6)})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"num_stations": 5000}, r"238\.4 GiB of memory; the limit is 2 GiB"),
        ({"scenario": "hotspot"}, "num_stations"),
        ({"cooperation": "beam"}, "Did you mean 'beams'"),
        ({"action": "power", "checker": "duality"}, "checker has no effect"),
        ({"draw_errors": True}, "always draws"),
        ({"channel_model": lambda *_: np.ones((3, 3))}, r"shape \(60, 6\)"),
        ({"channel_model": lambda *_: np.full((60, 6), np.nan)}, "path_gains"),
    ],
)
def test_what_cannot_run_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        gym.make(NETWORK, **options)


def test_a_single_cell_refuses_a_network():
    with pytest.raises(ValueError, match="URLLC-Network-v0"):
        gym.make("URLLC-Band-v0", scenario="workshop").reset(seed=0)


def test_an_own_reward_gets_the_outcome():
    env = gym.make(
        NETWORK,
        action="power",
        reward=lambda outcome: outcome.power_share,
        **SMALL | {"arrival_rate": 1},
    )
    env.reset(seed=0)
    assert env.step(np.full(12, 0.1))[1] == pytest.approx(0.3)


def test_an_episode_is_drawn_and_saved(tmp_path):
    env, frames = gym.make(NETWORK, render_mode="rgb_array", **BUSY), []
    env.reset(seed=0)
    for _ in range(2):
        env.step(np.ones(12))
        frames.append(env.render())
    urllc_env.save_animation(frames, tmp_path / "episode.gif")
    with Image.open(tmp_path / "episode.gif") as animation:
        assert (animation.n_frames, animation.size[::-1]) == (2, frames[0].shape[:2])
    text = gym.make(NETWORK, render_mode="ansi", **SMALL | {"arrival_rate": 1})
    text.reset(seed=0)
    text.step(np.arange(12) == 4)
    assert text.render().splitlines()[1].endswith("... .#.")
