import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import problems_of
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents import TrainConfig
from agents.saved import read_manifest, read_tensors
from agents.training.run_folder import RunFolder
from urllc_env import held_out_problems, make_scenario

TINY = {"steps": 256, "width": 8, "validations": 2, "validation_size": 4, "references": "greedy"}
TINY_FLAGS = "--width 8 --validations 2 --validation-size 4 --references greedy"


def curve(run, method, tag):
    events = EventAccumulator(str(run / "tensorboard" / method)).Reload()
    return [(point.step, point.value) for point in events.Scalars(tag)]


def optimizer_steps(run):
    state = read_tensors(run / "latest", read_manifest(run / "latest")["files"]["learner"])
    return max(int(value) for name, value in state.items() if name.endswith("/step"))


@pytest.mark.parametrize(
    ("options", "judged", "least"),
    [
        ({"steps": 16_384, "num_envs": 256, "batch_size": 128}, "agent-raw", 0.6),
        ({"steps": 4096, "algo": "rloo", "num_envs": 32}, "agent-raw", 0.7),
        ({"steps": 4096, "env": "sequential", "batch_size": 128}, "agent", 0.97),
    ],
    ids=["ppo", "rloo", "sequential"],
)
def test_a_short_run_beats_the_untrained_policy(tmp_path, options, judged, least):
    config = TrainConfig(
        width=16, learning_rate=3e-3, validations=1, references="optimal", **options
    )
    run = agents.train(tmp_path, config)
    (_, untrained), *_, (_, trained) = curve(run, judged, "validation/share_of_optimum")
    assert trained > max(untrained + 0.02, least)


@pytest.mark.parametrize("options", [{"algo": "ppo", "rollout": 8}, {"algo": "playout"}], ids=str)
def test_a_short_traffic_run_misses_fewer_packets(tmp_path, options):
    config = TrainConfig(
        env="traffic",
        steps=8192,
        num_envs=64,
        width=16,
        rounds=1,
        learning_rate=3e-3,
        batch_size=128,
        validations=1,
        validation_size=30,
        references="edf",
        **options,
    )
    run = agents.train(tmp_path, config, episode_length=50)
    (_, untrained), *_, (_, trained) = curve(run, "agent", "validation/miss_rate")
    assert trained < 0.8 * untrained
    assert curve(run, "edf", "validation/miss_rate")[0][1] > 0


def test_tensorboard_has_reference_lines_on_the_agents_chart(tmp_path):
    run = agents.train(tmp_path, TrainConfig(**TINY | {"references": None}))
    steps = [step for step, _ in curve(run, "agent", "validation/share_of_optimum")]
    assert curve(run, "exhaustive", "validation/share_of_optimum") == [(s, 1.0) for s in steps]
    assert [step for step, _ in curve(run, "sca-tuned", "validation/users_served")] == steps
    assert curve(run, "agent", "check/sca_agreement") == [(step, 1.0) for step in steps]
    assert all(0 <= value <= 1 for _, value in curve(run, "agent", "rollout/feasible_share"))


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "a2c"},
        {"algo": "a2c", "env": "sequential"},
        {"policy": "mlp"},
        {"policy": "mlp", "env": "sequential"},
        {"checker": "sca", "infeasible": "repair", "steps": 64},
    ],
    ids=str,
)
def test_the_saved_agent_scores_what_validation_saw(tmp_path, options):
    run = agents.train(tmp_path, TrainConfig(**TINY | options))
    problems = list(held_out_problems(make_scenario(), 4, split="validation"))
    seen = RunFolder(run).standing("best").validation["agent"]["validation/users_served"]
    assert np.mean([agents.load(run)(problem).count for problem in problems]) == seen


def test_a_seed_gives_the_same_weights(tmp_path):
    def weights(name, seed):
        run = agents.train(tmp_path / name, TrainConfig(seed=seed, **TINY))
        return read_manifest(run / "latest")["files"]["weights"]

    assert weights("first", 1) == weights("again", 1) != weights("other", 2)


def test_an_mlp_agent_refuses_another_size(tmp_path):
    agent = agents.load(agents.train(tmp_path, TrainConfig(policy="mlp", **TINY)))
    with pytest.raises(ValueError, match="8 users and 4 antennas"):
        agent(problems_of("dense", 1)[0])


def test_a_run_is_recorded_and_never_overwritten(urllc, tmp_path):
    line = f"train --steps 128 --seed 3 {TINY_FLAGS} --out run"
    assert urllc(line).code == 0
    before = (tmp_path / "run/run.json").read_text()
    record = json.loads(before)
    assert record["commands"] == [f"urllc {line}"]
    assert (record["config"]["seed"], record["scenario"]["name"]) == (3, "hotspot")
    assert {"torch", "urllc-env"} <= set(record["versions"])
    assert "already holds a run" in urllc(line).err
    assert "give more with --steps" in urllc("train --resume run").err
    assert "keeps the run's settings" in urllc("train --resume run --seed 4").err
    assert (tmp_path / "run/run.json").read_text() == before


@pytest.mark.parametrize(("stop", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to one process")
def test_a_stopped_run_resumes_with_its_optimizer_and_one_curve(tmp_path, stop, code):
    run = RunFolder(tmp_path / "run")
    line = f"train --steps 100000 --num-envs 32 {TINY_FLAGS} --validations 400 --out {run.path}"
    with subprocess.Popen([sys.executable, "-m", "urllc_cli", *line.split()]) as process:
        while run.standing().steps < 500 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(getattr(signal, stop))
    assert process.returncode == code
    reached, updates = run.standing().steps, optimizer_steps(run.path)
    agents.resume(run.path, steps=reached + 256)
    assert run.standing().steps == reached + 256
    assert optimizer_steps(run.path) == updates + 4 * 2
    for tag in ("validation/users_served", "rollout/users_served"):
        steps = [step for step, _ in curve(run.path, "agent", tag)]
        assert steps == sorted(set(steps))
        assert steps[0] < reached < steps[-1]


def test_seeds_side_by_side_report_their_spread(urllc, tmp_path):
    answer = urllc(f"train --steps 128 {TINY_FLAGS} --seeds 1,2 --workers 2 --out runs")
    assert "standard deviation" in answer.out
    for seed in (1, 2):
        run = RunFolder(tmp_path / f"runs/seed-{seed}")
        assert (run.read()["config"]["seed"], run.standing().steps) == (seed, 128)


def test_training_on_a_file_keeps_off_its_test_samples(urllc, channels, tmp_path):
    assert urllc(f"train --channels h.npy --steps 64 {TINY_FLAGS} --out run").code == 0
    model = RunFolder(tmp_path / "run").read()["scenario"]["channel_model"]
    assert (model["split"], model["shape"]) == ("train", [14, 8, 4])
    np.save(tmp_path / "h.npy", 2 * channels)
    assert "have changed" in urllc("train --resume run --steps 128").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--algo pop", "Did you mean 'ppo'"),
        ("--device cuda:99", "cannot be used"),
        ("--steps 0", "steps must be"),
        ("--seeds 1,x", "seed must be"),
        ("--fairness 2", "need env 'traffic'"),
        ("--arrival-rate 0.2", "needs env 'traffic'"),
        ("--env traffic --algo ppo --scenario ultra-dense", "lists all servable sets"),
    ],
)
def test_bad_settings_leave_no_folder(urllc, tmp_path, flags, cause):
    answer = urllc(f"train --out run {flags}")
    assert (answer.code, cause in answer.err) == (1, True)
    assert not (tmp_path / "run").exists()
