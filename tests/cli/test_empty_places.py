"""The places that make unequal stations one size are no devices, in titles and pictures."""

from pathlib import Path

import numpy as np
import pytest

from urllc_env.physics.floor import NetworkDrop
from urllc_env.pictures import render
from urllc_env.pictures.figure import as_figure
from urllc_env.pictures.scene import NetworkScene

PLACES = np.array([1 + 1j, 2 + 5j, 8 + 3j, np.nan, np.nan, np.nan])
STATIONS = np.array([0, 9 + 0j, 5 + 9j])


def scene(positions=None, stations=None):
    """Three stations, with two devices, one and none."""
    drop = NetworkDrop(
        np.ones((6, 3)), positions, stations, devices=np.array([0, 2, 1, -1, -1, -1])
    )
    shares = np.array([[0.5, 0, 1, 0, 0, 0]])
    missed = np.array([0, 1, 0, 0, 0, 0])
    return NetworkScene(drop, np.arange(3).repeat(2), shares, missed, missed, 0 * missed, 1)


def test_a_tables_title_counts_a_surveys_devices(urllc):
    Path("s.csv").write_text("device,north,south\na,-61,-78\nb,-66,-70\nc,-60,-75\nd,-85,-64\n")
    line = "evaluate --env network --channels s.csv --methods reuse --episode-length 5 --warm-up 1"
    assert "s.csv, 4 devices, 2 stations x 4 blocks" in urllc(f"{line} --episodes 2").out


def test_the_text_shows_devices_only():
    headline, block, missed = render(scene(), "ansi").splitlines()
    assert headline.startswith("2 of 3 users sent to")
    assert (block, missed) == ("block   0  #. # -", "missed     .x . -")


@pytest.mark.parametrize("stations", [STATIONS, None, STATIONS * [1, np.nan, 1]])
def test_the_floor_shows_devices_with_or_without_their_stations(stations):
    floor, grid, _ = as_figure(scene(PLACES, stations)).axes
    _, devices, *_ = floor.collections
    assert devices.get_offsets().tolist() == [[1, 1], [2, 5], [8, 3]]
    assert grid.images[0].get_array().shape == (1, 3)
    assert ("station" in floor.get_legend_handles_labels()[1]) is (stations is not None)
    assert render(scene(PLACES, stations), "rgb_array").shape == (640, 768, 3)


@pytest.mark.parametrize("positions", [None, PLACES * np.nan])
def test_no_floor_is_drawn_without_a_position(positions):
    grid, _ = as_figure(scene(positions, STATIONS)).axes
    assert [label.get_text() for label in grid.get_xticklabels()] == ["0", "1"]
