import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from support import problems_of

import baselines
from urllc_env import Problem

BAND = "b.npy --axes sample,block,user,antenna"
TINY = "--width 8 --rounds 1 --validations 1 --validation-size 2 --out run"


@pytest.fixture
def bands(urllc):
    found = problems_of("band", 10, num_users=12, num_blocks=3)
    np.save("b.npy", [band.channels for band in found])
    return found


def test_every_way_to_give_the_error_reaches_solve(urllc, channels):
    Path("cell.toml").write_text("csi_error_db = -20")
    Path("qos.csv").write_text("bits;csi_error_db\n" + "256;-20,0\n" * 8)
    expected = baselines.make("robust")(Problem.from_qos(channels[0], csi_error_db=-20))
    variances = ",".join(map(str, 0.01 * (np.abs(channels[0]) ** 2).mean(axis=1)))
    ways = ["--csi-error-db=-20", "--csi-error-db -20", "--scenario cell.toml", "--qos qos.csv"]
    for way in (*ways, f"--scenario cell.toml --error-variance {variances}"):
        (row,) = urllc(f"solve h.npy --limit 1 --json {way}").rows
        assert (row["method"], row["proven"], row["count"]) == ("robust", False, expected.count)
        np.testing.assert_allclose(row["error_probability"], expected.error_probability, rtol=1e-6)


def test_a_trusting_method_says_so_wherever_it_is_shown(urllc, channels):
    said = urllc(
        "solve h.npy --limit 1 --csi-error-db=-20 --method optimal --out s.csv --plot p.png"
    )
    assert "takes the estimate as true" in said.out
    assert next(csv.DictReader(Path("s.csv").read_text().splitlines()))["trusts_estimate"] == "1"
    table = urllc("evaluate --csi-error-db=-20 --instances 4").out
    assert "optimal (takes the estimate as true)" in table
    assert ("% of best found" in table, "optimum" in table) == (True, False)


def test_an_agent_trains_on_the_error_level(urllc):
    assert urllc(f"train --csi-error-db=-20 --steps 64 {TINY}").code == 0
    assert '"estimates"' in Path("run/best/agent.json").read_text()
    assert Path("run/tensorboard/robust").is_dir()
    assert urllc("train --resume run --steps 128").code == 0
    for flags in ("", "--csi-error-db=-15"):
        (row,) = urllc(f"evaluate --methods agent:run --instances 3 --json {flags}").rows
        assert row["mean_served"] >= 1


def test_solve_answers_a_band_in_every_form(urllc, bands):
    rows = urllc(f"solve {BAND} --json --out s.npz --plot p.png").rows
    optima = [baselines.make_band("optimal")(band).count for band in bands]
    assert [(row["count"], row["upper_bound"]) for row in rows] == [(n, n) for n in optima]
    assert (
        sorted(u for block in rows[0]["blocks"] for u in block["selected"]) == rows[0]["selected"]
    )
    assert np.load("s.npz")["beamformers"].shape == (10, 3, 4, 12)
    assert imread("p.png")[..., :3].std() > 0.05
    assert urllc(f"solve {BAND} --out s.csv").code == 0
    cells = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert [int(cell["block"]) for cell in cells[:12]] == rows[0]["block_of"]
    assert sum(int(cell["served"]) for cell in cells) == sum(optima)


def test_plug_ins_run_on_the_band_or_block_after_block(urllc, bands):
    Path("mine.py").write_text(
        "import baselines\nwhole = baselines.make_band('lookahead')\n"
        "def alone(problem):\n    return problem.snr == problem.snr.max()\n"
    )
    methods = "lookahead,mine:whole,blockwise:mine:alone,blockwise:agent,sca-tuned"
    rows = urllc(f"evaluate --env band --channels {BAND} --methods {methods} --json").rows
    served = [row["mean_served"] for row in rows]
    assert (served[1], served[2]) == (served[0], 3)
    assert min(served[3:]) > 5


def test_a_sweep_runs_over_the_blocks(urllc):
    line = "sweep --env band --methods lookahead --num-users 12 --grid num_blocks=1,3 --instances 4"
    assert urllc(f"{line} --workers 1 --out s").code == 0
    few, more = csv.DictReader(Path("s/sweep.csv").read_text().splitlines())
    assert 2 * float(few["mean_served"]) < float(more["mean_served"])


@pytest.mark.parametrize(
    "flags", ["--steps 24", "--steps 64 --algo ppo", "--steps 64 --policy mlp"]
)
def test_training_on_a_band_draws_the_bound_and_resumes(urllc, flags):
    size = "--env band --num-users 8 --num-blocks 2"
    assert urllc(f"train {size} {flags} {TINY}").code == 0
    assert {"agent", "bound", "lookahead"} <= {p.name for p in Path("run/tensorboard").iterdir()}
    assert urllc("train --resume run --steps 200").code == 0
    (row,) = urllc(f"evaluate {size} --methods agent:run --instances 3 --json").rows
    assert row["share_of_optimum"] > 0.5


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evaluate --num-blocks 3", "needs --env band"),
        ("evaluate --methods blockwise:greedy", "needs --env band"),
        ("evaluate --env band --methods optimal --csi-error-db=-20", "needs known channels"),
        ("evaluate --env band --num-blocks 99999", "exceed the limit"),
        ("evaluate --env traffic --methods bound --csi-error-db=-20", "needs known channels"),
        ("evaluate --error-variance -1", "at least 0"),
        ("evaluate --csi-error-db=-20 --error-variance 1", "not both"),
        ("evaluate --precision 0.1", "does not apply"),
        ("train --env traffic --csi-error-db=-20", "needs known channels"),
        ("train --env band --algo dual --csi-error-db=-20", "estimation error"),
    ],
)
def test_what_does_not_combine_is_refused_in_one_line(urllc, line, cause):
    answer = urllc(line)
    (error,) = answer.err.splitlines()
    assert cause in error
    assert (answer.code, answer.out) == (1, "")
