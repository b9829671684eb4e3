import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files.matlab_writers import save_octave, save_v5, save_v73
from numpy.testing import assert_array_equal

from urllc_env.files import load_channels

# test_guesses.py holds what is said of an unstated variable or axis order.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*guessed (samples|that the channels)")


@pytest.fixture(params=[save_v5, save_v73, save_octave])
def mat(request, tmp_path):
    def write(**variables):
        request.param(tmp_path / "h.mat", variables)
        return tmp_path / "h.mat"

    return write


def test_finds_the_channels_among_other_variables(mat, clean):
    path = mat(
        H=clean.astype(np.complex64),
        title="run 3",
        mask=np.ones((2, 3, 4), bool),
        links=scipy.sparse.csc_array(np.eye(3)),
        positions=np.ones((3, 2)),
        settings={"fc": 3.5e9, "names": ["a", "bc"]},
    )
    assert_array_equal(load_channels(path), clean)
    for name, kind in [("mask", "logical"), ("links", "sparse"), ("settings", "struct")]:
        with pytest.raises(ValueError, match=kind):
            load_channels(path, var=name)


def test_lists_several_candidates_and_suggests_names(mat, clean):
    path = mat(data={"train": {"H": clean}, "test": {"H": clean[:2]}})
    with pytest.raises(ValueError, match=r"--var.*data\.train\.H \(5, 3, 4\)"):
        load_channels(path)
    with pytest.raises(ValueError, match="Did you mean 'train'"):
        load_channels(path, var="data.trian.H")
    assert_array_equal(load_channels(path, var="data.train.H"), clean)


def test_split_parts_are_offered_but_not_assumed(mat, clean):
    path = mat(H_re=clean.real, H_im=clean.imag)
    with pytest.raises(ValueError, match="H_re,H_im"):
        load_channels(path)
    assert_array_equal(load_channels(path, var="H_re, H_im"), clean)


def test_nested_cells_stack(mat, clean):
    path = mat(H=[[np.stack([h, 2 * h]) for h in sample] for sample in clean])
    assert_array_equal(load_channels(path, axes="sample,user,1,antenna"), 2 * clean)
    assert_array_equal(load_channels(path, var="H{2}", axes="user,0,antenna"), clean[1:2])
    assert_array_equal(load_channels(path, var="H{:}{3}", axes="user,0,antenna")[0], clean[:, 2])


def test_struct_arrays_and_cells_of_structs_stack(mat, clean):
    records = [{"H": sample, "id": 1.0} for sample in clean]
    assert_array_equal(load_channels(mat(runs=records)), clean)
    path = mat(runs=tuple(records))
    assert_array_equal(load_channels(path), clean)
    assert_array_equal(load_channels(path, var="runs(4).H"), clean[3:4])


def test_unequal_cells_need_an_index_from_one(mat, clean):
    path = mat(H=[clean[0], clean[1, :2]])
    with pytest.raises(ValueError, match=r"H\{1\} \(3, 4\); H\{2\} \(2, 4\)"):
        load_channels(path)
    with pytest.raises(ValueError, match="differ in size"):
        load_channels(path, var="H")
    with pytest.raises(ValueError, match="counted from 1"):
        load_channels(path, var="H{0}")
    assert_array_equal(load_channels(path, var="H{2}"), clean[1:2, :2])


def test_a_late_cell_of_another_size_is_not_broadcast(mat, clean):
    with pytest.raises(ValueError, match=r"H\{21\} is \(1, 4\)"):
        load_channels(mat(H=[clean[0]] * 20 + [clean[0, :1]]))


@pytest.mark.parametrize("save", [save_v5, save_octave])
def test_a_matrix_of_cells_keeps_both_axes(tmp_path, clean, save):
    cells = np.empty((5, 3), object)
    for index in np.ndindex(cells.shape):
        cells[index] = clean[index][:, None]
    path = tmp_path / "h.mat"
    save(path, {"H": cells})
    assert_array_equal(load_channels(path, axes="sample,user,antenna,0"), clean)
    for var in ("H{2,3}", "H{12}"):
        assert_array_equal(load_channels(path, var=var, axes="antenna,user")[0, 0], clean[1, 2])


def test_dropped_trailing_axes_come_back(mat, clean):
    path = mat(H=clean[0].T)
    assert_array_equal(load_channels(path, axes="antenna,user,sample,0"), clean[:1])
    with pytest.warns(UserWarning, match="single antenna"):
        load_channels(path, axes="sample,user,antenna")


def test_one_vector_per_cell_draws_a_warning(mat, clean):
    with pytest.warns(UserWarning, match="user,0,antenna or user,antenna,0"):
        load_channels(mat(H=[h[None] for h in clean[0]]))


def test_cells_of_scalars_are_one_by_one_matrices(mat, clean):
    path = mat(H=[list(user) for user in clean[0]])
    assert_array_equal(load_channels(path, axes="user,antenna,0,0"), clean[:1])


def test_octaves_datasets_can_be_named_as_hdf5_has_them(tmp_path, clean):
    save_octave(tmp_path / "h.mat", {"H": clean})
    assert_array_equal(load_channels(tmp_path / "h.mat", var="H/value"), clean.T)


def test_version_4(tmp_path, clean):
    path = tmp_path / "h.mat"
    others = {"title": "run", "links": scipy.sparse.csc_array(1j * np.eye(3)), "fc": 3.5e9}
    scipy.io.savemat(path, {**others, "H": clean[0], "none": np.empty((0, 0))}, format="4")
    assert_array_equal(load_channels(path), clean[:1])
    assert_array_equal(load_channels(path, axes="antenna,user,sample")[0], clean[0].T)
    for name, kind in [("title", "text"), ("links", "sparse"), ("none", "empty")]:
        with pytest.raises(ValueError, match=kind):
            load_channels(path, var=name)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="truncated"):
        load_channels(path)


def test_version_4_big_endian_and_oversized(tmp_path):
    path = tmp_path / "h.mat"
    data = b"H\0" + struct.pack(">8h", 1, 2, 3, 4, 5, -6, 7, 8)
    path.write_bytes(struct.pack(">5i", 1030, 2, 2, 1, 2) + data)
    assert_array_equal(load_channels(path)[0], [[1 + 5j, 3 + 7j], [2 - 6j, 4 + 8j]])
    for rows in (10**9, -1):
        path.write_bytes(struct.pack(">5i", 1030, rows, 2, 1, 2) + data)
        with pytest.raises(ValueError, match="truncated"):
            load_channels(path)


def element(kind, content, order="<"):
    return struct.pack(order + "II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix(flags, shape, name, content, order="<"):
    head = element(6, struct.pack(order + "II", flags, 0), order)
    head += element(5, struct.pack(f"{order}{len(shape)}i", *shape), order)
    return element(14, head + element(1, name, order) + content, order)


def test_big_endian_file_with_narrow_storage(tmp_path):
    parts = element(2, bytes([1, 2, 3, 4]), ">") + element(3, struct.pack(">4h", 5, -6, 7, 8), ">")
    path = tmp_path / "h.mat"
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + matrix(0x806, (2, 2), b"H", parts, ">"))
    assert_array_equal(load_channels(path)[0], [[1 + 5j, 3 + 7j], [2 - 6j, 4 + 8j]])


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (matrix(6, (10**5, 10**5), b"H", element(9, bytes(8))), "limit"),
        (matrix(1, (1, 1), b"H", matrix(6, (10**5, 10**5), b"", element(9, bytes(8)))), "limit"),
        (matrix(1, (10**4, 10**4), b"H", b""), "limit"),
        (matrix(1, (10**3, 10**3), b"H", b""), "damaged"),
        (matrix(6, (2, 2), b"H", struct.pack("<II", 9, 2**31)), "damaged"),
        (matrix(6, (1, 1), b"H", element(200, bytes(8))), "damaged"),
    ],
    ids=["array", "array in a cell", "cell", "missing cells", "data length", "type code"],
)
def test_declared_sizes_are_refused_before_allocating(tmp_path, variable, cause):
    packed = zlib.compress(variable)
    path = tmp_path / "h.mat"
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            load_channels(path)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()
