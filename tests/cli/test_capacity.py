import csv
from pathlib import Path

import numpy as np
import pytest
from support import complex_normal

from urllc_env.evaluation.capacity import load_at

LINE = "capacity --workers 1 --out c"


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


def test_too_few_packets_with_no_loss_show_no_load():
    points = curve((0.5, 1e-2, 1e-2, 1e-1), (0.2, 0, 0, 1e-1), packets=500)
    assert load_at(points, 1e-3)["load"] is None


def test_the_known_capacity_of_one_server_lies_in_the_interval(urllc):
    """Two users with no time to wait collide with the chance r², so a share r/2 is lost."""
    words = "--num-users 2 --num-antennas 1 --snr-db 80 --deadline 1 --methods edf --losses 0.11"
    assert urllc(f"{LINE} {words} --first-load 0.3 --load-step 0.05").code == 0
    (row,) = table("loads")
    assert 0.21 < float(row["low95"]) < 0.22 < float(row["high95"]) < 0.23
    assert float(row["low95"]) < float(row["load"]) < float(row["high95"])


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
