"""A scheduler that fails in every call gets no score, and counts that cannot run are refused."""

import csv
import json
from pathlib import Path

import pytest

BROKEN = """
import baselines

class Mine:
    tunable = {"least": baselines.Parameter(1.0)}

    def __init__(self, least=0.0):
        self.least = least

    def __call__(self, problem):
        return problem.queues
"""
WORKING = BROKEN.replace("problem.queues", "problem.snr == problem.snr.max()")
WHERE = "(mine.py, line 11)"
BRIEF = "--env traffic --episode-length 10 --workers 1"
NETWORK = "--env network --num-stations 2 --num-users 3 --episode-length 6 --warm-up 1 --workers 1"


@pytest.fixture(autouse=True)
def broken(urllc):
    Path("mine.py").write_text(BROKEN)


def methods_in(path):
    return {row["method"] for row in csv.DictReader(Path(path).read_text().splitlines())}


@pytest.mark.parametrize(("flags", "other"), [("", "greedy"), (BRIEF, "edf"), (NETWORK, "reuse")])
def test_evaluate_keeps_the_other_methods(urllc, flags, other):
    line = f"evaluate {flags} --instances 2 --methods mine:Mine,{other} --out t.csv --out t.md"
    answer = urllc(f"{line} --json")
    (row,) = map(json.loads, answer.out.splitlines())
    assert (answer.code, row["method"], row["differences"]) == (1, other, {})
    assert answer.err.count(WHERE) == 1
    assert "Mine" not in Path("t.csv").read_text() + Path("t.md").read_text()


@pytest.mark.parametrize(
    "line",
    [
        "evaluate --instances 2 --out t.csv --methods",
        "solve h.npy --out t.csv --method",
        "tune --budget 20 --instances 2 --workers 1 --out t.toml --methods",
        f"tune {BRIEF} --budget 20 --instances 2 --out t.toml --methods",
    ],
)
def test_nothing_is_written_for_it_alone(urllc, channels, line):
    answer = urllc(f"{line} mine:Mine")
    assert (answer.code, answer.out) == (1, "")
    assert WHERE in answer.err
    assert not list(Path().glob("t.*"))


@pytest.mark.parametrize(
    ("line", "table"),
    [
        (f"sweep {BRIEF} --episodes 2 --grid deadline=2,3", "sweep.csv"),
        (f"capacity {BRIEF} --max-episodes 4 --losses 0.2 --load-step 0.2", "loads.csv"),
    ],
)
def test_a_folder_keeps_the_others_and_takes_the_mended_scheduler(urllc, line, table):
    line += " --methods mine:Mine,edf --out o"
    answer = urllc(line)
    assert answer.code == 1
    assert WHERE in answer.err
    assert methods_in(f"o/{table}") == {"edf"}
    assert not list(Path("o").glob("*/*method0*"))
    Path("mine.py").write_text(WORKING)
    answer = urllc(line)
    assert answer.code == 0
    assert "already done" in answer.err
    assert methods_in(f"o/{table}") == {"mine:Mine", "edf"}


def test_a_scheduler_that_fails_now_and_then_is_scored(urllc):
    sometimes = "problem.queues if problem.snr.argmax() < 4 else problem.snr < 0"
    Path("mine.py").write_text(BROKEN.replace("problem.queues", sometimes))
    (row,) = (answer := urllc("evaluate --instances 10 --methods mine:Mine --json")).rows
    assert 0 < row["failures"] < 10
    assert WHERE in answer.err


def test_a_module_that_fails_to_load_gives_its_line(urllc):
    Path("mine.py").write_text("\nraise KeyError('no such weight')\n")
    assert "(mine.py, line 2)" in urllc("evaluate --methods mine:Mine").err


HUGE = 10**12
HUNDRED = ",".join(map(str, range(1, 101)))


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        (f"evaluate --instances {HUGE}", "--instances"),
        (f"evaluate --env network --episodes {HUGE}", "--episodes"),
        (f"evaluate --env traffic --precision 0.1 --max-episodes {HUGE}", "--max-episodes"),
        (f"evaluate --env traffic --workers {HUGE}", "--workers"),
        (f"sweep --methods greedy --grid snr_db=1 --instances {HUGE}", "--instances"),
        (f"sweep --grid snr_db=1 --workers {HUGE}", "--workers"),
        (f"sweep --grid snr_db={HUNDRED} --grid bits={HUNDRED} --grid num_users=1,2", "--grid"),
        (f"capacity --max-episodes {HUGE}", "--max-episodes"),
        ("capacity --max-episodes 0", "--max-episodes"),
        ("capacity --load-step 1e-12", "--load-step"),
        ("capacity --first-load 1e12", "--first-load"),
        ("capacity --workers 0", "--workers"),
        (f"tune --methods backoff --budget {HUGE}", "--budget"),
        (f"tune --methods backoff --instances {HUGE}", "--instances"),
        (f"tune --methods backoff --workers {HUGE}", "--workers"),
        (f"reproduce --instances {HUGE}", "--instances"),
    ],
    ids=lambda value: value[:40],
)
def test_a_count_that_cannot_run_is_refused_by_its_flag(urllc, line, flag):
    answer = urllc(line)
    (error,) = answer.err.splitlines()
    assert answer.code == 1
    assert flag in error
    assert not Path("results").exists()


def test_a_huge_count_still_takes_all_of_a_file(urllc, channels):
    line = f"evaluate --channels h.npy --split all --methods greedy --instances {HUGE} --json"
    assert urllc(line).rows[0]["instances"] == 20
