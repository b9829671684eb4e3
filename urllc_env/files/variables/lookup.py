"""`--var`: from a name in MATLAB's spelling to one array, stacking cells on the way.

No Python library parses MATLAB's subscripts.
"""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.files.formats.contents import (
    Array,
    Box,
    Cell,
    Node,
    Other,
    Shape,
    Struct,
    is_vector,
    join_parts,
)
from urllc_env.files.limits import MAX_CELLS, require_count, require_depth
from urllc_env.names import require_known

_SUBSCRIPT = re.compile(r"\{([^{}]*)\}|\(([^()]*)\)")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^{(]*[})])")
_BOUNDARIES = ("", ".", "/", "{", "(")
# Cells compared before reading; the others are compared as they are read.
_PROBED_CELLS = 16


def select(root: Node, var: str) -> Array:
    """The array that `var` names: one variable, or a real and an imaginary one."""
    if not isinstance(root, Struct):
        raise ValueError("this file holds one array without a name; leave out --var")
    names = [var] if var in root.fields else _COMMA_OUTSIDE_BRACKETS.split(var)
    if len(names) > 2 or not all(name.strip() for name in names):
        raise ValueError(f"--var {var!r} must be one name, or two for real and imaginary parts")
    arrays = [stack(resolve(root, name.strip())) for name in names]
    return arrays[0] if len(arrays) == 1 else _pair(*arrays)


def resolve(node: Node, rest: str) -> Node:
    """Follow `rest`, such as `.train.H{2}`. A field of a cell is that field of each element."""
    if not rest:
        return node
    subscript = _SUBSCRIPT.match(rest)
    if isinstance(node, Cell):
        cell = node
        after = rest[subscript.end() :] if subscript else rest
        if subscript and subscript[0][1:-1].strip() != ":":
            return resolve(cell.item(_index(cell, subscript[0])), after)
        return Cell(cell.name + rest, cell.shape, lambda index: resolve(cell.item(index), after))
    if not isinstance(node, Struct):
        advice = "pick along its axes with --axes" if isinstance(node, Array) else node.kind
        raise ValueError(f"{node.name} has no part {rest!r} ({advice})")
    if rest.startswith("(1)"):
        return resolve(node, rest[3:])
    rest = rest[1:] if rest[0] in "./" else rest
    # Outside MATLAB a name may itself hold dots or brackets, so the longest match wins.
    matches = [f for f in node.fields if rest.startswith(f) and rest[len(f) :][:1] in _BOUNDARIES]
    field = max(matches, key=len, default=re.split(r"(?<=.)[./{(]", rest)[0])
    require_known(f"field of {node.name}," if node.name else "variable", field, node.fields)
    return resolve(node.field(field), rest[len(field) :])


def _index(cell: Cell, subscript: str) -> Shape:
    words = [word.strip() for word in subscript[1:-1].split(",")]
    lengths = (math.prod(cell.shape),) if len(words) == 1 else cell.shape
    if len(words) != len(lengths) or not all(
        word.isdecimal() and 1 <= int(word) <= length
        for word, length in zip(words, lengths, strict=True)
    ):
        raise ValueError(
            f"there is no {cell.name}{subscript}: {cell.name} has shape {cell.shape}, "
            "and cells are counted from 1"
        )
    if len(words) == 1:
        return tuple(map(int, np.unravel_index(int(words[0]) - 1, cell.shape, order="F")))
    return tuple(int(word) - 1 for word in words)


def first_leaf(node: Node) -> tuple[Array | Struct | Other, Shape]:
    """What nested cells hold first, and the axes that stacking puts before it."""
    leading: Shape = ()
    depth = 0
    while isinstance(node, Cell):
        if 0 in node.shape:
            return Other(node.name, "empty"), leading
        require_depth(depth := depth + 1)
        leading += _axes(node)
        node = node.item((0,) * len(node.shape))
    return node, leading


def stack(node: Node) -> Array:
    """`node` as one array. Cells become leading axes; a row or column of cells is one axis."""
    array = _stack(node)
    if isinstance(node, Cell):
        for index, _ in zip(np.ndindex(node.shape), range(_PROBED_CELLS), strict=False):
            _element(node, index, array.shape[len(_axes(node)) :])
    return array


def _axes(cell: Cell) -> Shape:
    return (math.prod(cell.shape),) if is_vector(cell.shape) else cell.shape


def _stack(node: Node) -> Array:
    leaf, leading = first_leaf(node)
    if isinstance(leaf, Other):
        raise ValueError(f"{leaf.name or 'the array'} is no array of numbers: it is {leaf.kind}")
    if isinstance(leaf, Struct):
        raise ValueError(f"{node.name} is a struct; name a field: {', '.join(leaf.fields)}")
    if not isinstance(node, Cell):
        return leaf
    require_count(f"cells in {node.name}", math.prod(leading), MAX_CELLS)
    cell, shape, own = node, leading + leaf.shape, len(_axes(node))

    def read(box: Box) -> NDArray[Any]:
        values = np.empty([s.stop - s.start for s in box], np.complex128)
        for offset in np.ndindex(values.shape[:own]):
            index = tuple(s.start + i for s, i in zip(box, offset, strict=False))
            if own < len(cell.shape):
                index = tuple(index[0] if length > 1 else 0 for length in cell.shape)
            values[offset] = _element(cell, index, shape[own:]).read(box[own:])
        return values

    return Array(node.name, shape, leaf.is_complex, read, leaf.from_matlab)


def _element(cell: Cell, index: Shape, shape: Shape) -> Array:
    element = _stack(cell.item(index))
    if element.shape != shape:
        first = cell.item((0,) * len(index)).name
        raise ValueError(
            f"the cells of {cell.name} differ in size: {first} is {shape} but {element.name} is "
            f"{element.shape}; pick one, as in --var '{element.name}'"
        )
    return element


def real_values(array: Array, box: Box) -> NDArray[Any]:
    """Read values that are to serve as real or imaginary parts."""
    values = array.read(box)
    if array.is_complex or (values.dtype.kind == "c" and values.imag.any()):
        raise ValueError(
            f"{array.name or 'the array'} is already complex, so it cannot hold separate real "
            "and imaginary parts"
        )
    return values.real


def _pair(real: Array, imag: Array) -> Array:
    if real.shape != imag.shape:
        raise ValueError(
            f"the parts differ in shape: {real.name} is {real.shape}, {imag.name} is {imag.shape}"
        )

    def read(box: Box) -> NDArray[Any]:
        return join_parts(real_values(real, box), real_values(imag, box))

    return Array(f"{real.name},{imag.name}", real.shape, True, read, real.from_matlab)
