import csv
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

SWEEP = "sweep --methods optimal,random --instances 20 --grid num_users=4,6,8 --grid snr_db=5,15"
GATED = """
import os, pathlib, time
import baselines

def greedy(problem):
    gate = pathlib.Path(__file__).with_name("gate")
    if problem.num_users == 8 and not gate.exists():
        gate.with_name(f"waiting-{os.getpid()}").touch()
        while not gate.exists():
            time.sleep(0.02)
    return baselines.make("greedy")(problem)
"""
GATED_SWEEP = "sweep --methods gated.py:greedy --instances 20 --grid num_users=4,6,8,10"


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def counts(folder):
    return [(r["method"], r["num_users"], r["mean_served"]) for r in table(f"{folder}/sweep.csv")]


def start(stack, line):
    process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *line.split()]))
    stack.callback(process.kill)
    return process


def wait_for(pattern):
    deadline = time.monotonic() + 180
    while not (found := list(Path().glob(pattern))):
        assert time.monotonic() < deadline, f"{pattern} never appeared"
        time.sleep(0.02)
    return found[0]


def test_counts_equal_evaluates_for_any_number_of_workers(urllc):
    for workers in (1, 2):
        assert urllc(f"{SWEEP} --workers {workers} --out w{workers}").code == 0
    assert counts("w1") == counts("w2")
    last = table("w1/sweep.csv")[-1]
    (alone,) = urllc("evaluate --methods random --instances 20 --snr-db 15 --json").rows
    assert (last["snr_db"], float(last["mean_served"])) == ("15", alone["mean_served"])
    assert Path("w1/sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("change", ["--seed 1", "--instances 21", "--bits 64", "--methods greedy"])
def test_other_settings_are_never_mixed_in(urllc, change):
    urllc(f"{SWEEP} --workers 1 --out s")
    before = counts("s")
    assert "other settings" in urllc(f"{SWEEP} --out s {change}").err
    assert counts("s") == before


def test_a_killed_sweep_resumes_with_nothing_lost(urllc):
    Path("gated.py").write_text(GATED)
    with ExitStack() as stack:
        start(stack, f"urllc_cli {GATED_SWEEP} --workers 1 --out killed")
        wait_for("waiting-*")
    saved = {path: path.read_bytes() for path in Path("killed/cells").iterdir()}
    Path("gate").touch()
    assert "2 of 4 cells are already done" in urllc(f"{GATED_SWEEP} --workers 1 --out killed").err
    assert all(path.read_bytes() == content for path, content in saved.items())
    urllc(f"{GATED_SWEEP} --workers 1 --out whole")
    assert counts("killed") == counts("whole")


def test_a_dask_worker_may_die(urllc):
    Path("gated.py").write_text(GATED)
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    with ExitStack() as stack:
        start(stack, f"dask scheduler {local} --port 0 --scheduler-file dask.json")
        worker = f"dask worker {local} --scheduler-file dask.json --no-nanny --nthreads 1"
        workers = {process.pid: process for process in (start(stack, worker) for _ in range(2))}
        with Client(scheduler_file=os.fspath(wait_for("dask.json")), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        assert address.startswith("tcp://127.0.0.1:")
        sweep = start(stack, f"urllc_cli {GATED_SWEEP} --dask {address} --out cluster")
        busy = workers[int(wait_for("waiting-*").name.removeprefix("waiting-"))]
        busy.kill()
        busy.wait()
        Path("gate").touch()
        assert sweep.wait(180) == 0
    urllc(f"{GATED_SWEEP} --workers 1 --out local")
    assert counts("cluster") == counts("local")


def test_misses_rise_with_the_load(urllc):
    urllc("sweep --env traffic --methods edf --episodes 4 --episode-length 60 --workers 1 --out s")
    rates = [float(row["miss_rate"]) for row in table("s/sweep.csv")]
    assert len(rates) == 5
    assert rates[0] < rates[2] < rates[4]


def test_reproduce_writes_the_panels_and_the_convergence(urllc):
    assert urllc("reproduce --scenario hotspot --instances 2 --workers 1 --out r").code == 0
    rows = table("r/panels.csv")
    assert {row["panel"] for row in rows} == {"num_users", "blocklength", "error_prob"}
    assert [row["method"] for row in rows[:4]] == ["exhaustive", "sca-tuned", "sca", "shannon"]
    course = [float(r["objective"]) for r in table("r/convergence.csv") if r["instance"] == "0"]
    assert course == sorted(course, reverse=True)
    for stem in ("panels", "convergence"):
        assert Path(f"r/{stem}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"r/{stem}.png").read_bytes().startswith(b"\x89PNG")


def test_a_grid_takes_true_and_false(urllc):
    line = "sweep --env traffic --methods edf --episodes 2 --episode-length 30 --error-prob 0.3"
    assert urllc(f"{line} --workers 1 --grid draw_errors=False,True --out s").code == 0
    plain, drawn = csv.DictReader(Path("s/sweep.csv").read_text().splitlines())
    assert (plain["draw_errors"], plain["retries"], drawn["draw_errors"]) == ("False", "0", "True")
    assert int(drawn["retries"]) > 0


def test_a_traffic_sweep_begun_without_a_warm_up_goes_on_so(urllc):
    line = "sweep --env traffic --methods edf --episodes 2 --workers 1 --grid deadline=2,3 --out s"
    urllc(f"{line} --warm-up 0")
    stored = json.loads(Path("s/sweep.json").read_text()) | {"format_version": 2}
    del stored["settings"]["warm_up"]
    Path("s/sweep.json").write_text(json.dumps(stored))
    Path("s/cells/point1-method0.json").unlink()
    assert "losses are too low" in urllc(line).err
    rows = csv.DictReader(Path("s/sweep.csv").read_text().splitlines())
    assert [row["warm_up"] for row in rows] == ["0", "0"]
