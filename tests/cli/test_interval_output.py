import csv

import numpy as np
import pytest

from urllc_cli.output import plots, table_files, tables
from urllc_cli.output.console import print_table


def traffic_row(rate, low, high, **more):
    return {
        "method": "edf",
        "episodes": 400,
        "packets": 220_000,
        "clusters": 400,
        "seed": 0,
        "scenario": {"name": "hotspot", "num_users": 8, "num_antennas": 4},
        "miss_rate": rate,
        "ci95": high and high - rate,
        "low95": low,
        "high95": high,
        "worst_user_miss_rate": None,
        "worst_user_ci95": None,
        "jain": None,
        "delay_p50": 1,
        "delay_p95": 1,
        "delay_p99": 1,
        **more,
    }


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((3.14e-6, 1.2e-6, 1.72e-5), "3.1e-6 [1.2e-6, 1.7e-5]"),
        ((3e-5, 2.99e-5, 3.01e-5), "3.00e-5 [2.99e-5, 3.01e-5]"),
        ((9.99e-6, 5e-6, 2e-5), "1.0e-5 [5.0e-6, 2.0e-5]"),
        ((3e-5, None, None), "3.0e-5"),
        ((0.0, 0.0, 3e-5), "0 [0, 3.0e-5]"),
        ((0.0402, 0.0382, 0.0422), "4.0e-2 [3.8e-2, 4.2e-2]"),
        ((0.0986, 0.0968, 0.1008), "9.9e-2 [9.7e-2, 1.0e-1]"),
        ((0.1136, 0.1112, 0.116), "0.114 [0.111, 0.116]"),
        ((0.99997, 0.9999, 0.99999), "0.99997 [0.99990, 0.99999]"),
    ],
)
def test_a_rate_keeps_its_digits(figures, text):
    assert tables.as_cells([traffic_row(*figures)], None).rows[0][1] == text


def test_every_format_keeps_them(tmp_path):
    rows = [traffic_row(3e-5, 1.2e-5, 7.5e-5)]
    for suffix in ("md", "tex", "csv"):
        table_files.write_table(tmp_path / f"t.{suffix}", rows, tables.as_cells(rows, None))
    assert r"3.0e-5 \[1.2e-5, 7.5e-5\]" in (tmp_path / "t.md").read_text()
    assert "3.0e-5 {[}1.2e-5, 7.5e-5{]}" in (tmp_path / "t.tex").read_text()
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert (row["miss_rate"], row["high95"]) == ("3e-05", "7.5e-05")


def test_a_row_without_limits_is_symmetric():
    row = traffic_row(0.04, 0.03, 0.05)
    del row["low95"], row["high95"], row["clusters"]
    assert tables.as_cells([row], None).rows[0][1] == "4.0e-2 [3.0e-2, 5.0e-2]"


def network_rows(**more):
    """The widest of the default names, with a paired difference."""
    lead = {"differences": {"utility": (-2.2e-6, 1.1e-6)}, "blocks_used": 0.5, **more}
    return [
        traffic_row(3.1e-6, 1.2e-6, 7.5e-6, **lead) | {"method": "control-constant"},
        traffic_row(5.3e-6, 2.2e-6, 9.5e-6, **lead) | {"method": "utility", "differences": {}},
    ]


IN_A_FRAME = {
    "frame": {"slot_length": 1e-3 / 7},
    "delay_p50_ms": 1 / 7,
    "delay_p95_ms": 3 / 7,
    "delay_p99_ms": 5 / 7,
    "double_miss_rate": 2e-7,
    "double_miss_low95": 1e-8,
    "double_miss_high95": 9e-7,
}


@pytest.mark.parametrize("against", ["utility", None])
def test_a_frames_table_has_milliseconds_and_double_misses_and_room_to_spare(capsys, against):
    cells = tables.as_cells(network_rows(backlog_growing=True, **IN_A_FRAME), against)
    print_table(*cells)
    _, *lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) + len("  undecided") <= 100
    assert cells.rows[0][:3] == ["control-constant*", "3.1e-6 [1.2e-6, 7.5e-6]", "0.14/0.43/0.71"]
    assert "* utility: backlog still growing" in lines
    if against:
        assert cells.rows[0][-1] == "-2.2e-6 [-3.3e-6, -1.1e-6]"
        assert "double misses, utility: 2.0e-7 [1.0e-8, 9.0e-7]" in lines
    else:
        assert cells.rows[0][-1] == "2.0e-7 [1.0e-8, 9.0e-7]"


def test_double_misses_need_a_frame():
    cells = tables.as_cells(network_rows(**IN_A_FRAME | {"frame": None}), None)
    assert "double misses" not in cells.header


def test_the_lines_under_a_table_reach_its_files(tmp_path):
    rows = network_rows(backlog_growing=True)
    for suffix in ("md", "tex"):
        table_files.write_table(tmp_path / f"t.{suffix}", rows, tables.as_cells(rows, None))
        assert "utility: backlog still growing" in (tmp_path / f"t.{suffix}").read_text()


def test_the_networks_default_table_fits_100_columns(urllc):
    answer = urllc("evaluate --env network --episodes 3 --episode-length 8 --warm-up 4 --workers 1")
    assert "control-priced" in answer.out
    assert max(map(len, answer.out.splitlines())) <= 100


def drawn(*figures):
    _, (axes,) = plots.new_figure()
    rows = [traffic_row(*each, deadline=index) for index, each in enumerate(figures)]
    plots.draw_sweep(axes, rows, ["deadline"])
    return axes


def test_a_plot_shows_rare_misses_and_upper_limits():
    axes = drawn((0.0, 0.0, 0.01), (3e-5, 1.2e-5, 7.5e-5), (0.04, 0.03, 0.06))
    assert axes.get_yscale() == "log"
    assert 1e-6 < axes.get_ylim()[0] < 1.2e-5
    bars, limits = axes.containers
    np.testing.assert_allclose(bars.lines[2][0].get_segments()[1][:, 1], [1.2e-5, 7.5e-5])
    assert limits.lines[2][0].get_segments()[0][1, 1] == pytest.approx(0.01)
    assert {"1e-5", "1e-2"} <= {label.get_text() for label in axes.get_yticklabels()}
    assert "upper limit" in axes.get_title("left")


def test_a_plot_says_that_one_cluster_has_no_bar():
    assert "no interval" in drawn((0.04, None, None), (0.05, None, None)).get_title("left")


def test_the_command_says_what_it_left_out(urllc, channels):
    answer = urllc("evaluate --channels h.npy --split all --methods greedy --instances 15")
    assert "15 of 20 samples" in answer.err
    answer = urllc("evaluate --channels h.npy --methods greedy --instances 1")
    assert "no intervals from one cluster" in answer.out
