"""Other libraries on the PettingZoo environment. The docs' recipes run with the docs' tests."""

import pickle

import numpy as np
import pytest
import supersuit
from gymnasium import spaces
from pettingzoo.test import parallel_api_test
from stable_baselines3 import PPO
from torchrl.envs import PettingZooWrapper

import agents
import urllc_env
from urllc_env.envs.station_spaces import cut_observation, cut_space

SMALL = {"num_stations": 2, "num_users": 3, "num_blocks": 2, "episode_length": 3}


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL")
@pytest.mark.parametrize("categorical", [False, True])
def test_torchrl_plays_masks_without_the_action_mask(categorical):
    stations = urllc_env.parallel_env(**SMALL, action_mask=False, real_info=True, arrival_rate=0.9)
    rollout = PettingZooWrapper(stations, categorical_actions=categorical, seed=0).rollout(5)
    assert rollout["station", "action"].shape == (3, 2, 6)
    assert rollout["next", "station", "info", "power"].any()


def test_the_action_mask_is_there_unless_it_is_declined():
    stations = urllc_env.parallel_env(**SMALL)
    mask = stations.reset(seed=1)[1]["station_0"]["action_mask"]
    waiting = np.tile(stations.network_state().backlog[0, :3] > 0, 2)
    assert mask.tolist() == (2 * waiting).tolist()
    assert not stations.action_space("station_0").sample(mask)[~waiting].any()
    declined = urllc_env.parallel_env(**SMALL, action_mask=False)
    assert "action_mask" not in declined.reset(seed=1)[1]["station_0"]
    with pytest.raises(ValueError, match="only a mask has"):
        urllc_env.parallel_env(action="weights", action_mask=True)
    with pytest.raises(ValueError, match="True or False"):
        urllc_env.parallel_env(action_mask="no")


def test_supersuit_trains_masks_and_the_archive_runs_at_each_station(tmp_path):
    stations = urllc_env.parallel_env(**SMALL, arrival_rate=0.9)
    rows = supersuit.pettingzoo_env_to_vec_env_v1(stations)
    envs = supersuit.concat_vec_envs_v1(rows, 2, base_class="stable_baselines3")
    model = PPO("MultiInputPolicy", envs, n_steps=4, batch_size=16, n_epochs=1).learn(16)
    model.save(tmp_path / "a.zip")
    observations, _ = stations.reset(seed=0)
    own = [model.predict(one, deterministic=True)[0].reshape(2, 3) for one in observations.values()]
    chosen = agents.load(tmp_path / "a.zip", env="network").select(stations.network_state())
    assert chosen[0].tolist() == (np.concatenate(own, axis=1) > 0).tolist()


def test_supersuits_frame_skip_draws_from_the_seeded_generator():
    def slots_of_each_step():
        stations = urllc_env.parallel_env(**SMALL | {"episode_length": 40})
        skipping = supersuit.frame_skip_v0(stations, (1, 4))
        skipping.reset(seed=0)
        steps = 0
        while skipping.agents:
            skipping.step({name: np.zeros(6, np.int8) for name in skipping.agents})
            steps += 1
        return steps

    assert 10 <= slots_of_each_step() == slots_of_each_step() < 40


def test_copies_of_an_unseeded_environment_play_different_episodes():
    stored = pickle.dumps(urllc_env.parallel_env(**SMALL))
    first, second = (pickle.loads(stored).reset()[0]["station_0"] for _ in range(2))
    assert not np.array_equal(first["channels"], second["channels"])


def test_every_kind_of_array_is_cut_user_by_user():
    space = spaces.Dict(
        table=spaces.Box(-1.0, np.arange(8.0).reshape(4, 2), dtype=np.float64),
        flags=spaces.MultiBinary(8),
        counts=spaces.MultiDiscrete([2, 3, 4, 5]),
    )
    space.seed(0)
    whole = space.sample()
    first, second = cut_observation(space, whole, 2)
    assert second["table"].tolist() == whole["table"][2:].tolist()
    assert first["flags"].tolist() == whole["flags"][:4].tolist()
    parts = cut_space(space, 2, 4)
    assert first in parts[0]
    assert second in parts[1]
    assert parts[1]["table"].high.tolist() == [[4, 5], [6, 7]]


def queue_table(state):
    return np.stack([state.backlog, state.slots_left], axis=2)


@pytest.mark.filterwarnings("ignore:reset options")
@pytest.mark.parametrize("form", ["table", "flat", "dict"])
def test_a_users_own_observation_is_cut_by_station(form):
    def observe(state):
        table = queue_table(state)
        return {"table": table, "flat": table.reshape(-1, 12), "dict": {"queue": table}}[form]

    box = spaces.Box(0, 9, (12,) if form == "flat" else (6, 2))
    space = spaces.Dict(queue=box) if form == "dict" else box
    stations = urllc_env.parallel_env(
        **SMALL, arrival_rate=0.6, observation=observe, observation_space=space
    )
    stations.reset(seed=0)
    observations = stations.step({name: np.zeros(6, np.int8) for name in stations.agents})[0]
    whole = queue_table(stations.network_state())[0]
    assert whole[:3].tolist() != whole[3:].tolist()
    for (name, own), users in zip(observations.items(), np.split(whole, 2), strict=True):
        assert own in stations.observation_space(name)
        assert (own["queue"] if form == "dict" else own).ravel().tolist() == users.ravel().tolist()
    assert stations.state().tolist() == whole.ravel().tolist()
    parallel_api_test(stations, num_cycles=4)


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        (spaces.Box(0, 1, (4,)), r"shape \(4,\) does not begin with a multiple of the 6 users"),
        (spaces.Box(0, 1, (2, 6)), "first axis must go user by user"),
        (spaces.Dict(load=spaces.Box(0, 1, (1,))), r"observation_space\['load'\] cannot be cut"),
    ],
)
def test_a_space_that_does_not_go_user_by_user_is_refused(space, cause):
    with pytest.raises(ValueError, match=cause):
        urllc_env.parallel_env(**SMALL, observation=queue_table, observation_space=space)
