import csv
import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from support import problems_of

import baselines
from urllc_cli.output import console

PLUGINS = """
import numpy as np

def best_alone(problem):
    return problem.snr == problem.snr.max()

def everyone(problem):
    return np.ones(problem.num_users)

def broken(problem):
    raise RuntimeError("no luck")
"""


def test_json_rows_match_the_api_and_say_how_to_repeat_them(urllc):
    optimal, greedy = urllc("evaluate --methods optimal,greedy --instances 50 --json").rows
    counts = [baselines.make("greedy")(problem).count for problem in problems_of("hotspot", 50)]
    assert greedy["mean_served"] == pytest.approx(np.mean(counts))
    assert greedy["share_of_optimum"] == pytest.approx(np.mean(counts) / optimal["mean_served"])
    assert (greedy["instances"], greedy["seed"], greedy["scenario"]["name"]) == (50, 0, "hotspot")
    assert min(greedy["ci95"], greedy["ms_per_instance"]) > 0
    assert greedy["versions"]["numpy"] == np.__version__


def test_an_agent_is_shown_beside_its_controls(urllc):
    lines = urllc("evaluate --methods agent --instances 5").out.splitlines()
    assert [line.split()[0] for line in lines[-6:]] == [
        "agent",
        "agent-raw",
        "strongest",
        "random",
        "control-constant",
        "control-rule",
    ]


@pytest.mark.parametrize("module", ["mine", "baselines.mine"])
def test_users_schedulers_go_through_the_verifier(urllc, tmp_path, module):
    file = tmp_path / f"{module.replace('.', '/')}.py"
    file.parent.mkdir(exist_ok=True)
    file.write_text(PLUGINS)
    methods = ",".join(f"{module}:{name}" for name in ("best_alone", "everyone", "broken"))
    answer = urllc(f"evaluate --instances 10 --json --methods {methods}")
    rows = map(json.loads, answer.out.splitlines())
    scores = [(row["mean_served"], row["overclaims"], row["failures"]) for row in rows]
    assert scores == [(1, 0, 0), (0, 10, 0)]
    assert answer.code == 1
    assert "RuntimeError: no luck" in answer.err


def test_names_stay_text_in_every_table(urllc, tmp_path):
    name = r"=1+1|[red]a_b&50%\x"
    outputs = [word for s in ("csv", "md", "tex", "jsonl") for word in ("--out", f"t.{s}")]
    answer = urllc("evaluate --instances 3 --methods", f"{name}=greedy", *outputs)
    assert name in answer.out
    text = {path.suffix: path.read_text() for path in tmp_path.glob("t.*")}
    assert next(csv.DictReader(text[".csv"].splitlines()))["method"] == f"'{name}"
    assert r"| =1+1\|\[red\]a\_b\&50%\\x |" in text[".md"]
    assert r"=1+1\textbar{}{[}red{]}a\_b\&50\%\textbackslash{}x &" in text[".tex"]
    assert json.loads(text[".jsonl"])["method"] == name


def test_a_table_survives_an_ascii_terminal():
    line = "-m urllc_cli evaluate --methods Süd=greedy --instances 2"
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"S\xfcd" in subprocess.check_output([sys.executable, *line.split()], env=narrow)


def test_a_file_is_evaluated_on_its_test_split(urllc, channels):
    (row,) = urllc("evaluate --channels h.npy --methods optimal --json").rows
    counts = [solved["count"] for solved in urllc("solve h.npy --json").rows]
    assert (row["instances"], row["mean_served"]) == (4, np.mean(counts[16:]))


def test_traffic_rows(urllc):
    rows = urllc("evaluate --env traffic --episodes 3 --episode-length 30 --json").rows
    assert {"agent", "max-weight", "edf"} <= {row["method"] for row in rows}
    assert len({row["packets"] for row in rows}) == 1
    for row in rows:
        assert 0 <= row["miss_rate"] <= row["worst_user_miss_rate"] <= 1
        assert 1 / 8 <= row["jain"] <= 1
        assert row["ci95"] >= 0
        assert 1 <= row["delay_p50"] <= row["delay_p99"] <= 4


def test_algorithm_1_runs_on_the_backlog_above_the_bound(urllc):
    line = "evaluate --env traffic --episodes 2 --episode-length 12 --methods sca,bound --json"
    algorithm, bound = urllc(line).rows
    assert bound["miss_rate"] <= algorithm["miss_rate"] < 0.5


@pytest.mark.parametrize("flags", ["--var channels", "--axes sample,user,antenna", "--conjugate"])
def test_a_drawn_file_keeps_its_record_when_its_own_form_is_stated(urllc, flags):
    urllc("draw --scenario mixed --pilot-snr-db 25 --instances 12 --out h.npz")
    line = "evaluate --channels h.npz --split all --instances 12 --methods greedy --json"
    plain, stated = urllc(line), urllc(f"{line} {flags}")
    assert stated.rows[0]["mean_served"] == plain.rows[0]["mean_served"]
    assert "path gains" not in stated.err
    assert "lose their recorded packets" in urllc(f"{line} --axes user,sample,antenna").err


def test_a_log_hears_of_progress(capsys, monkeypatch):
    heard = threading.Event()
    monkeypatch.setattr(console, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(console, "say", lambda line: (print(line), heard.set()))
    with console.progress_bars() as progress:
        progress.add_task("playing", total=9, completed=4)
        assert heard.wait(30)
    assert capsys.readouterr().out.startswith("playing: 4 of 9 after")
