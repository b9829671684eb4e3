"""Finds and checks the variables of a MAT v5 file before SciPy decodes them.

SciPy allocates whatever a variable declares, at any depth of cells, and trusts its type codes.
Its `whosmat` sees only the top level, so the tags are walked here.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import IO

from urllc_env.files.limits import MAX_CELLS, require_bytes, require_count, require_depth

HEADER_BYTES = 128

_MATRIX, _COMPRESSED = 14, 15
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_PEEK_BYTES = 4096
_ADVICE = "; a MAT v5 variable is unpacked whole, so save it with -v7.3 and use --limit"


@dataclass(frozen=True)
class Element:
    """Where a variable lies in the file, and the bytes it declares once unpacked and decoded."""

    start: int
    size: int
    is_compressed: bool
    unpacked: int = 0
    decoded: int = 0
    is_logical: bool = False


def find_variables(file: IO[bytes], order: str) -> dict[str, Element]:
    """The variables by name. `order` is the file's byte order, "<" or ">"."""
    variables = {}
    start, end = HEADER_BYTES, file.seek(0, os.SEEK_END)
    while start < end:
        file.seek(start)
        kind, size = struct.unpack(order + "II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED) or start + 8 + size > end:
            raise EOFError(f"the variable at byte {start:,} is incomplete")
        element = Element(start, size, kind == _COMPRESSED)
        head = _unpack(file, element, _PEEK_BYTES)
        flags, count, name = _describe(_children(memoryview(head)[8:], order, partial=True), order)
        if name:  # MATLAB keeps its class objects in a nameless variable.
            variables[name] = replace(
                element,
                unpacked=8 + struct.unpack_from(order + "I", head, 4)[0],
                decoded=_decoded_bytes(flags, count),
                is_logical=bool(flags & _LOGICAL_FLAG),
            )
        start += 8 + size
    return variables


def checked_bytes(file: IO[bytes], name: str, element: Element, order: str) -> bytes:
    """The unpacked variable, once all that it declares is known to be present and in bounds."""
    size = element.unpacked
    require_bytes(name, max(size, element.decoded), _ADVICE)
    data = _unpack(file, element, size)
    if len(data) < size:
        raise EOFError(f"{name} declares {size:,} bytes but has {len(data):,}")
    cells = decoded = 0
    for flags, count in _matrices(memoryview(data)[8:], order, 0):
        cells += count if flags & 0xFF in (_CELL, _STRUCT, _OBJECT) else 0
        decoded += _decoded_bytes(flags, count)
        require_count(f"cells in {name}", cells, MAX_CELLS)
        require_bytes(name, decoded, _ADVICE)
    return data


def _unpack(file: IO[bytes], element: Element, size: int) -> bytes:
    """At most `size` bytes of a variable, from its tag on."""
    if not element.is_compressed:
        file.seek(element.start)
        return file.read(min(size, 8 + element.size))
    file.seek(element.start + 8)
    inflater = zlib.decompressobj()
    # Compressed data is at worst a little longer than what it holds.
    data = inflater.decompress(file.read(min(element.size, 2 * size + _PEEK_BYTES)), size)
    # Reading on to the end of a whole variable also verifies its checksum.
    if size == element.unpacked and inflater.decompress(inflater.unconsumed_tail, 8):
        raise EOFError("a variable holds more than it declares")
    return data


def _children(
    body: memoryview, order: str, partial: bool = False
) -> Iterator[tuple[int, memoryview]]:
    """The type code and content of each element in a matrix."""
    at = 0
    while at < len(body):
        kind, size = struct.unpack_from(order + "II", body, at)
        start, after = at + 8, at + 8 + size + -size % 8
        if kind >> 16:  # Up to four bytes share the tag's eight.
            kind, size, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        fits = start + size <= (after if partial else min(after, len(body)))
        if not fits or (kind != _MATRIX and kind not in _TYPE_BYTES):
            raise EOFError("an element is cut short or of no known type")
        yield kind, body[start : start + size]
        at = after


def _describe(children: Iterator[tuple[int, memoryview]], order: str) -> tuple[int, int, str]:
    """A matrix's flags, number of entries and name, taken from its first three elements."""
    first = [content for _, content in islice(children, 3)]
    if len(first) < 3 or len(first[0]) != 8:
        raise EOFError("a variable has no header")
    flags = struct.unpack_from(order + "I", first[0])[0]
    if flags & 0xFF == _OPAQUE:  # These have no dimensions.
        return flags, 1, bytes(first[1]).decode("latin-1")
    dimensions = struct.unpack(f"{order}{min(len(first[1]) // 4, 64)}I", first[1])
    return flags, math.prod(dimensions), bytes(first[2]).decode("latin-1")


def _decoded_bytes(flags: int, count: int) -> int:
    # MATLAB stores whole numbers in narrow types, so the stored size is no bound.
    if flags & 0xFF == _SPARSE:
        return 0
    return count * (16 if flags & _COMPLEX_FLAG else 8)


def _matrices(body: memoryview, order: str, depth: int) -> Iterator[tuple[int, int]]:
    """The flags and number of entries of a matrix and of all inside it."""
    if not body:
        return
    require_depth(depth)
    children = _children(body, order)
    flags, count, _ = _describe(children, order)
    kind = flags & 0xFF
    parts: list[tuple[int, memoryview]] = []
    inner = 0
    yield flags, count
    for code, content in children:
        if code == _MATRIX:
            inner += 1
            yield from _matrices(content, order, depth + 1)
        elif len(parts) < 8:
            parts.append((len(content) // _TYPE_BYTES[code], content))
    if not _is_complete(kind, bool(flags & _COMPLEX_FLAG), count, parts, inner, order):
        raise EOFError("a variable does not hold what it declares")


def _is_complete(
    kind: int,
    is_complex: bool,
    count: int,
    parts: list[tuple[int, memoryview]],
    inner: int,
    order: str,
) -> bool:
    """Whether a matrix's data elements and `inner` matrices are those that its class needs."""
    if kind in _NUMERIC:
        return not inner and [length for length, _ in parts] == [count] * (1 + is_complex)
    if kind in (_STRUCT, _OBJECT) and len(parts) == (2 if kind == _STRUCT else 3):
        name_bytes = struct.unpack(order + "I", parts[-2][1])[0]
        return bool(name_bytes and inner == count * (parts[-1][0] // name_bytes))
    expected = {
        _CELL: (0, count),
        _CHAR: (1, 0),
        _SPARSE: (3 + is_complex, 0),
        _FUNCTION: (0, 1),
        _OPAQUE: (1, 1),
    }
    return expected.get(kind) == (len(parts), inner)
