import warnings

import numpy as np
import pytest
from files.matlab_writers import save_v5
from numpy.testing import assert_array_equal

import urllc_env
from urllc_env.files import GuessWarning, load_channels

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def guesses(source, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        load_channels(source, **options)
    assert all(w.category is GuessWarning and w.filename == __file__ for w in said)
    return [str(w.message) for w in said]


def test_the_variable_and_the_order_are_each_said_until_stated(clean):
    save_v5("h.mat", {"h1": clean[0, :1], "G ris": clean, "snr": 10.0})
    variable, order = guesses("h.mat")
    assert variable.startswith("h.mat: guessed that the channels are G ris (5, 3, 4)")
    assert "--var 'G ris'" in variable
    assert "h1 (1, 4)" in variable
    assert "samples 5, users 3, antennas 4. State it with --axes sample,user,antenna" in order
    assert guesses("h.mat", var="G ris") == [order]
    assert guesses("h.mat", axes="sample,user,antenna") == [variable]
    assert guesses("h.mat", var="G ris", axes="sample,user,antenna") == []


def test_a_lone_variable_and_a_layout_are_no_guess(clean):
    np.savez("h.npz", H=clean[:, None])
    assert guesses("h.npz", layout="deepmimo") == []


@pytest.mark.parametrize(
    ("text", "axes"),
    [
        ("1i,2i\n3i,4i", "user,antenna"),
        ("re1,im1,re2,im2\n1.5,2,3,4", "antenna,user"),
        ("sample,h1,h2\n0,1i,2i\n0,3i,4i", "sample,antenna,user"),
        ("user,h1,h2\n0,1i,2i\n1,3i,4i", None),
        ("ant1,ant2\n1i,2i\n3i,4i", None),
    ],
)
def test_a_tables_order_is_a_guess_unless_its_header_gives_it(tmp_path, text, axes):
    (tmp_path / "h.csv").write_text(text)
    assert ["--axes" in guess for guess in guesses("h.csv")] == [True] * (axes is not None)
    assert guesses("h.csv", axes=axes) == []
    if axes and axes.endswith("user"):
        with pytest.warns(GuessWarning):
            assert_array_equal(load_channels("h.csv").mT, load_channels("h.csv", axes=axes))


def test_an_array_is_in_the_documented_order_unless_it_seems_to_end_in_samples(clean):
    assert guesses(clean) == guesses(np.ones((200, 2, 128))) == []
    (guess,) = guesses(np.ones((6, 4, 100)))
    assert "antennas 100" in guess


def test_the_axis_that_is_split_is_said_for_samples_last():
    save_v5("h.mat", {"H": np.full((2, 3, 8, 10), 1j)})
    half = {"part": lambda total: range(total // 2)}
    (guess,) = guesses("h.mat", axes="antenna,user,sample,sample", **half)
    assert "--axes antenna,user,sample,drop" in guess
    assert guesses("h.mat", axes="antenna,user,sample,sample", limit=3) == []
    for axes in (
        "antenna,user,sample,drop",
        "antenna,user,drop,sample",
        "sample,sample,user,antenna",
    ):
        assert guesses("h.mat", axes=axes, **half) == []


def test_an_error_comes_without_guesses(clean):
    save_v5("h.mat", {"H": clean * np.nan, "snr": 10.0})
    with pytest.raises(ValueError, match="NaN"):
        load_channels("h.mat")


def test_a_guess_reaches_scenarios_and_standard_error(urllc, clean):
    save_v5("h.mat", {"H": clean, "snr": 10.0})
    with pytest.warns(GuessWarning, match="--axes"):
        urllc_env.make_scenario(channels="h.mat", var="H")
    warnings.simplefilter("default")
    line = "solve h.mat --method greedy --limit 1 --json"
    guessed, stated = urllc(line), urllc(f"{line} --var H --axes sample,user,antenna")
    assert guessed.err.count("warning: h.mat: ") == 2
    assert "warning" not in stated.err
    assert guessed.rows[0]["selected"] == stated.rows[0]["selected"]
