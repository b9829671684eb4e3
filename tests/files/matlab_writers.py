"""Writes MAT files from arrays, dicts (structs), lists (cells) and tuples (struct arrays)."""

import itertools

import h5py
import numpy as np
import scipy.io
import scipy.sparse


def save_v5(path, variables, compress=True):
    scipy.io.savemat(path, _for_scipy(variables), appendmat=False, do_compression=compress)


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(item) for name, item in value.items()}
    if isinstance(value, tuple):
        records = np.empty((1, len(value)), [(name, object) for name in value[0]])
        for index, record in enumerate(value):
            records[0, index] = tuple(_for_scipy(record).values())
        return records
    if isinstance(value, list):
        cell = np.empty((1, len(value)), object)
        for index, item in enumerate(value):
            cell[0, index] = _for_scipy(item)
        return cell
    return value


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        numbers = itertools.count()
        for name, value in variables.items():
            _store(file, name, value, numbers)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _store(parent, name, value, numbers):
    def references(items):
        pool = parent.file.require_group("#refs#")
        stored = [_store(pool, str(next(numbers)), item, numbers) for item in items]
        return np.array([[item.ref] for item in stored], h5py.ref_dtype)

    if isinstance(value, dict):
        node, kind = parent.create_group(name), "struct"
        for field, item in value.items():
            _store(node, field, item, numbers)
    elif isinstance(value, tuple):
        node, kind = parent.create_group(name), "struct"
        for field in value[0]:
            node[field] = references([record[field] for record in value])
    elif isinstance(value, list):
        node, kind = parent.create_dataset(name, data=references(value)), "cell"
    elif isinstance(value, str):
        codes = np.array([[ord(letter)] for letter in value], np.uint16)
        node, kind = parent.create_dataset(name, data=codes), "char"
    elif scipy.sparse.issparse(value):
        node, kind = parent.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = value.shape[0]
        node["data"] = value.data
    else:
        data = np.atleast_2d(value).T.copy()
        kind = "logical" if data.dtype == bool else "double"
        if np.iscomplexobj(data):
            data = data.view([("real", data.real.dtype), ("imag", data.real.dtype)])
        node = parent.create_dataset(name, data=data.astype("u1") if kind == "logical" else data)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_octave(path, variables):
    """As Octave 7's `save -hdf5`."""
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            _store_as_octave(file, name, value)


def _store_as_octave(parent, name, value):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    if isinstance(value, dict | tuple):
        kind, fields = "scalar struct", group.create_group("value")
        if isinstance(value, tuple):
            kind, value = "struct", {key: [record[key] for record in value] for key in value[0]}
        for field, item in value.items():
            _store_as_octave(fields, field, item)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        cell = value if isinstance(value, np.ndarray) else None
        shape, items = ((1, len(value)), value) if cell is None else (cell.shape, cell.ravel("F"))
        kind, group["value/dims"] = "cell", shape[::-1]
        for number, item in enumerate(items):
            _store_as_octave(group["value"], f"_{number:0{len(str(len(items)))}}", item)
    elif isinstance(value, str):
        kind, group["value"] = "string", np.frombuffer(value.encode(), np.int8)[:, None]
    elif scipy.sparse.issparse(value):
        kind, group["value/data"] = "sparse matrix", value.data
    else:
        data = np.asarray(value).T.copy()
        kind = "bool " * (data.dtype == bool) + ("matrix" if data.ndim else "scalar")
        if np.iscomplexobj(data):
            kind = f"complex {kind}"
            data = data.view([("real", data.real.dtype), ("imag", data.real.dtype)])
        group["value"] = data.astype("u1") if data.dtype == bool else data
    group["type"] = np.array(kind, f"S{len(kind) + 1}")
