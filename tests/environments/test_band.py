import hashlib

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from support import complex_normal, problems_of

import agents
import baselines
from urllc_env import load_channels, make_scenario


def test_playing_a_schedule_pays_its_count_and_ignores_the_served():
    env = gym.make("URLLC-Band-v0", render_mode="ansi")
    observation, _ = env.reset(seed=0)
    schedule, served = baselines.make_band("lookahead")(env.unwrapped.problem), np.zeros(32, bool)
    for index, block in enumerate(schedule.blocks):
        assert (observation["block"].argmax(), observation["served"].sum()) == (index, served.sum())
        observation, reward, terminated, truncated, info = env.step(block.mask | served)
        assert (reward, terminated, truncated) == (block.count, index == 7, False)
        served |= block.mask
    assert np.array_equal(info["block_of"], schedule.block_of)
    assert env.render().count("#") == schedule.count


def test_the_headline_counts_only_blocks_that_serve_someone():
    env = gym.make("URLLC-Band-v0", render_mode="ansi")
    env.reset(seed=0)
    first = baselines.make_band("lookahead")(env.unwrapped.problem).blocks[0]
    for mask in (first.mask, np.zeros(32, bool), np.zeros(32, bool)):
        env.step(mask)
    assert env.render().splitlines()[0] == f"{first.count} of 32 users served in 1 of 8 blocks"


@pytest.mark.parametrize("options", [{}, {"infeasible": "repair"}, {"csi_error_db": -20}], ids=str)
def test_one_block_is_the_mask_environment(options):
    band, mask = (
        gym.make(f"URLLC-{kind}-v0", scenario="mixed", **options) for kind in ("Band", "Mask")
    )
    rng = np.random.default_rng(0)
    for seed in [0, *[None] * 20]:
        ours, theirs = (env.reset(seed=seed)[0] for env in (band, mask))
        assert all(np.array_equal(ours[key], value) for key, value in theirs.items())
        action = rng.random(12) < 0.3
        ours, theirs = (env.step(action) for env in (band, mask))
        assert ours[1:4] == theirs[1:4]
        assert all(np.array_equal(ours[4][key], value) for key, value in theirs[4].items())


def test_neighbouring_blocks_are_correlated_as_stated():
    drawn = make_scenario("band", block_correlation=0.6).draw(np.random.default_rng(0), 200)
    fading = drawn.channels / np.sqrt(drawn.path_gains)[:, None, :, None]
    products = [np.mean(fading[:, 3] * fading[:, 3 + lag].conj()).real for lag in range(3)]
    np.testing.assert_allclose(products, [1, 0.6, 0.36], atol=0.02)


@pytest.mark.parametrize(("name", "digest"), [("band", "db9fea70d891"), ("wide", "b381d692ae0c")])
def test_the_test_sets_are_fixed(name, digest):
    snr = np.array([band.snr for band in problems_of(name, 70)])
    assert hashlib.sha256(snr.round(4).tobytes()).hexdigest()[:12] == digest


def test_a_users_model_or_file_brings_its_own_blocks():
    def model(rng, count, num_users, num_antennas):
        return complex_normal(rng, count, 3, num_users, num_antennas)

    gains = model(np.random.default_rng(0), 20, 8, 4)
    stored = {"channels": gains.transpose(3, 2, 1, 0), "axes": "antenna,user,block,sample"}
    for options in ({"channel_model": model}, stored | {"split": "all"}):
        env = gym.make("URLLC-Band-v0", **options)
        env.reset(seed=0)
        assert env.unwrapped.problem.channels.shape == (3, 8, 4)
        with pytest.warns(UserWarning, match="takes the first of"):
            gym.make("URLLC-Mask-v0", **options).reset(seed=0)
        with pytest.raises(ValueError, match=r"\b5\b"):
            gym.make("URLLC-Band-v0", **options, num_blocks=5).reset(seed=0)
    assert np.array_equal(
        [band.channels for band in problems_of("hotspot", 4, **stored)], gains[16:]
    )


@pytest.mark.parametrize(
    ("layout", "axes"),
    [("sionna", (0, 2, 4, 5, 3, 6, 1)), ("deepmimo", (2, 0, 3, 1))],
)
def test_the_middle_subcarrier_stands_for_its_block(layout, axes):
    gains = complex_normal(np.random.default_rng(0), 1, 26, 5, 4)
    stored = gains.reshape(*gains.shape, *[1] * (len(axes) - 4)).transpose(axes)
    with pytest.warns(UserWarning, match="middle one of each 12.*last 2"):
        assert np.array_equal(
            load_channels(stored, layout=layout, block_size=12), gains[:, [6, 18]]
        )
    assert load_channels(stored, layout=layout).shape == (26, 5, 4)


@pytest.mark.filterwarnings("ignore:an archive does not record")
def test_a_stock_ppo_trains_and_is_scored_as_it_acts(tmp_path):
    env = gym.make("URLLC-Band-v0", num_users=6, num_blocks=3, infeasible="repair")
    model = PPO("MultiInputPolicy", env, n_steps=32, batch_size=32, seed=0).learn(64)
    model.save(tmp_path / "own.zip")
    observation, _ = env.reset(seed=1)
    for _ in range(3):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    schedule = agents.load_band(tmp_path / "own.zip", infeasible="repair")(env.unwrapped.problem)
    assert np.array_equal(schedule.block_of, info["block_of"])
    assert schedule.count > 0
