"""Every flag takes effect, or is refused or warned of. A plug-in's results are never stale."""

from pathlib import Path

import numpy as np
import pytest
from support import complex_normal, problems_of

import baselines
from urllc_cli.methods.names import Method

PICK = "def pick(problem):\n    return problem.snr == problem.snr.max()\n"
SWEEP = "sweep --methods mine:pick --grid snr_db=10,20 --instances 5 --workers 1 --out out"


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("evaluate --env traffic --carrier 3.5e9 --episodes 2 --methods edf", "--carrier"),
        ("evaluate --env traffic --burst-length 3 --episodes 2 --methods edf", "burst"),
        ("evaluate --methods greedy --instances 2 --split test", "--split"),
        ("evaluate --methods greedy --instances 2 --against greedy", "--against"),
        ("evaluate --methods greedy --instances 2 --beam-width 4", "--beam-width"),
        ("evaluate --methods greedy --instances 2 --solver cvxpy", "--solver"),
        ("evaluate --methods greedy --instances 2 --infeasible repair", "--infeasible"),
        ("evaluate --methods greedy --channels h.npy --seed 1", "seed"),
        ("solve h.npy --method greedy --time-limit 1", "--time-limit"),
        ("solve h.npy --method greedy --seed 1", "--seed"),
        ("solve h.npy --scenario paper", "cell_radius"),
        ("sweep --methods greedy --instances 2 --grid snr_db=5 --snr-db 3 --workers 1", "--snr-db"),
    ],
)
def test_a_flag_without_effect_is_named(urllc, channels, line, idle):
    said = [line for line in urllc(line).err.splitlines() if "no effect" in line]
    assert len(said) == 1
    assert idle in said[0]


def test_beam_width_and_solver_reach_their_methods(urllc, monkeypatch):
    line = "evaluate --scenario dense --methods beam --instances 40 --json"
    (narrow,), (wide,) = urllc(f"{line} --beam-width 1").rows, urllc(line).rows
    greedy = [baselines.make("greedy")(problem).count for problem in problems_of("dense", 40)]
    assert narrow["mean_served"] == pytest.approx(np.mean(greedy))
    assert wide["mean_served"] > narrow["mean_served"]
    monkeypatch.setattr("urllc_env.feasibility.sca.steps.relaxed_step", None)
    (row,) = urllc("evaluate --methods sca --solver cvxpy --instances 2 --json").rows
    assert row["method_options"] == {"solver": "cvxpy"}


def test_samples_left_out_are_counted_once(urllc):
    np.save("many.npy", complex_normal(np.random.default_rng(0), 300, 4, 2))
    said = urllc("evaluate --channels many.npy --split all --methods greedy").err
    assert said.count("200 of 300") == 1


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (r"C:\x.py:f", (r"C:\x.py:f", r"C:\x.py", "f")),
        (r"mine=C:\a b\x.py:A.f", ("mine", r"C:\a b\x.py", "A.f")),
        (r"agent:C:\runs\lr=3", (r"agent:C:\runs\lr=3", "agent", r"C:\runs\lr=3")),
        (r"a=agent-raw:D:/runs", ("a", "agent-raw", "D:/runs")),
    ],
)
def test_windows_paths_name_methods(text, parts):
    method = Method.parse(text)
    assert (method.label, method.name, method.argument) == parts


@pytest.mark.parametrize("edited", ["mine/core.py", "mine/weights.txt"])
def test_a_sweep_notices_an_edit_behind_its_plug_in(urllc, edited):
    Path("mine").mkdir()
    Path("mine/__init__.py").write_text("from mine.core import pick\n")
    Path("mine/core.py").write_text(f"open('mine/weights.txt').close()\n{PICK}")
    Path("mine/weights.txt").write_text("1")
    assert urllc(SWEEP).code == 0
    assert "2 of 2 cells are already done" in urllc(SWEEP).err
    Path(edited).write_text(PICK.replace("max", "min"))
    assert f"{Path(edited).name} changed" in urllc(SWEEP).err


def test_a_worker_never_runs_an_earlier_commands_plug_in(urllc):
    tables = []
    for index, source in enumerate((PICK, "import baselines\npick = baselines.make('greedy')")):
        Path("mine.py").write_text(source)
        assert urllc(SWEEP.replace("1 --out out", f"2 --out out{index}")).code == 0
        tables.append(Path(f"out{index}/sweep.csv").read_text().splitlines())
    column = tables[0][0].split(",").index("mean_served")
    assert float(tables[0][1].split(",")[column]) == 1 < float(tables[1][1].split(",")[column])
