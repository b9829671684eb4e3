"""Gains stored as two real parts: in two variables, two files, two columns or along an axis."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from files.matlab_writers import save_v5
from numpy.testing import assert_allclose, assert_array_equal

from urllc_env.files import GuessWarning, load_channels, summarise

pytestmark = pytest.mark.filterwarnings("error")

AXES = "sample,user,antenna"
IN_UNITS = {
    "re": np.real,
    "im": np.imag,
    "mag": np.abs,
    "power": lambda h: np.abs(h) ** 2,
    "db": lambda h: 10 * np.log10(np.abs(h) ** 2),
    "rad": np.angle,
    "deg": lambda h: np.angle(h, deg=True),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gains(clean):
    return clean / 100


def save_parts(gains, names, units):
    parts = zip(names.split(","), units.split(), strict=True)
    np.savez("h.npz", **{name: IN_UNITS[unit](gains) for name, unit in parts})


def save_table(name, values, header=""):
    np.savetxt(name, values, delimiter=",", header=header, comments="", encoding="utf-8")


@pytest.mark.parametrize("size", ["mag", "power", "db"])
@pytest.mark.parametrize("phase", ["rad", "deg"])
def test_stated_units_are_read_in_silence(gains, size, phase):
    save_parts(gains, "A,B", f"{size} {phase}")
    for var in (f"{size}=A,{phase}=B", f"{phase.upper()} = B, {size}=A"):
        assert_allclose(load_channels("h.npz", var=var, axes=AXES), gains)
    stacked = np.stack([IN_UNITS[size](gains), IN_UNITS[phase](gains)])
    assert_allclose(load_channels(stacked, axes=f"{size}+{phase},{AXES}"), gains)


@pytest.mark.parametrize(
    ("names", "units"),
    [
        ("H_dB,H_deg", "db deg"),
        ("phaseRad,magdB", "rad db"),
        ("amp_linear,angle_degrees", "mag deg"),
        ("H_im,H_re", "im re"),
        ("Himag,Hreal", "im re"),
        ("Q,I", "im re"),
        ("phase_re,phase_im", "re im"),
        ("A,B", "re im"),
    ],
)
def test_names_may_give_the_units_and_the_order(gains, names, units):
    save_parts(gains, names, units)
    assert_allclose(load_channels("h.npz", var=names, axes=AXES), gains)


@pytest.mark.parametrize(
    ("names", "units", "said"),
    [
        ("H_mag,H_phase", "mag rad", "|h| and phases are radians"),
        ("Habs,Hangle", "mag deg", "|h| and phases are degrees"),
        ("theta,amplitude", "rad db", "dB and phases are radians"),
        ("power,phase_deg", "power deg", "|h|^2 and phases are degrees"),
    ],
)
def test_units_from_the_values_are_said_with_the_flag_that_states_them(gains, names, units, said):
    save_parts(gains, names, units)
    with pytest.warns(GuessWarning, match=re.escape(said)) as caught:
        assert_allclose(load_channels("h.npz", var=names, axes=AXES), gains)
    stated = re.search("--var '(.*?)'", str(caught[0].message))[1]
    assert_allclose(load_channels("h.npz", var=stated, axes=AXES), gains)


def test_every_part_of_a_file_gets_the_same_units(gains):
    gains[4] = np.abs(gains[4]) * np.exp(1j * np.deg2rad(3))
    save_parts(gains, "mag,phase", "mag deg")
    with pytest.warns(GuessWarning, match="degrees"):
        last = load_channels("h.npz", var="mag,phase", axes=AXES, part=lambda _: range(4, 5))
    assert_allclose(last, gains[4:])


@pytest.mark.parametrize("units", ["mag rad", "db deg"])
def test_unnamed_parts_that_look_polar_draw_a_warning(gains, units):
    save_parts(gains, "A,B", units)
    with pytest.warns(GuessWarning, match="look like magnitude and phase"):
        load_channels("h.npz", var="A,B", axes=AXES)
    assert_array_equal(
        load_channels("h.npz", var="re=A,im=B", axes=AXES).real, np.load("h.npz")["A"]
    )


@pytest.mark.parametrize(
    ("var", "cause"),
    [
        ("mag,phase", "may be radians or degrees"),
        ("mag,B", "say what they hold"),
        ("pathloss_dB,phase", "say what they hold"),
        ("mag=mag,B", "state both parts"),
        ("re=mag,deg=B", "state both parts"),
        ("mag=B,rad=phase", "cannot be -1; for dB"),
        ("B,B", "for both parts"),
        ("mag,phase,B", "one name, or two"),
    ],
)
def test_unclear_parts_are_refused(var, cause):
    ones = np.ones((3, 4))
    np.savez("h.npz", mag=ones, phase=40 * ones, B=-ones, pathloss_dB=80 * ones)
    with pytest.raises(ValueError, match=cause):
        load_channels("h.npz", var=var)


def test_a_polar_pair_is_offered(gains):
    save_parts(gains, "H_phase,H_mag", "rad mag")
    with pytest.raises(ValueError, match="H_mag,H_phase"):
        load_channels("h.npz")


def test_polar_columns(gains):
    matrix = gains[0, :, :2]
    columns = np.stack([IN_UNITS["db"](matrix), IN_UNITS["deg"](matrix)], -1).reshape(3, 4)
    for header, axes in [
        ("Gain 1 (dB),Phase 1 (°),Gain 2 (dB),Phase 2 (°)", "user,antenna"),
        ("mag1,phase1,mag2,phase2", "user,antenna,db+deg"),
        ("", "user,antenna,db+deg"),
    ]:
        save_table("h.csv", columns, header)
        assert_allclose(load_channels("h.csv", axes=axes)[0], matrix)
    save_table("h.csv", columns, "mag1,phase1,mag2,phase2")
    with pytest.warns(GuessWarning, match=r"--axes user,antenna,db\+deg"):
        assert_allclose(load_channels("h.csv", axes="user,antenna")[0], matrix)
    with pytest.raises(ValueError, match="other parts than complex"):
        load_channels("h.csv", axes="user,antenna,complex")
    save_table("h.csv", columns, "db1,deg1,db2,rad2")
    with pytest.raises(ValueError, match="different parts or units"):
        load_channels("h.csv")


def test_two_files_are_found_from_any_folder(gains, tmp_path, monkeypatch):
    for folder in ("data", "elsewhere"):
        Path(folder).mkdir()
    np.save("data/re.npy", gains.real)
    np.save("data/im.npy", gains.imag)
    np.save("elsewhere/im.npy", -gains.imag)
    monkeypatch.chdir("elsewhere")
    for name in ("re.npy", "im.npy"):
        for var in ("re.npy,im.npy", "im.npy,re.npy", "data/re.npy, data/im.npy"):
            assert_array_equal(load_channels(tmp_path / "data" / name, var=var, axes=AXES), gains)


def test_two_files_of_any_format_with_variables_and_units(gains):
    save_v5("a.mat", {"H": [np.abs(sample) for sample in gains], "snr": 3.0})
    np.save("b.npy", np.angle(gains))
    assert_allclose(load_channels("a.mat", var="mag=a.mat:H{:},rad=b.npy", axes=AXES), gains)


@pytest.mark.parametrize("headers", [("", ""), ("re1,re2,re3,re4", "im1,im2,im3,im4")])
def test_two_tables_are_read_as_inspect_offers(gains, headers):
    save_table("H real.csv", gains[0].real, headers[0])
    save_table("H imag.csv", gains[0].imag, headers[1])
    flags, _ = summarise("H imag.csv")[0].readings[0]
    assert shlex.join(flags) == "--var 'H real.csv,H imag.csv' --axes user,antenna"
    assert_allclose(load_channels("H imag.csv", var=flags[1], axes=flags[3]), gains[:1])


@pytest.mark.parametrize(
    ("var", "cause"),
    [
        ("re.npy,gone.npy", "^cannot read .*gone.npy"),
        ("re.npy,short.npy", "differ in shape"),
        ("re.npy,whole.npy", "already complex"),
        ("short.npy,whole.npy", "name this file and"),
    ],
)
def test_bad_pairs_of_files(gains, var, cause):
    for name, values in {"re": gains.real, "short": gains.imag[:1], "whole": gains}.items():
        np.save(name, values)
    with pytest.raises(ValueError, match=cause):
        load_channels("re.npy", var=var)
