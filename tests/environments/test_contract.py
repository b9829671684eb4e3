"""What all environments promise."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.vec_env import DummyVecEnv
from support import assert_serves, complex_normal

from agents import make_vec_env
from urllc_env import make_scenario

pytestmark = pytest.mark.parametrize(
    "env_id",
    [
        "URLLC-Mask-v0",
        "URLLC-Sequential-v0",
        "URLLC-Traffic-v0",
        "URLLC-Traffic-v1",
        "URLLC-Band-v0",
    ],
)


def blocks(env_id):
    return {"num_blocks": 2} if "Band" in env_id else {}


def short(env_id):
    traffic = {"episode_length": 3} if "Traffic" in env_id else {}
    return {"checker": "duality", "scenario": "hotspot"} | traffic | blocks(env_id)


def play(env, steps):
    env.action_space.seed(0)
    for _ in range(steps):
        result = env.step(env.action_space.sample())
        yield result
        if result[2] or result[3]:
            yield env.reset()


@pytest.mark.parametrize("checker", ["sca", "duality"])
def test_passes_both_env_checkers(env_id, checker):
    env = gym.make(env_id, checker=checker).unwrapped
    check_env(env)
    sb3_check_env(env)


def test_the_default_check_is_sca(env_id):
    assert gym.make(env_id).unwrapped.simulator.checker == "sca"


def test_repeats_under_a_seed_and_after_pickling(env_id):
    first, second = (gym.make(env_id, scenario="mixed") for _ in range(2))
    second.reset(seed=9)
    assert data_equivalence(first.reset(seed=1), second.reset(seed=1), exact=True)
    restored = pickle.loads(pickle.dumps(second))
    assert data_equivalence(list(play(first, 20)), list(play(restored, 20)), exact=True)


@pytest.mark.parametrize("snr_db", [-300, 10, 300])
@pytest.mark.filterwarnings("ignore:hardly anyone")
def test_observations_stay_in_their_space(env_id, snr_db):
    channels = complex_normal(np.random.default_rng(0), 30, 4, 2) * [[0], [1e-6], [1], [1e6]]
    env = gym.make(env_id, channels=channels, snr_db=snr_db, checker="duality")
    env.reset(seed=0)
    assert all(result[0] in env.observation_space for result in play(env, 40))


@pytest.mark.parametrize("checker", ["sca", "duality"])
def test_served_users_pass_a_second_verifier(env_id, checker):
    env = gym.make(env_id, scenario="mixed", num_users=6, checker=checker, **blocks(env_id))
    (observation, _), served = env.reset(seed=0), 0
    env.action_space.seed(0)
    for _ in range(40):
        problem = env.unwrapped.problem
        if "block" in observation:
            problem = problem.block(observation["block"].argmax())
        observation, _, terminated, _, info = env.step(env.action_space.sample())
        assert_serves(problem, info["served"], info["beamformers"])
        served += info["served"].sum()
        if terminated:
            observation, _ = env.reset()
    assert served > 20


def test_each_row_of_a_batch_is_a_single_env(env_id):
    batched, single = gym.make_vec(env_id, 5, **short(env_id)), gym.make(env_id, **short(env_id))
    batched.action_space.seed(0)
    actions = batched.action_space.sample()
    starts, _ = batched.reset(seed=3)
    ends, *flags, infos = batched.step(actions)
    for row in range(5):
        start, _ = single.reset(seed=None if row else 3)
        end, *own_flags, info = single.step(actions[row])
        assert own_flags == [flag[row] for flag in flags]
        for own, whole in ((start, starts), (end, ends), (info, infos)):
            np.testing.assert_equal(own, {key: whole[key][row] for key in own})


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_autoreset_matches_gymnasiums_own_vector_env(env_id, mode):
    ours = gym.make_vec(env_id, 1, autoreset_mode=mode, **short(env_id))
    theirs = SyncVectorEnv([lambda: gym.make(env_id, **short(env_id))], autoreset_mode=mode)
    assert ours.metadata["autoreset_mode"] == mode
    np.testing.assert_equal(ours.reset(seed=0), theirs.reset(seed=0))
    ours.action_space.seed(0)
    for _ in range(15):
        actions = ours.action_space.sample()
        result, expected = ours.step(actions), theirs.step(actions)
        finals = (list(step[4].pop("final_obs", ())) for step in (result, expected))
        np.testing.assert_equal(*finals)
        np.testing.assert_equal(result, expected)
        if mode == AutoresetMode.DISABLED and (ended := result[2] | result[3]).any():
            resets = (env.reset(options={"reset_mask": ended}) for env in (ours, theirs))
            np.testing.assert_equal(*resets)


def test_sb3_adapter_matches_sb3s_own_vec_env(env_id):
    ours = make_vec_env(env_id, 1, seed=0, **short(env_id))
    theirs = DummyVecEnv([lambda: gym.make(env_id, **short(env_id))])
    theirs.seed(0)
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    ours.action_space.seed(0)
    limits = []
    for _ in range(15):
        actions = np.array([ours.action_space.sample()])
        (*result, (info,)), (*expected, (own_info,)) = ours.step(actions), theirs.step(actions)
        info.pop("episode", None)
        np.testing.assert_equal([*result, info], [*expected, own_info])
        limits.append(info["TimeLimit.truncated"])
    assert any(limits) == ("Traffic" in env_id)


def test_rows_end_and_restart_on_their_own(env_id):
    envs = gym.make_vec(env_id, 16, **short(env_id))
    envs.action_space.seed(0)
    (before, _), ended = envs.reset(seed=0), np.zeros(16, bool)
    for _ in range(12):
        after, rewards, terminated, truncated, _ = envs.step(envs.action_space.sample())
        changed = (after["channels"] != before["channels"]).any(axis=1)
        assert changed.tolist() == (ended | ("Traffic" in env_id)).tolist()
        assert not (rewards + terminated + truncated)[ended].any()
        before, ended = after, terminated | truncated


def test_renders_text_and_video(env_id, tmp_path):
    env = gym.make(env_id, render_mode="ansi", **short(env_id))
    env.reset(seed=0)
    served = next(play(env, 1))[4]["served"].sum()
    assert env.render().startswith(f"{served} of 8 users served")
    assert ("queue" in env.render()) == ("Traffic" in env_id)

    env = gym.make(env_id, render_mode="rgb_array", **short(env_id))
    with gym.wrappers.RecordVideo(env, str(tmp_path / "video"), lambda i: i == 0) as recorder:
        recorder.reset(seed=0)
        frame = env.render()
        list(play(recorder, 2))
    assert (frame.dtype, frame.shape[2]) == (np.uint8, 3)
    assert frame.std() > 10
    assert next((tmp_path / "video").glob("*.mp4")).stat().st_size > 1000


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"checker": "exact"}, "checker"), ({"scenario": "hot"}, "hotspot"), ({"snr": 3}, "snr_db")],
)
def test_bad_options_are_named(env_id, options, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(env_id, **options)


@pytest.mark.parametrize("more", [{}, {"csi_error_db": -20, "real_info": True}])
def test_reset_and_step_tell_the_same_things(env_id, more):
    env = gym.make(env_id, **short(env_id), **more)
    infos = [env.reset(seed=0)[1], next(play(env, 1))[4]]
    first, second = ({k: (np.shape(v), np.asarray(v).dtype) for k, v in i.items()} for i in infos)
    assert first == second
    assert not infos[0]["served"].any()


@pytest.mark.parametrize("origin", ["cell", "file", "values"])
def test_an_environment_comes_back_from_its_json_spec(env_id, origin, tmp_path):
    np.save(file := tmp_path / "h.npy", complex_normal(np.random.default_rng(0), 30, 3, 4))
    options = {
        "cell": {"scenario": make_scenario("mixed", num_users=3, csi_error_db=[-9, -20, -30])},
        "file": {
            "scenario": make_scenario(channels=file, axes="sample,antenna,user", split="train")
        },
        "values": {"channels": file, "split": "all", "bits": np.array([9, 20, 30])},
    }
    env = gym.make(env_id, **options[origin])
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(again.reset(seed=1), env.reset(seed=1), exact=True)
