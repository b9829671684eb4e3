import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from support import TINY_RUN, assert_serves, problems_of, random_problem, seeds

import agents
import baselines
from agents.loading import SHIPPED
from urllc_env import (
    EpisodeSource,
    Problem,
    Traffic,
    check,
    evaluate,
    evaluate_traffic,
    make_scenario,
)


@pytest.fixture(scope="module")
def shipped():
    return {"agent": agents.load(), "agent-raw": agents.load(raw=True)}


@pytest.mark.parametrize(
    ("scenario", "least", "least_raw"), [("hotspot", 0.99, 0.9), ("dense", 0.98, 0.86)]
)
def test_shipped_agents_are_near_the_optimum(shipped, scenario, least, least_raw):
    methods = shipped | {"greedy": baselines.make("greedy")}
    problems = problems_of(scenario, 300)
    agent, raw, greedy = evaluate(methods, problems, reference=baselines.make("optimal"))
    assert agent.share_of_optimum > max(least, greedy.share_of_optimum)
    assert raw.share_of_optimum > least_raw


def test_the_shipped_traffic_agent_beats_max_weight():
    methods = {"agent": agents.load_traffic(), "max-weight": baselines.make_traffic("max-weight")}
    agent, _ = evaluate_traffic(methods, EpisodeSource(make_scenario(), Traffic()), 80)
    lead, half_width = agent.differences["max-weight"]
    assert lead + half_width < 0


@settings(max_examples=40)
@given(seed=seeds)
def test_agents_serve_whom_they_claim_at_any_size(shipped, seed):
    problem = random_problem(seed, most_users=20)
    for agent in shipped.values():
        schedule = agent(problem)
        assert_serves(problem, schedule.mask, schedule.beamformers)
    chosen = shipped["agent"](problem).mask
    for user in np.flatnonzero(~chosen):
        assert not check(problem, chosen | (np.arange(problem.num_users) == user)).feasible


def decide(agent, env):
    made = gym.make(f"URLLC-{env.title()}-v0", **{"arrival_rate": 1} if env == "traffic" else {})
    made.reset(seed=0)
    if env == "traffic":
        return agent.select(made.unwrapped.traffic_state()).tolist()
    return agent(made.unwrapped.problem).mask.tolist()


@pytest.mark.parametrize("env", ["mask", "traffic", "band"])
def test_agents_decide_alike_when_pickled_and_in_double_precision(env):
    agent = agents.load(env=env)
    usual = decide(agent, env)
    assert np.any(usual)
    assert decide(pickle.loads(pickle.dumps(agent)), env) == usual
    torch.set_default_dtype(torch.float64)
    try:
        assert decide(agents.load(env=env), env) == decide(agent, env) == usual
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


def test_batched_decisions_equal_single_ones(shipped):
    nobody = Problem(np.zeros((3, 2)), 1, 1)
    problems = [*problems_of("hotspot", 9), nobody, *problems_of("mixed", 9), random_problem(0)]
    for agent in shipped.values():
        singly = [agent(problem).mask.tolist() for problem in problems]
        assert [schedule.mask.tolist() for schedule in agent.batch(problems)] == singly


def test_a_users_own_zip_decides_as_its_policy_does(tmp_path):
    env = gym.make("URLLC-Mask-v0", checker="duality")
    model = PPO("MultiInputPolicy", env, seed=0)
    model.save(tmp_path / "own.zip")
    agent = agents.load(tmp_path / "own.zip", raw=True)
    for seed in range(10):
        action, _ = model.predict(env.reset(seed=seed)[0], deterministic=True)
        assert agent(env.unwrapped.problem).count == env.step(action)[1]


def test_a_users_own_sequential_zip_decides_as_its_policy_does(tmp_path):
    env = gym.make("URLLC-Sequential-v0", checker="duality").unwrapped
    model = MaskablePPO(agents.MaskableEquivariantPolicy, env, seed=0)
    model.save(tmp_path / "own.zip")
    observation, done = env.reset(seed=0)[0], False
    while not done:
        action, _ = model.predict(observation, deterministic=True, action_masks=env.action_masks())
        observation, _, done, _, info = env.step(action)
    assert agents.load(tmp_path / "own.zip")(env.problem).mask.tolist() == info["served"].tolist()


def test_a_zip_is_never_opened_unless_named(tmp_path):
    (tmp_path / "model.zip").write_bytes(b"PK")
    with pytest.raises(ValueError, match="no agent at"):
        agents.load(tmp_path)
    with pytest.raises(ValueError, match="truncated"):
        agents.load(tmp_path / "model.zip")


def test_damaged_and_newer_agents_are_refused(tmp_path):
    folder = shutil.copytree(SHIPPED / "agent", tmp_path / "agent")
    (weights,) = folder.glob("*.safetensors")
    weights.write_bytes(weights.read_bytes()[:-1] + b"?")
    with pytest.raises(ValueError, match="damaged"):
        agents.load(folder)
    manifest = json.loads((folder / "agent.json").read_text())
    (folder / "agent.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(ValueError, match="Upgrade"):
        agents.load(folder)


def test_an_agent_of_the_wrong_kind_is_named():
    with pytest.raises(ValueError, match="traffic agent"):
        agents.load(SHIPPED / "traffic")
    with pytest.raises(ValueError, match="one-slot agent"):
        agents.load_traffic(SHIPPED / "agent")
    with pytest.raises(ValueError, match="only a mask agent"):
        agents.load(SHIPPED / "agent", raw=True)


@pytest.mark.parametrize("snr_db", [5, 22, 33, 50])
def test_the_raw_agent_holds_at_real_snrs(shipped, snr_db):
    problems = problems_of("dense", 60, snr_db=snr_db)
    raw = sum(schedule.count for schedule in shipped["agent-raw"].batch(problems))
    assert raw > 0.85 * sum(baselines.make("beam")(problem).count for problem in problems)


def test_an_agent_warns_far_outside_what_it_was_trained_on(urllc, recwarn):
    agent = agents.load(agents.train("run", agents.TrainConfig(**TINY_RUN)))
    agent.batch(problems_of("dense", 50, snr_db=12))
    assert not recwarn
    with pytest.warns(UserWarning, match="SNRs far outside"):
        agent.batch(problems_of("hotspot", 1, snr_db=35))
    with pytest.warns(UserWarning, match="SINR targets far outside"):
        agent.batch(problems_of("hotspot", 1, bits=32))
