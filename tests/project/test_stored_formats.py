"""`stored-v1` was written by the release that introduced format 1. Never regenerate it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import problems_of

import agents
from agents.training.run_folder import RunFolder
from urllc_env import EpisodeSource, Traffic, evaluate_traffic, make_scenario

STORED = Path(__file__).parent / "stored-v1"


@pytest.mark.parametrize(
    ("name", "size", "expected"),
    [
        ("run", {}, [[1, 2, 4], [0, 1, 2], [0, 2, 5, 7]]),
        ("sequential-agent", {}, [[1, 4, 5], [0, 1, 2], [0, 2, 5, 7]]),
        ("mlp-agent", {"num_users": 3, "num_antennas": 2}, [[2], [2], [0]]),
    ],
)
def test_stored_agents_decide_as_they_did(name, size, expected):
    schedules = agents.load(STORED / name).batch(problems_of("hotspot", 3, **size))
    assert [np.flatnonzero(schedule.mask).tolist() for schedule in schedules] == expected


def test_a_stored_traffic_agent_decides_as_it_did():
    methods = {"stored": agents.load_traffic(STORED / "traffic-agent")}
    (result,) = evaluate_traffic(methods, EpisodeSource(make_scenario(), Traffic()), 2, warm_up=0)
    assert (result.packets, round(result.miss_rate * result.packets)) == (1159, 135)


def test_a_stored_run_resumes(tmp_path):
    run = RunFolder(shutil.copytree(STORED / "run", tmp_path / "run"))
    agents.resume(run.path, steps=8192 + 64)
    assert run.standing().steps == 8192 + 64
    assert run.standing().validation["agent-raw"]["validation/users_served"] > 2


def test_a_stored_sweep_opens_whole(urllc, tmp_path):
    table = shutil.copytree(STORED / "sweep", tmp_path / "sweep") / "sweep.csv"
    before = table.read_text()
    table.unlink()
    answer = urllc("sweep --methods optimal,greedy --instances 10 --grid num_users=4,6 --out sweep")
    assert "4 of 4 cells are already done" in answer.err
    assert table.read_text() == before
