"""`urllc capacity` over devices, stations and bandwidth."""

import csv
from pathlib import Path

import numpy as np
import pytest

from urllc_cli.output.plots import draw_sweep, new_figure
from urllc_cli.sweeps.capacity.sizing.fit import crossing
from urllc_cli.sweeps.capacity.sizing.placement import GreedyPick
from urllc_cli.sweeps.capacity.sizing.trials import Trial, open_positions

QUICK = "capacity --methods edf --losses 0.02 --episode-length 28 --workers 1 --minutes 60"
FRAME = f"{QUICK} --scenario nr-factory --floor-size 40,20 --num-antennas 2"
SURVEY = (
    "device,west,middle,east\na,-66,-132,-140\nb,-68,-131,-140\nc,-140,-132,-67\nd,-140,-131,-66\n"
)


def verdicts(row):
    return {point[row["over"]]: point["verdict"] for point in row["points"]}


def test_the_most_devices_lie_between_a_point_that_meets_and_one_that_misses(urllc):
    line = f"{FRAME} --over num_devices --num-stations 1 --num-devices 20 --block-prbs 12 --json"
    (row,) = urllc(line).rows
    found = verdicts(row)
    assert (found[row["meets"]], found[row["misses"]]) == ("meets", "misses")
    assert row["meets"] < row["misses"] <= 1.5 * row["meets"]
    with Path("results/capacity/points.csv").open() as file:
        assert {int(p["num_devices"]): p["verdict"] for p in csv.DictReader(file)} == found
    again = urllc(line)
    assert again.rows == [row]
    assert again.err.count("(already done)") == again.err.count("edf with")


@pytest.mark.parametrize(
    ("flags", "least"),
    [
        (
            "--over num_stations --between 1,4 --num-devices 45 --block-prbs 12"
            " --cooperation joint",
            1,
        ),
        ("--over bandwidth --between 5e6,20e6 --num-stations 1 --num-devices 60", 5e6),
    ],
)
def test_the_least_that_meets_the_target_follows_ones_that_miss(urllc, flags, least):
    (row,) = urllc(f"{FRAME} {flags} --json").rows
    found = verdicts(row)
    assert found[least] == "misses"
    assert row["meets"] == min(value for value in found if found[value] == "meets")


def test_on_a_survey_it_picks_stations_and_says_that_it_is_greedy(urllc):
    Path("site.csv").write_text(SURVEY + "e,-130,-66,-130\n".replace("-130", "-75"))
    answer = urllc(f"{QUICK} --over num_stations --channels site.csv")
    assert answer.code == 0, answer.err
    assert "Keep these stations: west, east." in answer.out
    assert "greedy" in answer.out


def test_if_nothing_meets_the_target_the_devices_that_prevent_it_are_named(urllc):
    Path("site.csv").write_text(SURVEY + "cellar,-139,-138,-140\n")
    line = f"{QUICK} --over num_stations --channels site.csv"
    assert "cellar loses 1.00, mostly by the cause out_of_reach" in urllc(line).out
    (row,) = urllc(f"{line} --json").rows
    assert row["meets"] is None
    assert [device["device"] for device in row["preventing_devices"]] == ["cellar"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--over power", "--over"),
        ("--over num_stations --env traffic", "needs --env network"),
        ("--over bandwidth", "needs an NR frame"),
        ("--over num_devices --first-load 0.3", "does not apply"),
        ("--between 1,2", "does not apply"),
        ("--over num_stations --between 5,2", "the least and the most"),
        ("--over num_stations --num-users 5", "give --num-devices"),
    ],
)
def test_searches_that_cannot_be_are_refused(urllc, flags, message):
    answer = urllc(f"capacity {flags}")
    assert answer.code == 1
    assert message in answer.err
    assert not Path("results").exists()


def test_the_fit_covers_the_true_crossing():
    rng, devices, covered = np.random.default_rng(0), np.array([80, 95, 110, 130]), 0
    for _ in range(100):
        counts = rng.poisson(30 * (devices / 100) ** 8)
        trials = [
            Trial(n / 30, max(n - 2 * n**0.5, 0) / 30, (n + 2 * n**0.5 + 3) / 30, "", 30, 30, 1)
            for n in counts
        ]
        found = crossing(np.log(devices).tolist(), trials, 1.0)
        covered += found.low < np.log(100) < found.high
        assert found.high - found.low < 0.2
    assert covered >= 90


def test_a_lucky_short_run_reopens_nothing_beyond_a_miss_where_more_is_worse():
    trials = {3: Trial(5, 2, 9, "misses", 9, 9, 1), 6: Trial(0, 0, 90, "undecided", 1, 1, 1)}
    assert open_positions(trials, 10, is_monotone=True) == range(3)
    assert open_positions(trials, 10, is_monotone=False) == range(4, 10)


def test_the_pick_exchanges_a_first_choice_that_no_longer_helps():
    snr = np.array([[1e5, 30, 0], [1e5, 30, 0], [0, 30, 1e5], [0, 30, 1e5]])
    pick = GreedyPick(snr, np.ones(4))
    assert [pick.of(count) for count in (1, 2, 3)] == [(1,), (0, 2), (0, 1, 2)]


@pytest.mark.parametrize(
    ("setting", "value", "label", "shown"),
    [("num_users", 3, "devices per station", 3), ("bandwidth", 2e7, "bandwidth (MHz)", 20)],
)
def test_a_networks_plot_speaks_of_its_own_settings(setting, value, label, shown):
    loss = {"miss_rate": 0.1, "ci95": 0.01, "clusters": 9, "blocks_used": 1}
    _, (axes,) = new_figure()
    draw_sweep(axes, [{"method": "edf", setting: value, **loss}], [setting])
    assert axes.get_xlabel().startswith(label)
    assert list(axes.lines[0].get_xdata()) == [shown]
