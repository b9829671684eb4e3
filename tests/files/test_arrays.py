import errno
import mmap
import pickle
import subprocess
import sys
import zipfile
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
from files.matlab_writers import save_octave, save_v5, save_v73
from numpy.lib import format as npy
from numpy.testing import assert_array_equal

from urllc_env.files import load_channels

# test_guesses.py holds what is said of an unstated variable or axis order.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*guessed (samples|that the channels)")


def save_npy(path, variables):
    with path.open("wb") as file:
        np.save(file, variables["H"])


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


WRITERS = [save_npy, save_npz, save_hdf5, save_v5, save_v73, save_octave]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "misleading.csv"


@pytest.mark.parametrize("save", WRITERS)
@pytest.mark.parametrize(("dtype", "order"), [("<c16", "C"), ("<c8", "F"), (">c16", "F")])
def test_formats_are_told_by_content(path, clean, save, dtype, order):
    save(path, {"H": clean.astype(dtype, order=order)})
    channels = load_channels(path)
    assert_array_equal(channels, clean)
    assert channels.dtype == np.complex128
    assert channels.flags.c_contiguous
    assert channels.flags.writeable
    part = load_channels(path, part=lambda total: range(2, total), limit=2, conjugate=True)
    assert_array_equal(part, clean[2:4].conj())


@pytest.mark.parametrize("save", WRITERS)
def test_an_axis_of_two_is_complex_only_if_declared(path, clean, save):
    save(path, {"H": (128 * np.stack([clean[0].real, clean[0].imag], -1)).astype(np.int16)})
    assert_array_equal(load_channels(path, axes="user,antenna,complex"), 128 * clean[:1])
    with pytest.warns(UserWarning, match="purely real"):
        assert load_channels(path).shape == (3, 4, 2)


@pytest.mark.parametrize("save", [save_npy, save_hdf5])
def test_compound_parts_go_by_name(path, clean, save):
    save(path, {"H": np.rec.fromarrays([clean.imag, clean.real], names="im,re")})
    assert_array_equal(load_channels(path), clean)


@pytest.mark.parametrize("save", WRITERS)
def test_damage_gives_one_line(path, clean, save):
    save(path, {"H": clean})
    data = path.read_bytes()
    for length in (10, 100, 140, len(data) // 2, len(data) - 9):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"^[^\n]*truncated[^\n]*$"):
            load_channels(path)


def test_names_may_hold_dots_and_slashes(path, clean):
    save_hdf5(path, {"3.5GHz/H": clean, "3/H": clean[:1]})
    for var in ("3.5GHz.H", "/3.5GHz/H"):
        assert_array_equal(load_channels(path, var=var), clean)


def test_nothing_is_unpickled(path, clean):
    path.write_bytes(pickle.dumps(clean))
    with pytest.raises(ValueError, match="pickle"):
        load_channels(path)
    for save in (save_npy, save_npz):
        save(path, {"H": np.array([{"H": clean}])})
        with pytest.raises(ValueError, match="objects"):
            load_channels(path)


def test_other_files_are_not_followed(path, tmp_path, clean):
    other = tmp_path / "other.h5"
    save_hdf5(other, {"H": clean})
    with h5py.File(path, "w") as file:
        file["link"] = h5py.ExternalLink(str(other), "H")
        file["soft"] = h5py.SoftLink("/link")
        file.create_dataset("raw", (3, 4), "f8", external=[(str(other), 0, 96)])
        file["loop"] = file
    for var, cause in [("link", "a link"), ("soft", "a link"), ("raw", "other files")]:
        with pytest.raises(ValueError, match=cause):
            load_channels(path, var=var)
    with pytest.raises(ValueError, match="no usable array"):
        load_channels(path)


def test_a_huge_dataset_is_read_only_in_part(path, clean):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**6, 10**4, 3, 4), "c16", chunks=(1, 5, 3, 4))[0, :5] = clean
    axes = "sample,sample,user,antenna"
    assert_array_equal(load_channels(path, axes=axes, limit=5), clean)
    with pytest.raises(ValueError, match=r"GiB.*--limit"):
        load_channels(path, axes=axes)
    with pytest.raises(ValueError, match="antennas exceed"):
        load_channels(path, axes="antenna,user,0,0")


@pytest.mark.parametrize("order", ["C", "F"])
def test_only_the_wanted_part_of_an_npy_is_mapped(path, clean, monkeypatch, order):
    def limited(file, length, *args, **options):
        if length > 100_000:
            raise OSError(errno.ENOMEM, "Cannot allocate memory")
        return real_mmap(file, length, *args, **options)

    many = np.concatenate([clean * scale for scale in range(1, 401)])
    save_npy(path, {"H": many if order == "C" else many.T})
    axes = "sample,user,antenna" if order == "C" else "antenna,user,sample"
    real_mmap = mmap.mmap
    monkeypatch.setattr(mmap, "mmap", limited)
    late = load_channels(path, axes=axes, part=lambda total: range(1500, total), limit=5)
    assert_array_equal(late, 301 * clean)
    with pytest.raises(ValueError, match=r"too large.*--limit") as refusal:
        load_channels(path, axes=axes)
    assert "damaged" not in str(refusal.value)
    monkeypatch.setattr("urllc_env.files.limits.MAX_ARRAY_BYTES", clean.nbytes)
    assert_array_equal(load_channels(path, axes=axes, limit=5), clean)
    with pytest.raises(ValueError, match="GiB"):
        load_channels(path, axes=axes)


def test_the_systems_errors_are_not_blamed_on_the_file(path, clean, monkeypatch):
    save_npy(path, {"H": clean})
    monkeypatch.setattr(mmap, "mmap", Mock(side_effect=OSError(errno.ENODEV, "No such device")))
    with pytest.raises(ValueError, match=r"^cannot read .*: No such device$"):
        load_channels(path)


def test_npz_is_checked_before_unpacking(path, clean, monkeypatch):
    with zipfile.ZipFile(path, "w") as archive, archive.open("H.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 3, 4)}
        npy.write_array_header_1_0(member, header)
    with pytest.raises(ValueError, match="needs 192,000,000,000 bytes"):
        load_channels(path, limit=1)
    save_npz(path, {"H": clean})
    monkeypatch.setattr("urllc_env.files.limits.MAX_ARRAY_BYTES", clean.nbytes - 1)
    with pytest.raises(ValueError, match="unpacked whole"):
        load_channels(path, limit=1)


def test_nan_is_reported_at_its_place_in_the_file(clean):
    clean[3, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"sample 3, user 1, antenna 2.*NaN"):
        load_channels(clean, part=lambda total: range(2, total))


def test_an_array_source_is_copied(clean):
    assert not np.shares_memory(load_channels(clean), clean)
    assert_array_equal(load_channels(clean[0].tolist()), clean[:1])


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("no-such-file.npy", {}, "cannot read"),
        ([[1, 2], [3]], {}, "rectangular"),
        (np.ones((0, 2)), {}, "empty"),
        (np.ones(3), {}, "--axes"),
        (np.eye(2), {"var": "H"}, "leave out --var"),
        (np.eye(2), {"limit": 0}, "--limit"),
        (np.eye(2), {"part": lambda total: range(1, total)}, "non-empty"),
    ],
)
def test_bad_sources(source, options, cause):
    with pytest.raises(ValueError, match=cause):
        load_channels(source, **options)


def test_npy_loads_no_other_reader(path, clean):
    save_npy(path, {"H": clean})
    script = (
        "import sys; from urllc_env.files import load_channels; load_channels(sys.argv[1]);"
        "assert not {'h5py', 'scipy.io', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
