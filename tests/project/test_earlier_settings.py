"""Work that release 0.2 stored goes on, although its flags now give another scenario.

Each folder is made with flags that give the old scenario, and then marked as that release's.
"""

import csv
import json
from pathlib import Path

import pytest
from support import TINY_RUN

import agents
from agents import TrainConfig
from agents.training.run_folder import RunFolder
from urllc_env.physics.channels import jakes_speed

NETWORK = "sweep --env network --num-stations 2 --num-users 2 --episode-length 20 --methods reuse"
SWEEP = "--episodes 2 --workers 1 --out s"
LOADS = "--grid arrival_rate=0.3,0.6"
LAST_CELL = Path("s/cells/point1-method0.json")


def edit(path, change):
    document = json.loads(Path(path).read_text())
    change(document)
    Path(path).write_text(json.dumps(document))


def mark_as_earlier(*paths):
    for path in paths:
        edit(path, lambda document: document.update(format_version=3))


def earlier_sweep(urllc, line):
    answer = urllc(f"{line} {SWEEP}")
    assert answer.code == 0, answer.err
    mark_as_earlier(*Path("s/cells").iterdir())
    return table()


def table():
    return list(csv.DictReader(Path("s/sweep.csv").read_text().splitlines()))


def column(rows, key):
    return [row[key] for row in rows]


def test_a_sweep_goes_on_without_the_level_that_its_pilots_removed(urllc):
    line = f"{NETWORK} --bits 900 --grid pilot_snr_db=90,110"
    before = earlier_sweep(urllc, f"{line} --csi-error-db none")
    assert "interval" not in urllc(f"{line} {SWEEP}").err
    LAST_CELL.unlink()
    for _ in range(2):
        answer = urllc(f"{line} {SWEEP}")
        assert "as it was begun, with no csi_error_db" in answer.err
        assert "mixes two kinds of interval" in answer.err
        assert column(table(), "miss_rate") == column(before, "miss_rate")
    assert "other settings" in urllc(f"{line} --csi-error-db=-15 {SWEEP}").err


def test_a_sweep_of_this_release_restores_nothing(urllc):
    line = f"{NETWORK} --grid pilot_snr_db=90,110 {SWEEP}"
    assert urllc(f"{line} --csi-error-db none").code == 0
    assert "other settings" in urllc(line).err


@pytest.mark.parametrize(
    ("name", "drawn", "own"),
    [
        ("mixed", "--snr-db 3 --bits 32", "--snr-db 10 --bits-choices 64,128,256"),
        (
            "dense",
            "--bits-choices 32,64 --csi-error-db=-20",
            "--bits 256 --csi-error-db none",
        ),
    ],
)
def test_a_sweep_keeps_the_named_scenario_over_its_drawn_file(urllc, name, drawn, own):
    assert urllc(f"draw --scenario {name} {drawn} --instances 10 --out h.npz").code == 0
    line = f"sweep --scenario {name} --channels h.npz --methods greedy --grid blocklength=64,128"
    before = earlier_sweep(urllc, f"{line} {own}")
    LAST_CELL.unlink()
    answer = urllc(f"{line} {SWEEP}")
    assert answer.code == 0, answer.err
    assert "as it was begun" in answer.err
    assert column(table(), "mean_served") == column(before, "mean_served")


def as_begun_in_a_hall(document, correlation):
    for point in document["settings"]["points"]:
        traffic = point["traffic"]
        if correlation and "num_stations" in point["scenario"]:
            traffic["speed"] = jakes_speed(correlation, traffic["carrier"], traffic["slot_length"])
        elif correlation:
            traffic.update(speed=None, correlation=correlation)


@pytest.mark.parametrize(
    ("line", "correlation", "corrected"),
    [
        (f"{NETWORK} --scenario factory-network --num-blocks 1 --num-drops 1", None, "shadowing"),
        (
            "sweep --env traffic --hall DH --num-users 2 --episode-length 3 --methods edf",
            0.8,
            "speed",
        ),
    ],
)
def test_a_sweep_in_a_corrected_hall_keeps_its_results(urllc, line, correlation, corrected):
    pytest.importorskip("sionna")
    line += f" --num-antennas 2 {LOADS}" + (f" --correlation {correlation}" if correlation else "")
    before = earlier_sweep(urllc, line)
    edit("s/sweep.json", lambda document: as_begun_in_a_hall(document, correlation))
    Path("s/sweep.csv").unlink()
    answer = urllc(f"{line} {SWEEP}")
    assert (answer.code, table()) == (0, before)
    assert f"as they were measured, but the {corrected}" in answer.err
    LAST_CELL.unlink()
    answer = urllc(f"{line} {SWEEP}")
    assert f"cannot go on, as the {corrected}" in answer.err.splitlines()[-1]
    assert (answer.code != 0, table(), LAST_CELL.exists()) == (True, before[:1], False)


def test_a_run_goes_on_without_the_pilots_that_its_level_removed(urllc):
    Path("s.toml").write_text("pilot_snr_db = 20")
    config = TrainConfig(**TINY_RUN)
    agents.train("run", config, "s.toml", csi_error_db=-20, pilot_snr_db=None)
    edit("run/run.json", lambda document: document["setting"]["options"].pop("pilot_snr_db"))
    with pytest.raises(ValueError, match="have changed: pilot_snr_db"):
        agents.resume("run", steps=128)
    mark_as_earlier("run/run.json")
    with pytest.warns(UserWarning, match="as it was begun, with no pilot_snr_db"):
        agents.resume("run", steps=128)
    agents.resume("run", steps=192)
    run = RunFolder(Path("run"))
    assert (run.standing().steps, "pilot_snr_db" in run.read()["scenario"]) == (192, False)


def test_a_run_refuses_other_traffic_in_its_file(urllc):
    Path("s.toml").write_text("arrival_rate = 0.3\nspeed = 2")
    agents.train("run", TrainConfig(**TINY_RUN | {"env": "traffic"}), "s.toml")
    Path("s.toml").write_text("arrival_rate = 0.4\nspeed = 2")
    with pytest.raises(ValueError, match=r"have changed: arrival_rate$"):
        agents.resume("run", steps=128)
    # Earlier releases recorded none of a file's traffic.
    edit("run/run.json", lambda document: document["setting"].pop("traffic_in_file"))
    mark_as_earlier("run/run.json")
    agents.resume("run", steps=128)
    assert RunFolder(Path("run")).standing().steps == 128


def test_a_sweep_keeps_its_default_methods_although_its_drawn_file_has_an_error(urllc):
    assert urllc("draw --scenario dense --csi-error-db=-20 --instances 10 --out h.npz").code == 0
    line = "sweep --scenario dense --channels h.npz --grid blocklength=128"
    before = earlier_sweep(urllc, f"{line} --csi-error-db none")
    answer = urllc(f"{line} {SWEEP}")
    assert (answer.code, table()) == (0, before)
