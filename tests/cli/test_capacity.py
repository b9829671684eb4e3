import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import complex_normal

from urllc_env.evaluation.capacity import load_at

LINE = "capacity --workers 1 --out c"
ONE_SERVER = "--num-users 2 --num-antennas 1 --snr-db 80 --deadline 1"
BRIEF = f"{LINE} {ONE_SERVER} --episode-length 20 --max-episodes 20 --load-step 0.1"
STOPPING = """
from pathlib import Path

class Mine:
    def select(self, state):
        if state.traffic.arrival_rate < 0.4 and not Path("go").exists():
            raise KeyboardInterrupt
        return state.backlog.cumsum(axis=1) * state.backlog == 1
"""


def table(name):
    return list(csv.DictReader(Path(f"c/{name}.csv").read_text().splitlines()))


def curve(*points, packets=10**6):
    keys = ("arrival_rate", "low95", "miss_rate", "high95")
    return [dict(zip(keys, point, strict=True)) | {"packets": packets} for point in points]


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([(0.5, 1e-2, 1e-1, 1), (0.1, 1e-6, 1e-5, 1e-4)], (0.2, 0.3, 0.4)),
        ([(0.5, 1e-2, 1e-2, 1e-1), (0.2, 0, 0, 1e-4)], (0.3, 0.35, 0.5)),
        ([(0.5, 1e-2, 1e-2, 1e-1), (0.2, 0, 0, 1e-2)], (None, 0.2, 0.5)),
        ([(0.5, None, 1e-2, None), (0.3, None, 1e-4, None)], (None, 0.4, None)),
        ([(0.5, 1e-5, 1e-4, 1e-3)], (None, None, None)),
        ([(0.5, 1e-2, 1e-2, 1e-1), (0.4, 1e-2, 1e-2, 1e-1)], (None, None, None)),
    ],
)
def test_the_load_at_a_loss_of_one_in_a_thousand(points, expected):
    found = load_at(curve(*points), 1e-3)
    assert (found["low95"], found["load"], found["high95"]) == pytest.approx(expected)


def test_the_limits_swap_for_a_quantity_of_which_more_is_easier():
    points = curve((0.1, 1e-2, 1e-1, 1), (0.5, 1e-6, 1e-5, 1e-4))
    found = load_at([p | {"bandwidth": p.pop("arrival_rate")} for p in points], 1e-3, "bandwidth")
    assert (found["low95"], found["load"], found["high95"]) == pytest.approx((0.2, 0.3, 0.4))


def test_too_few_packets_with_no_loss_show_no_load():
    points = curve((0.5, 1e-2, 1e-2, 1e-1), (0.2, 0, 0, 1e-1), packets=500)
    assert load_at(points, 1e-3)["load"] is None


@pytest.mark.parametrize("first", [0.3, 0.05])
def test_the_known_capacity_of_one_server_lies_in_the_interval(urllc, first):
    """Two users with no time to wait collide with the chance r², so a share r/2 is lost."""
    words = f"{ONE_SERVER} --methods edf --losses 0.11"
    assert urllc(f"{LINE} {words} --first-load {first} --load-step 0.05").code == 0
    (row,) = table("loads")
    assert 0.21 < float(row["low95"]) < 0.22 < float(row["high95"]) < 0.23
    assert float(row["low95"]) < float(row["load"]) < float(row["high95"])


@pytest.mark.parametrize(
    ("arrivals", "top"), [("bernoulli", 0.95), ("bursty --burst-length 2", 0.65)]
)
def test_the_climb_ends_at_the_highest_load_that_the_traffic_allows(urllc, arrivals, top):
    answer = urllc(f"{BRIEF} --methods edf --losses 0.9 --arrivals {arrivals}")
    assert float(table("points")[0]["arrival_rate"]) == top
    assert f"still met at {top}" in answer.out


def test_a_stopped_search_goes_on_to_the_same_result(urllc):
    Path("mine.py").write_text(STOPPING)
    line = f"{BRIEF} --methods edf,mine:Mine --losses 0.15 --first-load 0.5"
    stopped = urllc(line)
    assert stopped.code == 130
    assert "run the same command again" in stopped.err
    saved = {path: path.read_bytes() for path in Path("c/points").iterdir()}
    assert sum("method1" in path.name for path in saved) == 2
    Path("go").touch()
    assert urllc(line).err.count("already done") == len(saved)
    assert all(path.read_bytes() == content for path, content in saved.items())
    urllc(line.replace("--out c", "--out whole"))
    assert Path("c/loads.csv").read_text() == Path("whole/loads.csv").read_text()


def test_other_losses_reuse_the_points_and_other_settings_are_refused(urllc):
    urllc(f"{BRIEF} --methods edf --losses 0.2")
    assert "already done" in urllc(f"{BRIEF} --methods edf --losses 0.2,0.1").err
    before = table("loads")
    assert len(before) == 2
    for change in ("--seed 1", "--bits 64", "--precision 0.2", "--warm-up 3", "--methods optimal"):
        assert "other settings" in urllc(f"{BRIEF} --methods edf --losses 0.2 {change}").err
    assert table("loads") == before
    assert json.loads(table("points")[0]["scenario"])["num_users"] == 2


def test_a_folder_with_no_record_of_its_settings_is_left_alone(urllc):
    Path("c").mkdir()
    Path("c/loads.csv").write_text("earlier")
    assert "choose another --out" in urllc(f"{BRIEF} --methods edf").err
    assert [(path.name, path.read_text()) for path in Path("c").iterdir()] == [
        ("loads.csv", "earlier")
    ]


def test_the_load_stops_falling_once_nothing_is_lost(urllc):
    words = "--snr-db 40 --methods edf --losses 1e-6 --arrivals periodic --episode-length 20"
    answer = urllc(f"{LINE} {words} --first-load 0.6 --load-step 0.2 --max-episodes 20")
    assert [float(row["miss_rate"]) > 0 for row in table("points")] == [True, False]
    assert "raise --max-episodes" in answer.err


@pytest.mark.parametrize(("split", "episodes"), [("test", "1"), ("all", "5")])
def test_a_file_is_split_and_its_one_episode_does_not_stop_the_search(urllc, split, episodes):
    np.save("h.npy", complex_normal(np.random.default_rng(0), 250, 8, 4))
    words = f"--channels h.npy --split {split} --episode-length 50 --snr-db 20 --methods edf"
    urllc(f"{LINE} {words} --losses 2e-2 --first-load 0.7 --load-step 0.1")
    first, *_, last = table("points")
    assert float(last["miss_rate"]) <= 2e-2 < float(first["miss_rate"])
    assert last["episodes"] == episodes


@pytest.mark.parametrize(
    "command", [f"{LINE} --max-episodes 2", "sweep --env traffic --workers 1 --episodes 1"]
)
def test_a_schedulers_exception_is_shown(urllc, command):
    Path("mine.py").write_text("def pick(problem):\n    raise KeyError('no such weight')\n")
    assert "no such weight" in urllc(f"{command} --methods mine.py:pick --episode-length 9").err


FRAME = (
    "--env network --scenario nr-factory --num-stations 2 --num-devices 12 --num-antennas 1 "
    "--bandwidth 5e6 --methods link-adaptation --episode-length 15 --warm-up 8"
)
SLOT = 1e-3 / 7


def test_in_a_frame_the_period_sets_the_load(urllc):
    answer = urllc(f"{LINE} {FRAME} --losses 0.2 --first-load 0.2 --load-step 0.2 --max-episodes 3")
    assert answer.code == 0, answer.err
    points = table("points")
    for point in points:
        load = float(point["arrival_rate"])
        assert float(point["period"]) == pytest.approx(SLOT / load)
        assert int(point["packets"]) == pytest.approx(3 * 15 * 12 * load, rel=0.1)
    assert 0.2 < float(table("loads")[0]["load"]) < float(points[0]["arrival_rate"])
    assert "--period is what this command finds" in urllc(f"{LINE} {FRAME} --period 1e-3").err


def test_in_a_frame_a_sweep_goes_over_whole_periods_by_default(urllc):
    answer = urllc(f"sweep {FRAME} --episodes 2 --workers 1 --out c")
    assert answer.code == 0, answer.err
    slots = [float(row["period"]) / SLOT for row in table("sweep")]
    assert slots == pytest.approx([14, 10, 7, 5, 4], abs=1)
    assert slots == pytest.approx(np.round(slots))


@pytest.mark.parametrize("command", ["capacity", "sweep"])
def test_the_load_of_devices_with_their_own_periods_is_not_varied(urllc, command):
    rows = ["device,north,south,period (ms)", "a,-61,-78,2", "b,-66,-70,", "c,-85,-64,4"]
    Path("s.csv").write_text("\n".join(rows))
    answer = urllc(
        f"{command} --env network --scenario nr-factory --channels s.csv --methods reuse"
    )
    assert answer.code == 1
    assert "periods of their own" in answer.err
    assert not Path("results").exists()
