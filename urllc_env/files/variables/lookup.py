"""`--var`: from a name in MATLAB's spelling to one array, stacking cells on the way.

No Python library parses MATLAB's subscripts.
"""

import math
import re
from dataclasses import replace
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
)
from urllc_env.files.limits import MAX_CELLS, MAX_DEPTH, require_count, require_depth
from urllc_env.files.variables.pairs import join_pair, split_pair
from urllc_env.names import require_known

_SUBSCRIPT = re.compile(r"\{([^{}]*)\}|\(([^()]*)\)")
_BOUNDARIES = ("", ".", "/", "{", "(")
# Cells compared before reading; the others are compared as they are read.
_PROBED_CELLS = 16


def select(root: Node, var: str) -> Array:
    """The array that `var` names: one variable, or two that hold the parts of the gains."""
    if not isinstance(root, Struct):
        raise ValueError(
            "this file holds one array without a name; leave out --var, or name this file and "
            "the one with the other part, as in --var re.npy,im.npy"
        )
    parts = None if var in root.fields else split_pair(var)
    if parts is None:
        return _named(root, var if var in root.fields else var.strip())
    return join_pair(parts, *(_named(root, part.name) for part in parts))


def _named(root: Struct, name: str) -> Array:
    try:
        return stack(resolve(root, name))
    except ValueError:
        if root.as_stored is None or not name.endswith((".value", "/value")):
            raise
    return stack(resolve(root.as_stored, name))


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
        # MATLAB stores a user without a path as real zeros, so the first cell does not tell.
        shares = np.linspace(0, 1, _PROBED_CELLS)
        return replace(array, is_complex=any(_is_complex_at(node, share) for share in shares))
    return array


def _is_complex_at(node: Node, share: float) -> bool:
    """Whether the array that lies `share` of the way through nested cells is complex."""
    for _ in range(MAX_DEPTH):
        if isinstance(node, Cell) and 0 not in node.shape:
            node = node.item(tuple(round(share * (length - 1)) for length in node.shape))
    return isinstance(node, Array) and node.is_complex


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

    return Array(node.name, shape, leaf.is_complex, read, leaf.from_matlab, len(leading))


def _element(cell: Cell, index: Shape, shape: Shape) -> Array:
    element = _stack(cell.item(index))
    if element.shape != shape:
        first = cell.item((0,) * len(index)).name
        raise ValueError(
            f"the cells of {cell.name} differ in size: {first} is {shape} but {element.name} is "
            f"{element.shape}; pick one, as in --var '{element.name}'"
        )
    return element
