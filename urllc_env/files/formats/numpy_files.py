"""NumPy's .npy and .npz files. Headers are checked first, and nothing is unpickled.

NumPy parses them, in steps: `numpy.load` gives no shape without allocating the array.
"""

import io
import math
from functools import cache
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from urllc_env.files.formats.contents import Box, Node, Shape, Struct, typed_array
from urllc_env.files.limits import require_bytes

_HEADER_BYTES = 2**16


def open_npy(path: Path) -> Node:
    with path.open("rb") as file:
        shape, dtype, is_fortran, start = _header(file, path.stat().st_size)
    stored = shape[::-1] if is_fortran else shape

    def read(box: Box) -> NDArray[Any]:
        # Only the wanted stretch of the outermost axis is mapped: address space may be limited.
        outer, *inner = (box[::-1] if is_fortran else box) or [slice(0, 1)]
        offset = start + outer.start * math.prod(stored[1:]) * dtype.itemsize
        mapped = np.memmap(path, dtype, "r", offset, (outer.stop - outer.start, *stored[1:]))
        values = np.asarray(mapped[:, *inner])
        return values.T if is_fortran else values

    return typed_array("", shape, dtype, read)


def open_npz(archive: ZipFile) -> Struct:
    members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
    if not members:
        raise ValueError("this zip archive holds no arrays; unpack it, or save a sheet as CSV")

    def field(name: str) -> Node:
        with archive.open(members[name]) as file:
            shape, dtype, _, _ = _header(file, members[name].file_size, name)

        @cache
        def values() -> NDArray[Any]:
            advice = "; an .npz array is unpacked whole, so save it as .npy and use --limit"
            require_bytes(name, math.prod(shape) * dtype.itemsize, advice)
            with archive.open(members[name]) as file:
                return npy.read_array(file, allow_pickle=False)

        return typed_array(name, shape, dtype, lambda box: values()[box])

    return Struct("", list(members), field)


def _header(
    file: IO[bytes], size: int, name: str = "the array"
) -> tuple[Shape, np.dtype[Any], bool, int]:
    """Shape, type, whether in Fortran order, and the data's offset, once `size` bytes hold them."""
    # NumPy would read a header of any declared length.
    head = io.BytesIO(file.read(_HEADER_BYTES))
    try:
        is_short = npy.read_magic(head) == (1, 0)
        read = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
        shape, is_fortran, dtype = read(head)
    except ValueError as error:
        raise EOFError(f"the header of {name} is unreadable") from error
    declared, present = math.prod(shape) * dtype.itemsize, size - head.tell()
    if min(shape, default=0) < 0 or (declared > present and not dtype.hasobject):
        raise EOFError(f"{name} of shape {shape} needs {declared:,} bytes but has {present:,}")
    return shape, dtype, is_fortran, head.tell()
