"""What a file holds, whatever its format: arrays, cells and structs, read on demand.

Every node's `name` is what `--var` takes to reach it. Shapes are as the user's tool shows them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from urllc_env.files.parts.joining import join_parts

Shape: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]

_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


@dataclass(frozen=True)
class Array:
    """Numbers. `read` takes one slice per axis, with start and stop set, and keeps all axes.

    MATLAB drops trailing axes of length 1. The first `cell_axes` axes come from stacking cells.
    """

    name: str
    shape: Shape
    is_complex: bool
    read: Callable[[Box], NDArray[Any]]
    from_matlab: bool = False
    cell_axes: int = 0


@dataclass(frozen=True)
class Cell:
    """A cell or struct array. `item` takes one index, from 0, per axis of `shape`."""

    name: str
    shape: Shape
    item: Callable[[Shape], "Node"]


@dataclass(frozen=True)
class Struct:
    """A struct, an HDF5 group or the top level of a file.

    `as_stored` is the plain HDF5 behind a file of Octave's, which `--var H/value` reaches.
    """

    name: str
    fields: Sequence[str]
    field: Callable[[str], "Node"]
    as_stored: "Node | None" = None


@dataclass(frozen=True)
class Other:
    """Something that cannot be a channel, such as text. `kind` completes "it is ..."."""

    name: str
    kind: str


Node: TypeAlias = Array | Cell | Struct | Other


def field_name(parent: str, field: str) -> str:
    return f"{parent}.{field}" if parent else field


def item_name(parent: str, shape: Shape, index: Shape, brackets: str = "{}") -> str:
    """MATLAB's spelling of an element: `H{2}` in a vector, `H{2,3}` otherwise."""
    subscripts = [max(index)] if is_vector(shape) else index
    return f"{parent}{brackets[0]}{','.join(str(i + 1) for i in subscripts)}{brackets[1]}"


def is_vector(shape: Shape) -> bool:
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape)


def leading_box(shape: Shape, count: int) -> Box:
    """The box of an array's first values, at most `count` of them."""
    box = []
    for length in reversed(shape):
        box.append(slice(0, min(length, count)))
        count //= box[-1].stop
    return tuple(reversed(box))


def real_values(array: Array, box: Box) -> NDArray[Any]:
    """Read values that are to serve as one of the two parts of gains."""
    values = array.read(box)
    if array.is_complex or (values.dtype.kind == "c" and values.imag.any()):
        raise ValueError(
            f"{array.name or 'the array'} is already complex, so it cannot hold separate parts"
        )
    return values.real


def typed_array(
    name: str,
    shape: Shape,
    dtype: np.dtype[Any],
    read: Callable[[Box], NDArray[Any]],
    from_matlab: bool = False,
) -> Array | Other:
    """The node for stored values of `dtype`; a compound of two named parts counts as complex."""
    if 0 in shape:
        return Other(name, "empty")
    if dtype.kind in "iufc":
        return Array(name, shape, dtype.kind == "c", read, from_matlab)
    numeric = {field.lower(): field for field in dtype.names or () if dtype[field].kind in "iuf"}
    parts = next((pair for pair in _PART_FIELDS if set(pair) == set(numeric)), None)
    if parts and len(dtype.names or ()) == 2:

        def read_compound(box: Box) -> NDArray[Any]:
            values = read(box)
            return join_parts(values[numeric[parts[0]]], values[numeric[parts[1]]])

        return Array(name, shape, True, read_compound, from_matlab)
    kinds = {"b": "logical", "S": "text", "U": "text", "O": "made of objects, which are not loaded"}
    return Other(name, kinds.get(dtype.kind, f"of type {dtype}"))


def in_memory(name: str, values: NDArray[Any], from_matlab: bool = False) -> Array | Other:
    return typed_array(name, values.shape, values.dtype, values.__getitem__, from_matlab)
