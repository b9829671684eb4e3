"""A user's Stable-Baselines3 archive decides here as it does behind its own wrappers."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, TransformObservation
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from support import TINY_RUN

import agents
from agents.loading import SHIPPED

pytestmark = pytest.mark.filterwarnings("ignore:an archive does not record")


def vec_env(kind, wrap=lambda env: env, **options):
    return DummyVecEnv([lambda: wrap(gym.make(f"URLLC-{kind}-v0", checker="duality", **options))])


def trained(algorithm, policy, env, steps=16, **options):
    model = algorithm(policy, env, seed=0, **options).learn(steps)
    for parameter in model.policy.parameters():  # an untrained policy hardly looks at its input
        torch.nn.init.normal_(parameter, std=0.3)
    model.save("model.zip")
    return model


def own_slots(model, env, count=15):
    """Each problem, and whom the policy serves there."""
    observation, state, done = env.reset(), None, np.ones(1, bool)
    for _ in range(count):
        (problem,) = env.get_attr("unwrapped")
        problem = problem.problem
        while True:
            action, state = model.predict(observation, state, done, deterministic=True)
            observation, _, done, (info,) = env.step(action)
            if done[0]:
                break
        yield problem, info["served"].tolist()


def assert_decides_alike(model, env, **options):
    agent, slots = agents.load("model.zip", **options), list(own_slots(model, env))
    assert [agent(problem).mask.tolist() for problem, _ in slots] == [own for _, own in slots]
    assert len({tuple(own) for _, own in slots}) > 2


@pytest.fixture(autouse=True)
def _in_empty_folder(urllc):
    pass


def test_flattened_observations_and_repair():
    env = vec_env("Mask", FlattenObservation, infeasible="repair")
    assert_decides_alike(
        trained(PPO, "MlpPolicy", env, n_steps=8, batch_size=8), env, infeasible="repair"
    )


def test_dqn_stops_at_a_user_who_does_not_fit():
    env = vec_env("Sequential")
    assert_decides_alike(trained(DQN, "MultiInputPolicy", env, buffer_size=100), env)


def test_a_recurrent_policy_keeps_its_memory_within_a_problem():
    env = vec_env("Sequential")
    model = trained(RecurrentPPO, "MultiInputLstmPolicy", env, n_steps=8, batch_size=8)
    assert_decides_alike(model, env)


def test_normalised_observations_need_their_statistics():
    env = VecNormalize(vec_env("Mask", infeasible="repair"))
    model = trained(PPO, "MultiInputPolicy", env, n_steps=8, batch_size=8)
    with pytest.raises(ValueError, match=r"VecNormalize.*module:object"):
        agents.load("model.zip")
    env.save("any-name.pkl")
    env.training = False
    assert_decides_alike(model, env, infeasible="repair")


def test_a_pickle_beside_an_archive_is_never_run():
    Path("other.pkl").write_bytes(b"cos\nmkdir\n(S'ran'\ntR.")
    trained(PPO, "MultiInputPolicy", VecNormalize(vec_env("Mask")), n_steps=8, batch_size=8)
    with pytest.raises(ValueError, match="VecNormalize"):
        agents.load("model.zip")
    assert not Path("ran").exists()


@pytest.mark.parametrize("stacked", [False, True])
def test_a_traffic_policy_with_a_memory_starts_each_episode_afresh(stacked):
    env = vec_env("Traffic", infeasible="repair", episode_length=6)
    env = VecFrameStack(env, 3) if stacked else env
    kind = (PPO, "MultiInputPolicy") if stacked else (RecurrentPPO, "MultiInputLstmPolicy")
    # RecurrentPPO cannot take a training step on MultiBinary actions, which are int8.
    model = trained(*kind, env, steps=16 * stacked, n_steps=8, batch_size=8)
    agent = agents.load_traffic("model.zip", infeasible="repair")
    observation, state, done, served = env.reset(), None, np.ones(1, bool), 0
    for _ in range(18):
        ours = agent.select(env.get_attr("unwrapped")[0].traffic_state())[0]
        action, state = model.predict(observation, state, done, deterministic=True)
        observation, _, done, (info,) = env.step(action)
        assert ours.tolist() == info["served"].tolist()
        served += ours.sum()
    assert served > 9


def test_an_unknown_wrapper_is_refused_with_a_way_out():
    def shifted(env):
        return TransformObservation(
            env, lambda seen: {k: v - 5 for k, v in seen.items()}, env.observation_space
        )

    trained(PPO, "MultiInputPolicy", vec_env("Mask", shifted), n_steps=8, batch_size=8)
    with pytest.raises(ValueError, match="module:object"):
        agents.load("model.zip")


def test_the_command_takes_the_rule_for_infeasible_masks(urllc):
    trained(PPO, "MultiInputPolicy", vec_env("Mask"), n_steps=8, batch_size=8)
    line = "evaluate --methods agent-raw:model.zip --instances 20 --json"
    (zero,), (repaired,) = urllc(line).rows, urllc(f"{line} --infeasible repair").rows
    assert repaired["mean_served"] > zero["mean_served"] + 0.5


def test_our_own_run_remembers_that_its_masks_were_repaired(urllc):
    start = {"init": str(SHIPPED / "agent-raw"), "width": 48, "rounds": 6}
    agents.train("run", agents.TrainConfig(**TINY_RUN | start, infeasible="repair"))
    line = "evaluate --methods agent-raw:run --instances 200 --json"
    (own,), (zero,) = urllc(line).rows, urllc(f"{line} --infeasible zero").rows
    assert own["mean_served"] > zero["mean_served"]
