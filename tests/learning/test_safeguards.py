"""What a run refuses, what it leaves behind when it fails, and when an agent warns."""

import json
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import TINY_RUN

import agents
import urllc_env
from agents import TrainConfig, saved
from agents.loading import SHIPPED, find_scorer
from agents.stations.scheduler import NetworkAgent
from agents.stations.training_range import NetworkRange
from agents.training.run_folder import RunFolder

NETWORK = {"num_stations": 2, "num_users": 4, "num_blocks": 1, "episode_length": 6}


def tiny(**changes):
    return TrainConfig(**TINY_RUN | {"references": ""} | changes)


def first_state(**settings):
    env = urllc_env.parallel_env(**settings)
    env.reset(seed=0)
    return env.network_state()


def warnings_of(agent, **settings):
    state = first_state(**settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        agent.select(state)
    return " ".join(str(warning.message) for warning in caught)


def rewrite(checkpoint, role, change):
    """Store `change` of a checkpoint's tensors, as an earlier release might have."""
    manifest = saved.read_manifest(checkpoint)
    tensors = change(saved.read_tensors(checkpoint, manifest["files"][role]))
    manifest["files"][role] = saved._write_tensors(checkpoint, role, tensors)
    (checkpoint / "agent.json").write_text(json.dumps(manifest))


@pytest.fixture(autouse=True)
def _in_empty_folder(urllc):
    pass


def test_a_central_critic_on_one_step_keeps_finite_weights():
    config = tiny(env="network", algo="central-critic", rollout=1, num_envs=1, steps=4)
    with pytest.warns(UserWarning, match="nothing to learn from"):
        agents.train("run", config, **NETWORK)
    assert all(np.isfinite(array).all() for array in find_scorer("run/latest").arrays())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"algo": "a2c", "num_envs": 1, "rollout": 1}, "num_envs or rollout"),
        ({"algo": "ppo", "num_envs": 1, "rollout": 1}, "num_envs or rollout"),
        ({"env": "sequential", "batch_size": 31}, "minibatch of one"),
    ],
)
def test_a_batch_with_no_variance_is_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        agents.train("run", tiny(**changes))


@pytest.mark.parametrize("algo", ["ppo", "rloo"])
@pytest.mark.parametrize("torch_checks", [True, False])
def test_a_run_that_diverges_saves_nothing_and_frees_its_folder(algo, torch_checks, monkeypatch):
    monkeypatch.setattr("torch.distributions.Distribution._validate_args", torch_checks)
    rollout = {"rollout": 1} if algo == "rloo" else {}
    with pytest.raises(ValueError, match=r"diverged.*learning_rate"):
        agents.train("runs/run", tiny(algo=algo, learning_rate=1e30, **rollout))
    assert not Path("runs").exists()


def test_a_failure_keeps_the_training_that_was_saved():
    calls = []

    def reward(outcome):
        calls.append(1)
        return outcome.served.sum(axis=1) * (np.nan if len(calls) > 4 else 1)

    with pytest.raises(ValueError, match="reward must be finite"):
        agents.train("run", tiny(env="network", validations=2), reward=reward, **NETWORK)
    assert RunFolder(Path("run")).standing().steps == 32
    agents.load("run/latest", env="network")


def test_weights_that_are_not_finite_are_neither_saved_nor_loaded_nor_scored():
    scorer = find_scorer(SHIPPED / "network-v1")
    scorer.module.hidden.data[0, 0] = torch.inf
    with pytest.raises(ValueError, match="not finite, first in hidden"):
        saved.save_agent(Path("agent"), scorer, {})
    assert not Path("agent").exists()
    with pytest.raises(ValueError, match="not finite"):
        NetworkAgent(scorer)
    folder = shutil.copytree(SHIPPED / "network-v1", Path("agent"))
    rewrite(folder, "weights", lambda tensors: tensors | {"shifts": torch.nan * tensors["shifts"]})
    with pytest.raises(ValueError, match="not finite, first in shifts"):
        agents.load(folder, env="network")


def test_a_failed_start_leaves_a_given_folder_empty():
    def reward(outcome):
        raise KeyError("typo")

    Path("run").mkdir()
    with pytest.raises(KeyError):
        agents.train("run", tiny(), reward=reward)
    assert not list(Path("run").iterdir())
    agents.train("run", tiny())


def test_seeds_that_all_fail_free_their_folder(urllc):
    line = "train --steps 64 --width 8 --validation-size 2 --references greedy --validations 1"
    line += " --seeds 1,2 --workers 1 --out run"
    assert "diverged" in urllc(f"{line} --learning-rate 1e30").err
    assert not Path("run").exists()


def test_an_input_where_the_run_writes_is_refused(channels):
    agents.train("run", tiny(), channels="h.npy")
    Path("h.npy").rename("run/latest/h.npy")
    with pytest.raises(ValueError, match="is an input"):
        agents.resume("run", steps=128, channels="run/latest/h.npy")
    assert np.array_equal(np.load("run/latest/h.npy"), channels)


@pytest.mark.parametrize(
    "flags",
    [
        "--width 100000000000 --env network",
        "--width 90000000 --env network",
        "--width 1000000",
        "--width 1000000 --env band",
        "--rounds 100000000",
        "--rollout 1000000 --num-envs 1000000",
        "--rollout 1000000000000 --env network",
        "--num-envs 1000000000000",
        "--validation-size 1000000000 --env traffic",
        "--batch-size 100000000000 --algo sac --action weights",
        "--threads 1000000",
        "--learning-rate 1e39",
        "--epochs 1000000000",
        "--warm-up 100000000000 --env network",
        "--pool 1000000000 --scenario factory",
        f"--steps {10**400}",
    ],
    ids=lambda flags: flags[:40],
)
def test_a_huge_setting_is_refused_by_name(urllc, flags, monkeypatch):
    monkeypatch.setattr("agents.training.limits.machine_memory", lambda: 16 << 30)
    answer = urllc(f"train {flags} --out run")
    name = flags.split()[0].removeprefix("--").replace("-", "_")
    assert (answer.code, name in answer.err, Path("run").exists()) == (1, True, False), answer.err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"snr_db": 60}, "SNRs"),
        ({"bits": 2000}, "SINR targets"),
        ({"num_stations": 2, "num_users": 100}, "more users"),
        ({"num_antennas": 16}, "antennas"),
        ({"num_blocks": 20}, "blocks"),
        ({"deadline": 8}, "deadlines"),
        ({"csi_error_db": -2}, "estimation errors"),
        ({"feedback_delay": 1}, "feedback delay"),
        ({"scenario": "nr-factory"}, "feedback delay"),
        ({"scenario": "nr-factory", "feedback_delay": 0}, "pilot period"),
    ],
    ids=str,
)
def test_the_earlier_network_agent_warns_far_outside_its_range(settings, words):
    agent = agents.load("network-v1", env="network")
    assert not warnings_of(agent)
    assert words in warnings_of(agent, **settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"snr_db": 60}, "SNRs"), ({"num_antennas": 32}, "antennas"), ({"deadline": 60}, "deadlines")],
    ids=str,
)
def test_the_shipped_network_agent_knows_frames_and_warns_far_outside_its_range(settings, words):
    agent = agents.load(env="network")
    assert not warnings_of(agent)
    assert not warnings_of(agent, scenario="nr-factory")
    assert words in warnings_of(agent, **settings)


def test_a_range_holds_the_estimates_that_have_aged_between_pilots():
    source = urllc_env.make_network(**NETWORK, speed=8.0, pilot_period=4, csi_error_db=-30)
    trained = NetworkRange.of([source], drops=8)
    departures = []

    class Watcher:
        def select(self, state):
            departures.extend(trained.departures(state))
            return np.zeros(state.interference.shape)

    urllc_env.evaluate_traffic({"": Watcher()}, source, 4, strict=[""], warm_up=0)
    low, high = trained.spans["csi_error_db"]
    assert (departures, high > low + 10) == ([], True)


def test_a_network_run_records_its_range_and_an_older_one_gets_it_from_its_setting():
    agents.train("run", tiny(env="network"), **NETWORK)
    recorded = find_scorer("run").network_range
    manifest = saved.read_manifest(Path("run/best"))
    del manifest["training"]["familiar_networks"]
    Path("run/best/agent.json").write_text(json.dumps(manifest))
    assert find_scorer("run").network_range == recorded
    agent = agents.load("run", env="network")
    assert not warnings_of(agent, **NETWORK)
    assert "cooperation" in warnings_of(agent, **NETWORK, cooperation="beams")


@pytest.mark.filterwarnings("ignore:an agent meets")
def test_the_earlier_agent_sends_nothing_to_users_with_no_packet_ready():
    env = gym.make("URLLC-Network-v0", action="power", feedback_delay=2).unwrapped
    agent = agents.load("network-v1", env="network")
    env.reset(seed=0)
    held_back = 0
    for _ in range(6):
        state = env.network_state()
        shares = agent.select(state)[0]
        assert shares.any()
        assert not shares[:, state.ready[0] == 0].any()
        held_back += ((state.ready == 0) & (state.backlog > 0)).sum()
        env.step(shares.ravel())
    assert held_back > 20


def test_a_stock_policy_from_late_feedback_also_runs_without_and_says_so():
    config = tiny(env="network", action="power", algo="ppo")
    agents.train("run", config, **NETWORK, feedback_delay=1)
    agent = agents.load("run", env="network")
    assert not warnings_of(agent, **NETWORK, feedback_delay=1)
    assert "feedback delay" in warnings_of(agent, **NETWORK)


@pytest.mark.parametrize("changes", [{}, {"action": "power", "algo": "ppo"}], ids=str)
def test_a_users_own_stage_is_what_trains_and_cannot_join_later(changes):
    def arrivals(rng, slots, users):
        return np.zeros((slots, users), bool) | (np.arange(users) == 0)

    served = []

    def reward(outcome):
        served.append(outcome.served.copy())
        return -outcome.missed.sum(axis=1)

    config = tiny(env="network", **changes)
    agents.train("run", config, **NETWORK, arrivals=arrivals, reward=reward)
    agents.resume("run", steps=128, arrivals=arrivals, reward=reward)
    assert np.concatenate(served).any(axis=0).tolist() == [True] + [False] * 7
    agents.train("plain", config, **NETWORK)
    with pytest.raises(ValueError, match="another arrivals"):
        agents.resume("plain", steps=128, arrivals=arrivals)


def test_a_run_in_a_frame_keeps_the_timing_that_the_frame_derived():
    agents.train("run", tiny(env="network"), "nr-factory", num_devices=24, plan_only=True)
    with pytest.raises(ValueError, match="another feedback_delay"):
        agents.resume("run", feedback_delay=0)


def test_a_checkpoint_inside_a_policy_resumes_to_the_same_weights():
    def as_version_3(tensors):
        inside = {path.replace("/", "/features_extractor.", 1): v for path, v in tensors.items()}
        unused = ("action_net.bias", "features_extractor.critic.own.bias")
        return inside | {f"policy/{name}": torch.zeros(1) for name in unused}

    agents.train("new", tiny(env="network", algo="evolution"), **NETWORK, arrival_rate=0.9)
    rewrite(shutil.copytree("new", Path("old")) / "latest", "learner", as_version_3)
    before = saved.read_manifest(Path("new/latest"))["files"]
    new, old = (
        saved.read_manifest(agents.resume(run, steps=128) / "latest")["files"]
        for run in ("new", "old")
    )
    assert new == old != before
