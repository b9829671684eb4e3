"""`urllc tune`, its file, and the rules that it makes."""

import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import problems_of

import baselines
from baselines.registry import CONTROLS, TUNABLE, method_names
from baselines.tuning.files import TunedFile
from baselines.tuning.parameters import parameters_of, values_of
from baselines.tuning.search import search
from urllc_cli.experiments.traffic import OverTime
from urllc_env import EpisodeSource, Traffic, error_probability, evaluate_traffic, make_scenario

TRAFFIC = "--env traffic --episode-length 20 --episodes 6 --workers 1"
OWN = """
import baselines

class Strong:
    tunable = {"least": baselines.Parameter(1.0, log=True)}

    def __init__(self, least=2000.0):
        self.least = least

    def __call__(self, problem):
        return (problem.snr == problem.snr.max()) & (problem.snr > self.least)
"""


def write(name="max-weight", env="traffic", **parameters):
    values = values_of(baselines.make(name, env=env)) | parameters
    TunedFile(Path("t.toml"), name, env, values, {"num_users": 8, "name": "hotspot"}).write({})


def test_the_search_finds_a_noisy_minimum_within_its_budget_and_limits():
    calls = []

    def losses(candidates, seed):
        calls.extend(candidates)
        noise = np.random.default_rng(seed).normal()  # shared, as a validation set's is
        return [(c["a"] - 3) ** 2 + np.log(c["b"] / 50) ** 2 + c["c"] + noise for c in candidates]

    parameters = {
        "a": baselines.Parameter(1),
        "b": baselines.Parameter(1, log=True),
        "c": baselines.Parameter(1, 0, 5),
    }
    found = search(parameters, {"a": 0, "b": 1, "c": 2}, losses, 400)
    assert found.values == pytest.approx({"a": 3, "b": 50, "c": 0}, rel=0.1, abs=0.05)
    assert len(calls) <= 400
    assert min(call["c"] for call in calls) == 0


def test_a_users_own_rule_is_tuned_and_named_by_its_file(urllc):
    Path("own_rule.py").write_text(OWN)
    assert urllc("tune --methods own_rule:Strong --budget 80 --instances 20 --workers 1").code == 0
    line = "evaluate --methods own_rule:Strong,own_rule:Strong:tuned.toml --instances 30 --json"
    before, after = (answer := urllc(line)).rows
    assert (before["mean_served"], after["mean_served"]) == (0, 1)
    assert "another setting" not in answer.err
    assert "another setting: snr_db 10.0, not 20.0" in urllc(line, "--snr-db", 20).err
    exec(OWN, names := {})
    assert baselines.load_tuned(names["Strong"], "tuned.toml").least < 100


def test_a_sweep_holds_a_tuned_file_against_its_points_and_no_other_setting(urllc):
    write()
    Path("three.toml").write_text("num_users = 3")
    line = f"sweep {TRAFFIC} --methods max-weight:t.toml --scenario three.toml"
    answer = urllc(line, "--grid", "num_users=4,8")
    assert answer.code == 0
    assert re.findall(r"another setting: .*num_users 8, not (\d+)", answer.err) == ["4"]


def test_the_file_is_the_same_on_any_workers_and_test_episodes_are_not_used(urllc, monkeypatch):
    line = f"tune {TRAFFIC} --methods max-weight --budget 40 --deadline 3"
    assert urllc(f"{line} --workers 2 --out two.toml").code == 0
    splits, losses = set(), OverTime.losses
    monkeypatch.setattr(
        OverTime, "losses", lambda self, *a: splits.add(self.split) or losses(self, *a)
    )
    assert urllc(f"{line} --out one.toml").code == 0
    one, two = (tomllib.loads(Path(f"{name}.toml").read_text()) for name in ("one", "two"))
    assert one == two
    assert splits == {"validation"}
    assert (one["format_version"], one["rule"], one["setting"]["deadline"]) == (1, "max-weight", 3)
    assert (
        one["parameters"].keys()
        == parameters_of(baselines.make("max-weight", env="traffic")).keys()
    )


@pytest.mark.parametrize(
    "line",
    [
        "--env band --methods lookahead --num-users 8 --num-blocks 2",
        "--env network --methods reuse --num-stations 2 --episode-length 10",
        "--methods backoff --csi-error-db=-20 --channels h.npy",
    ],
)
def test_it_tunes_on_other_environments_and_on_files(urllc, channels, line):
    assert (answer := urllc(f"tune {line} --budget 20 --instances 2 --workers 1")).code == 0, (
        answer.err
    )
    name = line.split("--methods ")[1].split()[0]
    answer = urllc(f"evaluate {line.replace(name, name + ':tuned.toml')} --instances 2 --json")
    assert not answer.rows[0]["failures"]
    assert "another setting" not in answer.err


def test_python_names_a_tuned_rule_and_warns_once_of_another_setting(urllc):
    write(urgency=3.0)
    rule = pickle.loads(pickle.dumps(baselines.make("max-weight:t.toml", env="traffic")))
    assert rule.urgency == 3
    source = EpisodeSource(make_scenario(num_users=5), Traffic(episode_length=30))
    with pytest.warns(UserWarning, match="another setting.*num_users 8, not 5") as said:
        evaluate_traffic({"tuned": rule}, source, 2)
    assert len(said) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            'rule = "max-weight"',
            'rule = "utility"',
            "holds parameters of utility, not of max-weight",
        ),
        ("urgency", "urgancy", "Did you mean 'urgency'"),
        ("urgency = 3.0", "urgency = nan", "urgency must be"),
        ("urgency = 3.0", 'urgency = "3"', "urgency must be a number"),
        ("format_version = 1", "format_version = 2", "version"),
        ("format_version = 1", 'format_version = "1"', "whole number"),
        ("[parameters]", "[parameters", "t.toml"),
    ],
)
def test_a_wrong_file_gets_one_clear_line(urllc, old, new, words):
    write(urgency=3.0)
    Path("t.toml").write_text(Path("t.toml").read_text().replace(old, new))
    answer = urllc(f"evaluate {TRAFFIC} --methods max-weight:t.toml")
    assert answer.code != 0
    assert words in answer.err
    assert len(answer.err.splitlines()) == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--methods greedy", "declares no parameters"),
        ("--env traffic --methods max-weight,edf", "one rule"),
        ("--env traffic --methods max-weight --budget 3", "budget"),
        ("--env traffic --methods max-weight --out t.json", ".toml"),
    ],
)
def test_what_cannot_be_tuned_is_refused(urllc, line, words):
    answer = urllc(f"tune {line}")
    assert answer.code != 0
    assert words in answer.err
    assert not list(Path().glob("t*.*"))


def test_a_shipped_rule_says_where_it_was_not_tuned(urllc):
    assert "urllc tune" in urllc(f"evaluate {TRAFFIC} --methods max-weight,agent --deadline 9").err


def test_the_list_of_tunable_rules_is_whole():
    envs = ("mask", "traffic", "band", "network")
    rules = {
        name: baselines.make(name, env=env)
        for env in envs
        for name in method_names(env)
        if name not in CONTROLS
    }
    assert {name for name, rule in rules.items() if parameters_of(rule)} == set(TUNABLE)


def test_parameters_that_are_not_given_stay_as_shipped():
    assert baselines.make_band("band-search", rise=0.1).hardness == 1.5
    rule = baselines.make_traffic("max-weight", urgency=2)
    assert (rule.urgency, rule.backlog_power, rule.slots_power) == (2, 0.0625, 0)


@pytest.mark.parametrize(
    "path", sorted(Path(baselines.__file__).parent.glob("tuning/shipped/*")), ids=lambda p: p.stem
)
def test_each_shipped_file_is_what_its_name_makes(path):
    file = TunedFile.read(path)
    rule = baselines.make(file.rule, env=file.env)
    assert values_of(rule.under("beams") if "beams" in path.stem else rule) == file.parameters


@pytest.mark.parametrize(
    "line", ["", "--env traffic --episode-length 10", "--env band --num-users 8 --num-blocks 2"]
)
def test_a_table_with_an_agent_shows_its_controls(urllc, line):
    table = urllc(f"evaluate {line} --methods agent --instances 2").out
    assert "control-constant" in table
    assert "control-rule" in table


def test_backoff_nears_robust_and_keeps_the_promise():
    problems = problems_of("hotspot", 120, csi_error_db=-20)
    counts = dict.fromkeys(("backoff", "robust"), 0)
    for problem in problems:
        for name in counts:
            schedule = baselines.make(name)(problem)
            assert (
                error_probability(problem, schedule.beamformers)[schedule.mask] <= 1.0001e-6
            ).all()
            counts[name] += schedule.count
    assert counts["backoff"] > 0.93 * counts["robust"] > 0


def test_splitting_tunes_where_counting_sees_no_loss(urllc, monkeypatch):
    monkeypatch.setattr("urllc_env.evaluation.split_jobs._PILOT_SIZE", 8000)
    line = "tune --env network --methods edf --num-stations 2 --num-users 5 --arrival-rate 0.5"
    line += " --episode-length 30 --episodes 4 --budget 36 --workers 1"
    assert "--estimator splitting" in urllc(line).err
    assert urllc(f"{line} --estimator splitting").code == 0
    record = tomllib.loads(Path("tuned.toml").read_text())["tuning"]
    assert record["estimator"] == "splitting"
    assert 0 < record["after"] <= record["before"] < 1e-3
