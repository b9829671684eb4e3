"""HDF5 files, plain or MAT v7.3. Only data stored in the file itself is read."""

import math
from functools import cache
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from urllc_env.files.formats.contents import (
    Box,
    Cell,
    Node,
    Other,
    Shape,
    Struct,
    field_name,
    item_name,
    typed_array,
)
from urllc_env.files.limits import MAX_CELLS, require_bytes, require_count

_MATLAB_INTERNALS = ("#refs#", "#subsystem#")
_READABLE_CLASSES = ("double", "single", "int", "uint", "cell", "struct")


def wrap(name: str, stored: Any, matlab: bool) -> Node:
    """The node for an h5py object. MATLAB stores axes in reverse, which is undone here."""
    matlab_class = _matlab_class(stored)
    if "MATLAB_sparse" in stored.attrs:
        return Other(name, "sparse; save full(...) of it")
    if stored.attrs.get("MATLAB_empty"):
        return Other(name, "empty")
    if matlab_class and not matlab_class.startswith(_READABLE_CLASSES):
        return Other(name, f"of class {matlab_class}")
    if isinstance(stored, h5py.Group):
        return _group(name, stored, matlab)
    if not isinstance(stored, h5py.Dataset) or stored.shape is None:
        return Other(name, "empty")
    return _dataset(name, stored, matlab or bool(matlab_class))


def is_stored_here(group: Any, field: str) -> bool:
    return isinstance(group.get(field, getlink=True), h5py.HardLink)


def _matlab_class(stored: Any) -> str:
    value = stored.attrs.get("MATLAB_class", "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _group(name: str, group: Any, matlab: bool) -> Node:
    fields = [field for field in group if field not in _MATLAB_INTERNALS]

    def member(field: str) -> Node:
        if not is_stored_here(group, field):
            return Other(field_name(name, field), "a link, which is not followed")
        return wrap(field_name(name, field), group[field], matlab)

    # A struct array keeps each field as references, which unlike a cell's carry no class.
    if fields and _matlab_class(group) == "struct" and is_stored_here(group, fields[0]):
        first = group[fields[0]]
        if _holds_references(first) and not _matlab_class(first):
            return _struct_array(name, Struct(name, fields, member), group, first.shape[::-1])
    return Struct(name, fields, member)


def _struct_array(name: str, columns: Struct, group: Any, shape: Shape) -> Cell:
    @cache
    def references(field: str) -> NDArray[Any]:
        if not isinstance(columns.field(field), Cell):
            raise OSError(f"{field_name(name, field)} is not a field of a struct array")
        return np.asarray(group[field]).T

    def item(index: Shape) -> Node:
        element = item_name(name, shape, index, "()")

        def member(field: str) -> Node:
            return wrap(field_name(element, field), group[references(field)[index]], True)

        return Struct(element, columns.fields, member)

    return Cell(name, shape, item)


def _holds_references(stored: Any) -> bool:
    return isinstance(stored, h5py.Dataset) and h5py.check_ref_dtype(stored.dtype) is h5py.Reference


def _dataset(name: str, dataset: Any, matlab: bool) -> Node:
    if dataset.external or dataset.is_virtual:
        return Other(name, "stored in other files, which are not opened")
    # A chunk is unpacked whole, however little of it is wanted.
    require_bytes(f"a chunk of {name}", math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
    shape = dataset.shape[::-1] if matlab else dataset.shape

    def read(box: Box) -> NDArray[Any]:
        return np.asarray(dataset[box[::-1]]).T if matlab else np.asarray(dataset[box])

    if not _holds_references(dataset):
        return typed_array(name, shape, dataset.dtype, read, matlab)
    require_count(f"cells in {name}", math.prod(shape), MAX_CELLS)
    root, references = dataset.file, cache(lambda: read(()))

    def item(index: Shape) -> Node:
        return wrap(item_name(name, shape, index), root[references()[index]], matlab)

    return Cell(name, shape, item)
