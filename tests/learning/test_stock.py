"""Stock algorithms on weights, powers and features: trained by us, or brought as an archive."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import agents
import urllc_env
from agents.network_scorers import scorer_of
from agents.saved import read_scorer, save_agent
from agents.stations.vec_env import EachStation
from agents.training.algorithms.stock import StockLearner
from agents.training.learner import Task
from agents.training.setting import Setting

SMALL = {
    "mask": ("URLLC-Mask-v0", {"num_users": 6}),
    "band": ("URLLC-Band-v0", {"num_users": 8, "num_blocks": 2}),
    "traffic": ("URLLC-Traffic-v1", {"episode_length": 8, "arrival_rate": 0.7}),
    "network": ("URLLC-Network-v0", {"num_stations": 2, "num_users": 4, "episode_length": 8}),
}
FORMS = {"action": "weights", "observation": "features"}


def vec_env(kind, **forms):
    return agents.make_vec_env(SMALL[kind][0], 2, seed=0, **SMALL[kind][1], **forms)


def stirred(algorithm, envs):
    """Trained for a moment, with weights large enough for its actions to differ."""
    policy = (
        "MlpPolicy" if isinstance(envs.observation_space, gym.spaces.Box) else "MultiInputPolicy"
    )
    is_on_policy = algorithm in (PPO, MaskablePPO)
    options = (
        {"n_steps": 4, "batch_size": 8, "n_epochs": 1} if is_on_policy else {"buffer_size": 50}
    )
    model = algorithm(policy, envs, seed=0, **options).learn(8)
    if is_on_policy:
        model.policy.action_net.weight.data *= 100
    return model


def assert_acts_as_in_its_environment(agent, kind, forms, act):
    env = gym.make(SMALL[kind][0], **SMALL[kind][1], **forms).unwrapped
    total = 0
    for seed in range(4):
        (shown, _), is_over, served = env.reset(seed=seed), False, False
        ours = agent(env.problem).mask if kind in ("mask", "band") else None
        while not is_over:
            chosen = None if ours is not None else agent.select(env.simulator.state())[0] > 0
            shown, _, terminated, truncated, info = env.step(act(shown, env))
            if chosen is not None and kind == "traffic":
                assert (chosen * info["feasible"] == info["served"]).all()
            elif chosen is not None:
                assert (chosen >= (info["power"] > 0)).all()
                assert (chosen == (info["power"] > 0))[:, info["power"].any(axis=0)].all()
            is_over, served = terminated or truncated, served | info["served"]
        assert ours is None or (ours == served).all()
        total += served.sum()
    assert total


@pytest.mark.filterwarnings("ignore:this policy sees all stations", "ignore:.*is taken to have")
@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.parametrize(
    ("algorithm", "observation"), [(PPO, "features"), (SAC, "features"), (TD3, "full")]
)
def test_an_archive_on_weights_is_scored_as_it_acts(kind, algorithm, observation, tmp_path):
    forms = FORMS | {"observation": observation}
    model = stirred(algorithm, vec_env(kind, **forms))
    model.save(tmp_path / "a.zip")

    def act(shown, env):
        return model.predict(shown, deterministic=True)[0]

    assert_acts_as_in_its_environment(agents.load(tmp_path / "a.zip", env=kind), kind, forms, act)


@pytest.mark.filterwarnings("ignore:this policy sees all stations")
@pytest.mark.parametrize("kind", SMALL)
def test_an_archive_trained_with_action_masks_keeps_them(kind, tmp_path):
    rule = {} if kind == "network" else {"infeasible": "zero"}
    forms = {"observation": "features"} | rule
    model = stirred(MaskablePPO, vec_env(kind, **forms))
    model.policy.action_net.bias.data[1::2] -= 0.5
    model.save(tmp_path / "a.zip")

    def act(shown, env):
        return model.predict(shown, deterministic=True, action_masks=env.action_masks())[0]

    agent = agents.load(tmp_path / "a.zip", env=kind, **rule)
    assert_acts_as_in_its_environment(agent, kind, forms, act)


@pytest.mark.parametrize(("algorithm", "action"), [(PPO, "weights"), (SAC, "power"), (PPO, "mask")])
def test_a_policy_for_one_station_is_stored_and_run_at_each(algorithm, action, tmp_path):
    forms = FORMS | {"action": action}
    model = stirred(algorithm, EachStation(vec_env("network", **forms)))
    save_agent(tmp_path, scorer_of(model.policy), {})
    assert read_scorer(tmp_path).action == action
    stations = urllc_env.parallel_env(**SMALL["network"][1] | {"num_stations": 3}, **forms)
    agent, (shown, _) = agents.load(tmp_path, env="network"), stations.reset(seed=0)
    twin = gym.make(
        "URLLC-Network-v0",
        **SMALL["network"][1] | {"num_stations": 3},
        action="mask" if action == "mask" else "power",
    )
    twin.reset(seed=0)
    while stations.agents:
        info = twin.step(agent.select(stations.network_state())[0].ravel())[4]
        actions = {name: model.predict(one, deterministic=True)[0] for name, one in shown.items()}
        shown, *_, infos = stations.step(actions)
        powers = np.concatenate([own["power"] for own in infos.values()], axis=1)
        assert powers == pytest.approx(info["power"], rel=1e-3)


def test_wrappers_around_features_are_followed_or_refused(tmp_path):
    stirred(PPO, VecFrameStack(vec_env("mask", **FORMS), 2)).save(tmp_path / "stack.zip")
    with pytest.raises(ValueError, match="features and a network's must be as they are"):
        agents.load(tmp_path / "stack.zip")
    model = stirred(PPO, envs := VecNormalize(vec_env("traffic", **FORMS)))
    model.save(tmp_path / "scaled.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        agents.load(tmp_path / "scaled.zip", env="traffic")
    envs.save(tmp_path / "scaled_vecnormalize.pkl")

    def act(shown, env):
        return model.predict(envs.normalize_obs(shown), deterministic=True)[0]

    agent = agents.load(tmp_path / "scaled.zip", env="traffic")
    assert_acts_as_in_its_environment(agent, "traffic", FORMS, act)


@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_the_command_trains_resumes_and_evaluates(kind, algo, urllc):
    size = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in SMALL[kind][1].items())
    line = f"train --env {kind} {size} --algo {algo} --action weights --observation features"
    quick = "--num-envs 4 --rollout 4 --validations 1 --validation-size 2 --references greedy"
    assert (answer := urllc(f"{line} {quick} --steps 160 --out run")).code == 0, answer.err
    before = agents.load("run/latest", env=kind).fingerprint()
    assert urllc("train --resume run --steps 320").code == 0
    assert agents.load("run/latest", env=kind).fingerprint() != before
    line = f"evaluate --env {kind} {size} --methods agent:run --instances 2 --json"
    row = urllc(line).rows[0]
    assert (row["failures"], row["overclaims"]) == (0, 0)
    assert row.get("mean_served", 1) >= 1 > row.get("miss_rate", 0)
    assert "only takes the size that it was trained on" in urllc(line, "--num-users", 5).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--algo sac", "needs numbers for actions"),
        ("--action power", "unknown action for env 'mask'"),
        ("--env sequential --observation features", "unknown observation for env 'sequential'"),
        ("--action weights --policy equivariant", "needs policy 'mlp'"),
        ("--env traffic --action weights --algo playout", "algo 'ppo', 'a2c' or 'sac'"),
        ("--env network --algo ppo", "needs another action or observation"),
        ("--env network --algo rloo", "needs env 'mask'"),
        ("--env network --action weights --scenario curriculum-network", "takes one size"),
        ("--action weights --scenario curriculum", "takes one size"),
    ],
)
def test_what_a_stock_run_cannot_take_is_refused(urllc, tmp_path, flags, cause):
    answer = urllc(f"train {flags} --out run")
    assert (answer.code, cause in answer.err, (tmp_path / "run").exists()) == (1, True, False)


def test_sac_resumes_with_all_its_optimizers():
    config = agents.TrainConfig(algo="sac", **FORMS).completed(6)
    task = {"config": config, "setting": Setting(), "source": urllc_env.make_scenario(num_users=6)}
    first, second = (StockLearner(Task(**task, seed=seed)) for seed in (0, 1))
    first.model.learn(120)
    state = first.state()
    second.restore(state)
    assert {path.split("/")[0] for path in state} >= {"actor", "critic", "entropy", "temperature"}
    assert all((value == state[path]).all() for path, value in second.state().items())
    assert second.state().keys() == state.keys()


def test_stock_ppo_learns_to_watch_deadlines(tmp_path):
    envs = agents.make_vec_env("URLLC-Traffic-v1", 32, reward=urllc_env.minus_misses, **FORMS)
    options = {"n_steps": 64, "batch_size": 512, "learning_rate": 2e-3, "gamma": 0.8}
    PPO("MlpPolicy", envs, seed=0, **options).learn(30_000).save(tmp_path / "a.zip")
    source = urllc_env.EpisodeSource(urllc_env.make_scenario(), urllc_env.Traffic())
    agent = agents.load(tmp_path / "a.zip", env="traffic")
    assert urllc_env.evaluate_traffic({"": agent}, source, 40)[0].miss_rate < 0.085
