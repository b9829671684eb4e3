import csv

import numpy as np
import pytest

from urllc_cli.output import plots, tables


def traffic_row(rate, low, high, **more):
    return {
        "method": "edf", "episodes": 400, "packets": 220_000, "clusters": 400, "seed": 0,
        "scenario": {"name": "hotspot", "num_users": 8, "num_antennas": 4},
        "miss_rate": rate, "ci95": high and high - rate, "low95": low, "high95": high,
        "worst_user_miss_rate": None, "worst_user_ci95": None, "jain": None,
        "delay_p50": 1, "delay_p95": 1, "delay_p99": 1, **more,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((3e-5, 1.2e-5, 7.5e-5), "0.0030 [0.0012, 0.0075]"),
        ((3e-5, 2.9e-5, 3.1e-5), "0.0030 ± 0.0001"),
        ((3e-5, None, None), "0.0030"),
        ((0.0, 0.0, 3e-5), "0.000 (< 0.003)"),
        ((0.0402, 0.0382, 0.0422), "4.02 ± 0.20"),
        ((0.99997, 0.9999, 0.99999), "99.997 [99.990, 99.999]"),
    ],
)
def test_a_rate_keeps_its_digits(figures, text):
    assert tables.as_cells([traffic_row(*figures)], None).rows[0][1] == text


def test_every_format_keeps_them(tmp_path):
    rows = [traffic_row(3e-5, 1.2e-5, 7.5e-5)]
    for suffix in ("md", "tex", "csv"):
        tables.write_table(tmp_path / f"t.{suffix}", rows, tables.as_cells(rows, None))
    assert r"0.0030 \[0.0012, 0.0075\]" in (tmp_path / "t.md").read_text()
    assert "0.0030 {[}0.0012, 0.0075{]}" in (tmp_path / "t.tex").read_text()
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert (row["miss_rate"], row["high95"]) == ("3e-05", "7.5e-05")


def test_a_row_without_limits_is_symmetric():
    row = traffic_row(0.04, 0.03, 0.05)
    del row["low95"], row["high95"], row["clusters"]
    assert tables.as_cells([row], None).rows[0][1] == "4.00 ± 1.00"


def drawn(*figures):
    _, (axes,) = plots.new_figure()
    rows = [traffic_row(*each, deadline=index) for index, each in enumerate(figures)]
    plots.draw_sweep(axes, rows, ["deadline"])
    return axes


def test_a_plot_shows_rare_misses_and_upper_limits():
    axes = drawn((0.0, 0.0, 0.01), (3e-5, 1.2e-5, 7.5e-5), (0.04, 0.03, 0.06))
    assert axes.get_yscale() == "log"
    assert 1e-4 < axes.get_ylim()[0] < 0.0012
    bars, limits = axes.containers
    np.testing.assert_allclose(bars.lines[2][0].get_segments()[1][:, 1], [0.0012, 0.0075])
    assert limits.lines[2][0].get_segments()[0][1, 1] == pytest.approx(1)
    assert "upper limit" in axes.get_title("left")


def test_a_plot_says_that_one_cluster_has_no_bar():
    assert "no interval" in drawn((0.04, None, None), (0.05, None, None)).get_title("left")


def test_the_command_says_what_it_left_out(urllc, channels):
    answer = urllc("evaluate --channels h.npy --split all --methods greedy --instances 15")
    assert "15 of 20 samples" in answer.err
    answer = urllc("evaluate --channels h.npy --methods greedy --instances 1")
    assert "no intervals from one cluster" in answer.out
