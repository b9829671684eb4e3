"""Weights as actions, features as observations, and action masks."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import SubprocVecEnv

import baselines
import urllc_env
from urllc_env.envs.features import FEATURES

SMALL = {
    "mask": ("URLLC-Mask-v0", {}),
    "band": ("URLLC-Band-v0", {"num_users": 10, "num_blocks": 3}),
    "traffic": ("URLLC-Traffic-v1", {"episode_length": 10}),
    "network": ("URLLC-Network-v0", {"num_stations": 2, "num_users": 5, "episode_length": 10}),
}
FORMS = {"action": "weights", "observation": "features"}


def make(kind, **options):
    return gym.make(SMALL[kind][0], **SMALL[kind][1] | options)


def episode(env, seed=0):
    env.action_space.seed(seed)
    steps = [(env.reset(seed=seed)[0], 0, False, False, {})]
    while not any(steps[-1][2:4]):
        steps.append(env.step(env.action_space.sample()))
    return steps


@pytest.mark.filterwarnings("ignore:.*Not able to test alternative render modes")
@pytest.mark.parametrize("kind", SMALL)
def test_gymnasium_accepts_them(kind):
    env = make(kind, **FORMS)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset(seed=0)[1].keys() == env.step(env.action_space.sample())[4].keys()


@pytest.mark.parametrize(("kind", "error"), list(product(SMALL, (None, -20))))
def test_the_decoded_action_earns_the_same_in_the_plain_environment(kind, error):
    steps = episode(make(kind, action="weights", csi_error_db=error))
    plain = make(kind, csi_error_db=error, action="power" if kind == "network" else "mask")
    plain.reset(seed=0)
    for _, reward, _, _, info in steps[1:]:
        action = info["mask"]
        if kind == "network":
            assert (action == (info["power"] > 0)).all()
            action = np.minimum(info["power"].ravel() / plain.unwrapped.problem.power, 1)
        _, same_reward, _, _, same = plain.step(action)
        assert (reward, info["served"].tolist()) == (same_reward, same["served"].tolist())
    assert sum(step[4]["served"].sum() for step in steps[1:]) > 1


def test_weights_pick_the_heaviest_servable_set():
    env, masks = make("mask", action="weights"), np.array(list(product((False, True), repeat=8)))
    for seed in range(5):
        env.reset(seed=seed)
        problem, action = env.unwrapped.problem, np.random.default_rng(seed).uniform(-1, 1, 8)
        fits = [urllc_env.check(problem, mask, "duality").feasible for mask in masks]
        weights = np.exp(action / 2)
        assert weights @ env.step(action)[4]["mask"] == pytest.approx((masks[fits] @ weights).max())


@pytest.mark.parametrize("kind", ["traffic", "network"])
def test_zero_is_the_constant_control(kind):
    env, control = make(kind, action="weights"), baselines.make("control-constant", env=kind)
    env.reset(seed=0)
    for _ in range(8):
        expected = control.select(getattr(env.unwrapped, f"{kind}_state")())[0] > 0
        assert (env.step(np.zeros(env.action_space.shape))[4]["mask"] == expected).all()


def test_the_networks_second_number_is_the_power():
    env = make("network", action="weights", arrival_rate=1)
    for level in (-1, -0.5):
        env.reset(seed=0)
        shares = env.step(np.tile([0, level], 10))[4]["power"] / env.unwrapped.problem.power
        assert shares[shares > 0] == pytest.approx(np.exp(3 * level) / 4)


@pytest.mark.parametrize(("kind", "snr_db"), list(product(SMALL, (-60, 10, 116, 200))))
def test_features_are_of_order_one_at_any_snr(kind, snr_db):
    env = make(kind, snr_db=snr_db, csi_error_db=-15, **FORMS)
    shown = np.array([step[0] for step in episode(env)])
    assert all(one in env.observation_space for one in shown)
    users = shown.reshape(-1, len(FEATURES[kind]))
    assert set(users[:, 0]) <= {0, 1}
    assert not users[users[:, 0] == 0].any()
    assert 0.3 < users[users[:, 0] == 1, 1:].std() < 2.5


def test_features_mean_what_the_docs_say():
    env = make("traffic", observation="features", csi_error_db=-20, arrival_rate=0.9)
    env.reset(seed=0)
    for _ in range(3):
        shown = env.step(np.zeros(8, int))[0].reshape(8, -1)
    state = env.unwrapped.traffic_state()
    named = dict(zip(FEATURES["traffic"], shown.T, strict=True))
    snr, targets = state.problems.snr[0], state.problems.sinr_targets[0]
    assert named["cost"] == pytest.approx(2 * np.minimum(targets / snr, 1))
    assert named["error"] == pytest.approx(np.sqrt(targets / 100))
    assert named["urgency"] == pytest.approx(3 / state.slots_left[0] - 1)
    assert named["backlog"] == pytest.approx(np.log(state.backlog[0]))


@pytest.mark.parametrize("kind", SMALL)
def test_a_vector_row_is_the_single_environment(kind):
    single = episode(env := make(kind, **FORMS), seed=3)
    envs = gym.make_vec(SMALL[kind][0], 2, autoreset_mode="SameStep", **SMALL[kind][1], **FORMS)
    assert (envs.reset(seed=[7, 3])[0][1] == single[0][0]).all()
    env.action_space.seed(3)
    for shown, reward, *_ in single[1:]:
        rows, rewards, _, _, info = envs.step(np.tile(env.action_space.sample(), (2, 1)))
        assert rewards[1] == reward
        assert info.get("final_obs", rows)[1] == pytest.approx(shown)


@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.parametrize("value", [np.nan, 1.5, -2, 1j])
def test_a_bad_weight_is_refused_and_changes_nothing(kind, value):
    env, twin = make(kind, **FORMS).unwrapped, make(kind, **FORMS)
    zero = np.zeros(env.action_space.shape)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=r"must lie in \[-1, 1\]|real numbers"):
        env.step(zero + value)
    assert (env.step(zero)[0] == twin.step(zero)[0]).all()


def test_settings_that_weights_leave_idle_are_refused():
    for kind, options in [("mask", {"infeasible": "repair"}), ("network", {"checker": "sca"})]:
        with pytest.raises(ValueError, match="no effect with action='weights'"):
            make(kind, action="weights", **options)
    with pytest.raises(ValueError, match="unknown action 'power'"):
        make("band", action="power")
    with pytest.raises(TypeError, match="action"):
        gym.make("URLLC-Sequential-v0", action="weights")


@pytest.mark.parametrize("kind", SMALL)
def test_action_masks_forbid_just_what_is_void(kind):
    options = {} if kind == "network" else {"snr_db": 5}
    env, forbidden = make(kind, **options), 0
    for seed in range(3):
        env.reset(seed=seed)
        zero, one = env.unwrapped.action_masks().reshape(-1, 2).T
        assert zero.all()
        for entry, action in enumerate(np.eye(len(one), dtype=int)):
            env.reset(seed=seed)
            assert env.step(action)[4]["sinr"].any() == one[entry]
        forbidden += np.count_nonzero(~one)
    assert forbidden


def test_a_served_user_is_masked_in_later_blocks():
    env = make("band", snr_db=40)
    env.reset(seed=0)
    env.step(np.arange(10) == 3)
    assert np.flatnonzero(~env.unwrapped.action_masks()).tolist() == [2 * 3 + 1]


def test_action_masks_survive_subprocesses():
    envs = SubprocVecEnv([lambda: gym.make("urllc_env:URLLC-Traffic-v1")])
    try:
        envs.seed(0)
        waiting = envs.reset()["backlog"] > 0
        assert (get_action_masks(envs)[:, 1::2] == waiting).all()
    finally:
        envs.close()


@pytest.mark.filterwarnings("ignore:reset options have no effect")
def test_pettingzoo_takes_them_and_agrees_with_gymnasium():
    def stations():
        return urllc_env.parallel_env(**SMALL["network"][1], **FORMS)

    parallel_api_test(stations(), 15)
    parallel_seed_test(stations, 15)
    parts, steps = stations(), episode(whole := make("network", **FORMS))
    parts.reset(seed=0), whole.action_space.seed(0)
    for shown, reward, *_ in steps[1:]:
        actions = dict(zip(parts.agents, np.split(whole.action_space.sample(), 2), strict=True))
        own, rewards, *_ = parts.step(actions)
        assert np.concatenate(list(own.values())).tolist() == shown.tolist()
        assert (rewards["station_1"], parts.state().tolist()) == (reward, shown.tolist())


def test_pettingzoos_action_mask_is_what_sample_takes():
    stations = urllc_env.parallel_env(**SMALL["network"][1])
    shown, infos = stations.reset(seed=0)
    space, mask = stations.action_space("station_1"), infos["station_1"]["action_mask"]
    space.seed(0)
    drawn = np.array([space.sample(mask) for _ in range(30)]).reshape(-1, 5)
    assert (drawn.any(axis=0) == (shown["station_1"]["backlog"] > 0)).all()
    assert not drawn.all(axis=0).any()
