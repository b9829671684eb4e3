import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import TINY_RUN, complex_normal

import agents
from agents import TrainConfig
from agents.training.run_folder import RunFolder
from urllc_env import make_scenario


def tiny(**changes):
    return TrainConfig(**TINY_RUN | changes)


def record(run="run"):
    return RunFolder(Path(run)).read()


@pytest.fixture
def gains(urllc):
    array = complex_normal(np.random.default_rng(0), 100, 4, 2)
    np.save("old.npy", array)
    return array


def test_a_moved_file_leaves_the_other_settings_in_place(gains):
    config = tiny(env="traffic", algo="ppo", references="edf")
    agents.train("run", config, channels="old.npy", arrival_rate=0.9, deadline=2, snr_db=15)
    Path("old.npy").rename("new.npy")
    with pytest.raises(ValueError, match="name its place with --channels"):
        agents.resume("run", steps=128)
    with pytest.raises(ValueError, match="another deadline"):
        agents.resume("run", steps=128, channels="new.npy", deadline=4)
    agents.resume("run", steps=128, channels="new.npy")
    kept = {"channels": "new.npy", "arrival_rate": 0.9, "deadline": 2, "snr_db": 15}
    assert record()["setting"]["options"] == kept


def test_a_run_goes_on_from_another_working_folder(gains, monkeypatch, tmp_path):
    Path("cell.toml").write_text("snr_db = 15")
    agents.train("run", tiny(), "cell.toml", channels="old.npy")
    Path("other").mkdir()
    monkeypatch.chdir("other")
    np.save("old.npy", 2 * gains)
    agents.resume(tmp_path / "run", steps=128)
    assert RunFolder(tmp_path / "run").standing().steps == 128


@pytest.mark.parametrize(
    "flags", ["--seed 0", "--scenario hotspot", "--checker sca", "--snr-db 3", "--out x"]
)
def test_a_flag_against_the_run_is_refused_even_at_its_default(urllc, flags):
    agents.train("run", tiny(seed=5, checker="duality"), "dense")
    assert "keeps the run's settings" in urllc(f"train --resume run --steps 128 {flags}").err
    assert urllc("train --resume run --steps 128 --seed 5 --scenario dense").code == 0
    assert record()["config"]["checker"] == "duality"


def test_a_scenario_object_is_split_and_must_be_given_again(gains):
    scenario = make_scenario(channels=gains)
    agents.train("run", tiny(), scenario, snr_db=15)
    assert record()["scenario"]["channel_model"]["shape"] == [70, 4, 2]
    with pytest.raises(ValueError, match="pass scenario"):
        agents.resume("run", steps=128)
    agents.resume("run", steps=128, scenario=scenario)
    assert record()["scenario"]["snr_db"] == 15


def test_a_run_of_version_1_keeps_its_split(urllc):
    np.save("h.npy", complex_normal(np.random.default_rng(0), 5, 40, 2))
    agents.train("run", tiny(), channels="h.npy", num_users=4, split_rule=1)
    old = record() | {"format_version": 1}
    del old["working_folder"], old["setting"]["objects"], old["setting"]["options"]["split_rule"]
    Path("run/run.json").write_text(json.dumps(old))
    shutil.move("run", "runs/run")
    assert "split rule 1" in urllc("train --resume runs/run --steps 128").err
    assert record("runs/run")["scenario"]["channel_model"]["shape"] == [5, 28, 2]


@pytest.mark.parametrize("env", ["mask", "sequential", "traffic"])
def test_a_users_reward_is_what_trains(urllc, env):
    paid = []

    def reward(outcome):
        paid.append(len(outcome.feasible))
        return -outcome.power_share

    agents.train("run", tiny(env=env), reward=reward)
    assert sum(paid) == 64
    with pytest.raises(ValueError, match="pass reward"):
        agents.resume("run", steps=128)
    agents.resume("run", steps=128, reward=reward)
    assert sum(paid) == 128


@pytest.mark.parametrize("changes", [{"boldness": 1}, {"env": "traffic", "algo": "playout"}])
def test_a_reward_that_would_not_count_is_refused(urllc, changes):
    with pytest.raises(ValueError, match="reward"):
        agents.train("run", tiny(**changes), reward=lambda outcome: outcome.feasible)


@pytest.mark.parametrize(
    ("changes", "idle"),
    [({"algo": "a2c", "epochs": 3}, "epochs"), ({"policy": "mlp"}, "width")],
)
def test_an_idle_training_setting_draws_a_warning(urllc, changes, idle):
    with pytest.warns(UserWarning, match=f"{idle} has no effect"):
        agents.train("run", tiny(**changes))


def test_the_default_policy_trains_at_100_users_on_the_sca_check(urllc):
    agents.train("run", tiny(), num_users=100)
    assert record()["config"]["checker"] == "sca"
    assert RunFolder(Path("run")).standing().steps == 64
