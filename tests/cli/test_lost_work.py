"""No command writes over an input or another tuning, and a start that fails blocks nothing."""

import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import agents
from urllc_cli.commands import tune

BRIEF = "--env traffic --episode-length 10 --workers 1"
SURVEY = "device,north,south\npress,-61,-78\nlathe,-66,-70\nsaw,-85,-64\n"
READER = """
import numpy as np
{when}
def pick(problem):
    {later}
    return problem.snr == problem.snr.max()
"""
RULE = """
import baselines

class {name}:
    tunable = {{"least": baselines.Parameter(1.0, log=True)}}

    def __init__(self, least=1e-9):
        self.least = least

    def __call__(self, problem):
        return (problem.snr == problem.snr.max()) & (problem.snr > self.least)
"""
TUNE = "tune --budget 20 --instances 2 --workers 1 --methods"


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def refuses(urllc, line, words):
    before = contents()
    answer = urllc(line)
    assert answer.code == 1
    assert words in answer.err
    assert contents() == before


@pytest.fixture
def rules(urllc):
    for module, name in (("one", "First"), ("two", "Second"), ("twin", "First")):
        Path(f"{module}.py").write_text(RULE.format(name=name))


@pytest.mark.parametrize("link", [os.link, os.symlink], ids=["hard", "symbolic"])
@pytest.mark.parametrize(
    ("given", "output", "line"),
    [
        ("h.npy", "t.csv", "evaluate --channels h.npy --methods greedy --out t.csv"),
        ("s.toml", "t.md", "evaluate --scenario s.toml --methods greedy --out t.md"),
        ("one.py", "t.tex", "evaluate --methods one:First --out t.tex"),
        ("run/agent.json", "t.jsonl", "evaluate --methods agent:run --out t.jsonl"),
        ("h.npy", "t.npz", "solve h.npy --out t.npz"),
        ("s.toml", "t.png", "solve h.npy --scenario s.toml --plot t.png"),
        ("one.py", "t.csv", "solve h.npy --method one.py:First --out t.csv"),
        ("h.npy", "sweep.csv", "sweep --channels h.npy --grid snr_db=1,2 --out ."),
        ("s.toml", "loads.csv", "capacity --scenario s.toml --methods edf --out ."),
        ("s.toml", "panels.pdf", "reproduce --scenario s.toml --out ."),
        ("s.toml", "t.toml", "tune --scenario s.toml --methods one:First --out t.toml"),
    ],
)
def test_a_link_to_an_input_is_no_output(urllc, channels, rules, link, given, output, line):
    Path("s.toml").write_text("snr_db = 12\n")
    shutil.copytree(Path(agents.__file__).parent / "shipped/agent", "run")
    link(given, output)
    refuses(urllc, line, "would be overwritten")


def test_capacity_keeps_its_survey_under_another_spelling(urllc):
    Path("found").mkdir()
    Path("found/points.csv").write_text(SURVEY)
    line = "capacity --env network --channels found/../found/points.csv --out found"
    refuses(urllc, line, "is the input found/../found/points.csv")


@pytest.mark.parametrize("moment", ["when", "later"])
@pytest.mark.parametrize("line", ["evaluate --instances 2 --methods", "solve h.npy --method"])
def test_a_file_that_a_plug_in_reads_is_an_input(urllc, channels, line, moment):
    np.savetxt("weights.csv", [1.0])
    parts = {"when": "", "later": "", moment: "np.loadtxt('weights.csv')"}
    Path("mine.py").write_text(READER.format(**parts))
    refuses(urllc, f"{line} mine:pick --out weights.csv", "is an input")


def test_an_earlier_table_is_replaced(urllc):
    for instances in (2, 3):
        assert urllc(f"evaluate --methods greedy --instances {instances} --out t.md").code == 0
    assert "3 instances" in Path("t.md").read_text()


def test_a_tuning_is_replaced_only_by_its_own_rule(urllc, rules):
    assert urllc(f"{TUNE} one:First").code == 0
    refuses(urllc, f"{TUNE} two:Second", "holds the tuning of First")
    refuses(urllc, f"{TUNE} twin:First", "holds the tuning of one:First")
    refuses(urllc, f"{TUNE} one:First:tuned.toml", "is an input")
    answer = urllc(f"{TUNE} one.py:First --snr-db 20")
    assert "will be replaced" in answer.err
    assert tomllib.loads(Path("tuned.toml").read_text())["setting"]["snr_db"] == 20


def test_tune_keeps_a_file_that_is_no_tuning(urllc, rules):
    Path("tuned.toml").write_text("snr_db = 12\n")
    refuses(urllc, f"{TUNE} one:First", "is no tuned rule")


def test_two_tunings_that_run_at_once_are_both_kept(urllc, rules, monkeypatch):
    urllc(f"{TUNE} two:Second --out other.toml")
    search = tune.search

    def overtaken(*arguments):
        shutil.copy("other.toml", "tuned.toml")
        return search(*arguments)

    monkeypatch.setattr(tune, "search", overtaken)
    assert "one:First:tuned-2.toml" in urllc(f"{TUNE} one:First").err
    kept = [tomllib.loads(Path(name).read_text()) for name in ("tuned.toml", "tuned-2.toml")]
    assert [file["rule"] for file in kept] == ["Second", "First"]


@pytest.mark.parametrize(("least", "is_better"), [("1e-9", False), ("2000.0", True)])
def test_tune_says_when_it_found_nothing_better(urllc, least, is_better):
    Path("one.py").write_text(RULE.format(name="First").replace("1e-9", least))
    answer = urllc("tune --budget 80 --instances 5 --workers 1 --methods one:First")
    record = tomllib.loads(Path("tuned.toml").read_text())["tuning"]
    assert record["found_better"] is is_better
    assert ("nothing better" in answer.out) is not is_better
    assert ("nothing better" in record.get("note", "")) is not is_better


@pytest.mark.parametrize(("bad", "done"), [("0,0.3", False), ("0.3,0", True)])
def test_a_sweep_goes_on_once_its_bad_point_is_corrected(urllc, bad, done):
    line = f"sweep {BRIEF} --methods edf --episodes 2 --out s --grid arrival_rate="
    assert urllc(line + bad).code == 1
    answer = urllc(line + "0.3,0.4")
    assert answer.code == 0
    assert ("1 of 2 cells are already done" in answer.err) is done
    refuses(urllc, line + "0.3,0.5", "other settings")
    refuses(urllc, line + "0.3", "other settings")


def test_a_search_that_fails_at_once_leaves_its_folder_free(urllc):
    line = f"capacity {BRIEF} --methods edf --losses 0.2 --load-step 0.2 --max-episodes 4 --out c"
    assert urllc(f"{line} --warm-up=-1").code == 1
    assert urllc(f"{line} --warm-up 1").code == 0


def test_a_folder_that_another_command_took_gets_no_stray_result(urllc):
    Path("mine.py").write_text(
        "from pathlib import Path\n"
        "def pick(problem):\n"
        "    index = Path('s/sweep.json')\n"
        "    index.write_text(index.read_text().replace('\"instances\": 2', '\"instances\": 3'))\n"
        "    return problem.snr < 0\n"
    )
    answer = urllc("sweep --methods mine:pick --instances 2 --grid snr_db=5 --workers 1 --out s")
    assert "taken over" in answer.err
    assert not Path("s/cells").exists()
