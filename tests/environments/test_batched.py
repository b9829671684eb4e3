"""The batched forms, held to Gymnasium's and Stable-Baselines3's own vectors of single envs."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.vec_env import DummyVecEnv
from support import problems_of

from agents import make_vec_env
from urllc_env import Problem

MASK, SEQUENTIAL, TRAFFIC, BAND = ENV_IDS = [
    f"URLLC-{kind}-v0" for kind in ("Mask", "Sequential", "Traffic", "Band")
]
SEEDS = [11, 3, 3, 2**40, 0]
SOME = np.array([False, True, False, True, False])


def options_of(env_id, **options):
    own = {TRAFFIC: {"episode_length": 5}, BAND: {"scenario": "hotspot", "num_blocks": 3}}
    return {"checker": "duality"} | own.get(env_id, {}) | options


def both(env_id, mode=AutoresetMode.NEXT_STEP, **options):
    options = options_of(env_id, **options)
    theirs = SyncVectorEnv([lambda: gym.make(env_id, **options)] * 5, autoreset_mode=mode)
    return gym.make_vec(env_id, 5, autoreset_mode=mode, **options), theirs


def rows_of(info):
    """Each row's own entries: those that "_key" flags."""
    columns = {
        key: rows_of(values) if isinstance(values, dict) else values
        for key, values in info.items()
        if not key.startswith("_")
    }
    return [{k: v[row] for k, v in columns.items() if info[f"_{k}"][row]} for row in range(5)]


def reset_alike(ours, theirs, seed=None, **options):
    results = [env.reset(seed=seed, options=dict(options)) for env in (ours, theirs)]
    np.testing.assert_equal(*results)


def step_alike(ours, theirs, steps):
    """Returns (steps, B) which rows ended."""
    ours.action_space.seed(0)
    ends = []
    for _ in range(steps):
        actions = ours.action_space.sample()
        (*result, info), (*expected, own_info) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal([*result, rows_of(info)], [*expected, rows_of(own_info)])
        ends.append(result[2] | result[3])
        if ours.autoreset_mode == AutoresetMode.DISABLED and ends[-1].any():
            reset_alike(ours, theirs, reset_mask=ends[-1])
        assert ours.render() == theirs.render() or ours.render_mode is None
    return np.array(ends)


@pytest.mark.parametrize("limit", [None, 2])
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_rows_that_end_apart_match_single_envs(env_id, mode, limit):
    ours, theirs = both(env_id, mode, max_episode_steps=limit, render_mode="ansi")
    reset_alike(ours, theirs, SEEDS)
    step_alike(ours, theirs, 1)
    reset_alike(ours, theirs, reset_mask=SOME)  # puts the rows out of step
    ends = step_alike(ours, theirs, 14)
    always_together = env_id == MASK and mode != AutoresetMode.NEXT_STEP
    assert (ends.any(axis=1) & ~ends.all(axis=1)).any() != always_together


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_only_the_rows_given_a_seed_are_seeded_again(env_id):
    ours, theirs = both(env_id)
    reset_alike(ours, theirs, SEEDS)
    reset_alike(ours, theirs, [None, 7, None, None, 8])
    reset_alike(ours, theirs, [1, 2, 3, 4, 5], reset_mask=SOME)
    assert ours.get_attr("np_random_seed") == theirs.get_attr("np_random_seed") == (11, 2, 3, 4, 8)
    step_alike(pickle.loads(pickle.dumps(ours)), theirs, 12)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_one_seed_gives_the_shared_stream_whatever_came_before(env_id):
    used, new = (gym.make_vec(env_id, 5, **options_of(env_id)) for _ in range(2))
    used.reset(seed=np.array(SEEDS))
    np.testing.assert_equal(used.reset(seed=np.int64(4)), new.reset(seed=4))
    step_alike(used, new, 12)


@pytest.mark.parametrize("env_id", [MASK, SEQUENTIAL])
def test_rows_start_on_given_problems(env_id):
    (ours, theirs), (drawn, other) = both(env_id), problems_of("hotspot", 2)
    bare = Problem(other.channels, 3, other.power)
    reset_alike(ours, theirs, SEEDS, problem=drawn)
    reset_alike(ours, theirs, problem=bare, reset_mask=SOME)
    step_alike(ours, theirs, 8)

    ours.reset(seed=SEEDS, options={"problem": [None, bare, None, drawn, None]})
    theirs.reset(seed=SEEDS)
    expected = list(theirs.get_attr("problem"))
    expected[1], expected[3] = bare, drawn
    for found, problem in zip(ours.get_attr("problem"), expected, strict=True):
        np.testing.assert_equal(found.channels, problem.channels)
        np.testing.assert_equal(found.sinr_targets, problem.sinr_targets)


def test_rows_answer_as_single_envs_do():
    ours, theirs = both(SEQUENTIAL, render_mode="ansi")
    reset_alike(ours, theirs, SEEDS)
    step_alike(ours, theirs, 2)
    for name in ("action_masks", "render", "render_mode"):
        np.testing.assert_equal(ours.call(name), theirs.call(name))
    for name in ("action_space", "observation_space"):
        assert ours.get_attr(name) == theirs.get_attr(name)
    with pytest.raises(AttributeError):
        ours.get_attr("nothing")
    with pytest.raises(ValueError, match="cannot be called on rows"):
        ours.call("reset")

    ours, theirs = both(TRAFFIC)
    reset_alike(ours, theirs, SEEDS)
    step_alike(ours, theirs, 4)
    for found, state in zip(ours.call("traffic_state"), theirs.call("traffic_state"), strict=True):
        np.testing.assert_equal(found.problems.channels, state.problems.channels)
        np.testing.assert_equal(vars(found) | {"problems": 0}, vars(state) | {"problems": 0})


def test_set_attr_takes_effect():
    ours, theirs = both(TRAFFIC, AutoresetMode.SAME_STEP)
    for env in (ours, theirs):
        env.set_attr("np_random", [np.random.default_rng(seed) for seed in SEEDS])
    ours.set_attr("render_mode", "ansi")
    reset_alike(ours, theirs)
    assert "users served" in ours.render()[4]
    ours.set_attr("max_episode_steps", 2)
    assert [ours.step(np.zeros((5, 8)))[3].all() for _ in range(4)] == [False, True, False, True]


ELSEWHERE = Problem(np.ones((8, 4)), 1, 99)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda env: env.reset(seed=[1, 2]), "one per row"),
        (lambda env: env.reset(seed=[1, 2, 3, 4, -5]), "each seed"),
        (lambda env: env.reset(seed=1.5), "seed must be"),
        (lambda env: env.reset(options={"snr_db": 3}), "unknown reset option"),
        (lambda env: env.reset(options={"reset_mask": [0, 1, 2, 3, 4]}), "reset_mask"),
        (lambda env: env.reset(seed=1, options={"problem": ELSEWHERE}), "one power budget"),
        (lambda env: env.reset(options={"problem": [ELSEWHERE]}), "one per row"),
        (lambda env: env.reset(options={"problem": [1] * 5, "reset_mask": SOME}), "outside"),
        (lambda env: env.set_attr("render_mode", [None] * 4 + ["ansi"]), "share one"),
        (lambda env: env.set_attr("render_mode", "human"), "render_mode"),
        (lambda env: env.set_attr("np_random", 3), "Generator"),
        (lambda env: env.set_attr("max_episode_steps", 0), "max_episode_steps"),
    ],
)
def test_a_refused_request_changes_nothing(misuse, cause):
    ours, theirs = both(SEQUENTIAL)
    reset_alike(ours, theirs, SEEDS)
    with pytest.raises(ValueError, match=cause):
        misuse(ours)
    step_alike(ours, theirs, 6)


def test_the_first_reset_cannot_leave_rows_out():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec(MASK, 5).reset(options={"reset_mask": SOME})


@pytest.mark.parametrize("limit", [None, 2])
def test_sb3_rows_that_end_apart_match_single_envs(limit):
    options = options_of(SEQUENTIAL, max_episode_steps=limit)
    ours = make_vec_env(SEQUENTIAL, 5, **options)
    theirs = DummyVecEnv([lambda: gym.make(SEQUENTIAL, **options)] * 5)
    theirs.seed(20)
    for row in range(5):
        ours.set_attr("np_random", np.random.default_rng(20 + row), indices=row)
    first, second = problems_of("hotspot", 2)
    for env in (ours, theirs):
        env.set_options([{}, {"problem": first}, {}, {}, {"problem": second}])
    for _ in range(2):  # options hold for one reset
        np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    rng, apart = np.random.default_rng(0), False
    for _ in range(12):
        actions = rng.integers(8, size=5)
        (*result, infos), expected = ours.step(actions), theirs.step(actions)
        infos = [{key: info[key] for key in info if key != "episode"} for info in infos]
        np.testing.assert_equal([*result, infos], list(expected))
        masks = [env.env_method("action_masks", indices=[-1, 1]) for env in (ours, theirs)]
        np.testing.assert_equal(*masks)
        np.testing.assert_equal(ours.get_attr("action_masks", 1)[0](), masks[1][1])
        apart |= 0 < result[2].sum() < 5
    assert apart


def test_sb3_settings_take_effect_or_raise():
    env = make_vec_env(MASK, 3, seed=0, checker="duality")
    env.reset()
    env.set_attr("render_mode", "rgb_array", indices=[0, 1, 2])
    assert env.render().ndim == 3
    assert env.has_attr("action_masks")
    assert not env.has_attr("no_such_attribute")
    with pytest.raises(ValueError, match="share one"):
        env.set_attr("render_mode", "ansi", indices=0)
    with pytest.raises(ValueError, match="unknown reset option"):
        env.set_options({"snr_db": 30})
    with pytest.raises(ValueError, match="one per row"):
        env.set_options([{}])
    with pytest.raises(IndexError):
        env.get_attr("render_mode", indices=3)
