"""MAT v4 files, decoded by SciPy one matrix at a time.

The headers are walked here: the format has no signature, and `whosmat` trusts declared sizes.
"""

import io
import os
import struct
from functools import lru_cache
from typing import IO, NamedTuple

from urllc_env.files.formats.contents import Node, Other, Struct, in_memory
from urllc_env.files.limits import require_bytes

_HEADER_BYTES = 20
_LONGEST_NAME = 256
_ITEM_BYTES = (8, 4, 4, 2, 2, 1)
_KINDS = (None, "text", "sparse; save full(...) of it")


class _Matrix(NamedTuple):
    """`size` is in bytes, header included. `kind` is None for an array of numbers."""

    name: str
    size: int
    entries: int
    kind: str | None


def is_mat4(head: bytes) -> bool:
    return _header(head) is not None


def open_mat4(file: IO[bytes]) -> Struct:
    from scipy.io import loadmat

    matrices = {}
    start, end = 0, file.seek(0, os.SEEK_END)
    while start < end:
        file.seek(start)
        matrix = _header(file.read(_HEADER_BYTES + _LONGEST_NAME))
        if matrix is None or start + matrix.size > end:
            raise EOFError(f"the variable at byte {start:,} is incomplete")
        matrices[matrix.name] = (start, matrix)
        start += matrix.size

    @lru_cache(maxsize=1)
    def field(name: str) -> Node:
        start, matrix = matrices[name]
        if matrix.kind or not matrix.entries:
            return Other(name, matrix.kind or "empty")
        require_bytes(name, 16 * matrix.entries, "; save it with -v7.3 and use --limit")
        file.seek(start)
        (values,) = loadmat(io.BytesIO(file.read(matrix.size))).values()
        return in_memory(name, values, from_matlab=True)

    return Struct("", list(matrices), field)


def _header(data: bytes) -> _Matrix | None:
    """The matrix that `data` begins with, or None if it begins with none."""
    if len(data) < _HEADER_BYTES:
        return None
    # The type's decimal digits are byte order, 0, number format and kind.
    for order, base in (("<", 0), (">", 1000)):
        code, rows, columns, is_complex, length = struct.unpack_from(order + "5I", data)
        item, kind = divmod(code - base, 10)
        name = data[_HEADER_BYTES : _HEADER_BYTES + length]
        is_named = 1 < length <= _LONGEST_NAME and name[:1].isalpha()
        if 0 <= item < len(_ITEM_BYTES) and kind < len(_KINDS) and is_complex < 2 and is_named:
            # A sparse matrix keeps imaginary parts in a column of their own.
            parts = 1 + (is_complex and kind != 2)
            size = _HEADER_BYTES + length + rows * columns * parts * _ITEM_BYTES[item]
            return _Matrix(name.strip(b"\0").decode("latin-1"), size, rows * columns, _KINDS[kind])
    return None
