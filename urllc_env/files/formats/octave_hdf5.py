"""What Octave's `save -hdf5` writes: each variable is a group of a `type` and a `value`."""

import math
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from urllc_env.files.formats.contents import (
    Array,
    Cell,
    Node,
    Other,
    Shape,
    Struct,
    field_name,
    in_memory,
    item_name,
)
from urllc_env.files.formats.hdf5 import is_stored_here, wrap
from urllc_env.files.limits import MAX_CELLS, require_count

_MOST_AXES = 64
# By a word of Octave's name for the type.
_KINDS = {
    "string": "text",
    "bool": "logical",
    "sparse": "sparse; save full(...) of it",
    "range": "a range",
    "null": "empty",
}


def is_octave(file: Any) -> bool:
    first = next((name for name in file if is_stored_here(file, name)), None)
    return first is not None and "OCTAVE_NEW_FORMAT" in file[first].attrs


def open_octave(file: Any) -> Struct:
    return replace(_struct("", file), as_stored=wrap("", file, matlab=False))


def _struct(name: str, group: Any) -> Struct:
    return Struct(name, list(group), lambda field: _variable(field_name(name, field), group, field))


def _variable(name: str, parent: Any, key: str) -> Node:
    group = _member(parent, key)
    if "OCTAVE_NEW_FORMAT" not in group.attrs:
        return wrap(name, group, matlab=False)
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return Other(name, "empty")
    kind = bytes(_small(group, "type")).decode("latin-1").rstrip("\0")
    for word, description in _KINDS.items():
        if word in kind:
            return Other(name, description)
    value = _member(group, "value")
    if kind == "scalar struct":
        return _struct(name, value)
    if kind == "struct":
        return _struct_array(name, value)
    if kind == "cell":
        shape = _cell_shape(name, value)
        return Cell(name, shape, lambda i: _element(item_name(name, shape, i), value, shape, i))
    if kind.endswith(("matrix", "scalar")) and isinstance(value, h5py.Dataset):
        node = wrap(name, value, matlab=True)
        if isinstance(node, Array) and not node.shape:  # A scalar is a 1 × 1 matrix.
            return in_memory(name, node.read(()).reshape(1, 1), from_matlab=True)
        return node
    return Other(name, f"of type {kind}")


def _struct_array(name: str, group: Any) -> Node:
    """Octave keeps each field of a struct array as a cell."""
    cells = {field: _member(group, field) for field in group}
    if not cells or any("OCTAVE_EMPTY_MATRIX" in cell.attrs for cell in cells.values()):
        return Other(name, "empty")
    shape = _cell_shape(name, _member(next(iter(cells.values())), "value"))

    def record(own_name: str, index: Shape) -> Struct:
        def member(field: str) -> Node:
            cell = _member(cells[field], "value")
            return _element(field_name(own_name, field), cell, shape, index)

        return Struct(own_name, list(cells), member)

    if math.prod(shape) == 1:
        return record(name, (0,) * len(shape))
    return Cell(name, shape, lambda index: record(item_name(name, shape, index, "()"), index))


def _cell_shape(name: str, cell: Any) -> Shape:
    shape = tuple(int(length) for length in _small(cell, "dims")[::-1])
    require_count(f"cells in {name}", math.prod(shape), MAX_CELLS)
    return shape


def _element(name: str, cell: Any, shape: Shape, index: Shape) -> Node:
    """Elements are numbered down the columns, with as many digits as their count has."""
    number = int(np.ravel_multi_index(index, shape, order="F"))
    return _variable(name, cell, f"_{number:0{len(str(math.prod(shape)))}}")


def _member(group: Any, key: str) -> Any:
    if not isinstance(group, h5py.Group) or not is_stored_here(group, key):
        raise OSError(f"{group.name} lacks its {key}")
    return group[key]


def _small(group: Any, key: str) -> Any:
    """A type's name or a cell's dimensions."""
    stored = _member(group, key)
    is_small = isinstance(stored, h5py.Dataset) and stored.nbytes <= 8 * _MOST_AXES
    if not is_small or stored.external or stored.is_virtual:
        raise OSError(f"{stored.name} is not as Octave writes it")
    return stored[()]
