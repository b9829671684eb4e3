"""Archives whose actions are explored with gSDE, squashed or rescaled."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO, SAC

import agents
import urllc_env

pytestmark = pytest.mark.filterwarnings("ignore:this policy sees all", "ignore:.*is taken to have")
SMALL = {"num_stations": 2, "num_users": 3, "num_blocks": 2, "arrival_rate": 0.8}
SQUASHED = {"use_sde": True, "policy_kwargs": {"squash_output": True}}


def network(action):
    env = gym.make("URLLC-Network-v0", action=action, observation="features", **SMALL)
    vars(env.observation_space).setdefault("action", action)
    return env


def saved_model(algorithm, env, path, **options):
    size = {"buffer_size": 20} if algorithm is SAC else {"n_steps": 64}
    model = algorithm("MlpPolicy", env, seed=0, **size, **options)
    for parameter in model.policy.parameters():  # an untrained policy hardly looks at its input
        torch.nn.init.normal_(parameter, std=0.2)
    model.save(path)
    return model


def assert_acts_as_trained(agent, model, env, action):
    chosen = model.predict(env.reset(seed=3)[0], deterministic=True)[0]
    if isinstance(env, gym.ActionWrapper):
        chosen = env.action(chosen)
    state = env.unwrapped.network_state()
    wanted = urllc_env.shares_from_weights(state, chosen[None]) if action == "weights" else chosen
    assert len(np.unique(wanted)) > 2
    np.testing.assert_allclose(agent.select(state).ravel(), wanted.ravel(), atol=1e-5)


@pytest.mark.parametrize("action", ["weights", "power"])
@pytest.mark.parametrize(
    ("algorithm", "options"), [(PPO, {"use_sde": True}), (A2C, SQUASHED), (SAC, {"use_sde": True})]
)
def test_an_archive_with_sde_is_scored_as_it_acts(algorithm, options, action, tmp_path):
    env = network(action)
    model = saved_model(algorithm, env, tmp_path / "a.zip", **options)
    assert_acts_as_trained(agents.load(tmp_path / "a.zip", env="network"), model, env, action)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize(
    ("action", "bounds"), [("power", (-1, 1)), ("weights", (0, 1)), ("weights", (-3, 5))]
)
def test_a_rescaled_archive_is_mapped_back_and_says_so(algorithm, action, bounds, tmp_path):
    env = gym.wrappers.RescaleAction(network(action), *np.float32(bounds))
    model = saved_model(algorithm, env, tmp_path / "a.zip")
    with pytest.warns(UserWarning, match="RescaleAction"):
        agent = agents.load(tmp_path / "a.zip", env="network")
    assert_acts_as_trained(agent, model, env, action)


def test_an_archive_that_does_not_record_its_action_says_what_it_is_taken_for(tmp_path):
    env = network("weights")
    del env.observation_space.action
    model = saved_model(PPO, env, tmp_path / "a.zip")
    with pytest.warns(UserWarning, match="is taken to give weights"):
        assert_acts_as_trained(
            agents.load(tmp_path / "a.zip", env="network"), model, env, "weights"
        )


def test_an_archive_with_weights_that_are_not_finite_is_refused(tmp_path):
    model = saved_model(PPO, network("weights"), tmp_path / "a.zip")
    model.policy.action_net.bias.data[0] = torch.nan
    model.save(tmp_path / "a.zip")
    with pytest.raises(ValueError, match="not finite"):
        agents.load(tmp_path / "a.zip", env="network")
