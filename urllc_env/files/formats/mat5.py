"""MAT v5 files (MATLAB's -v6 and -v7), decoded by SciPy one variable at a time."""

import io
import warnings
from functools import lru_cache
from typing import IO, Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from urllc_env.files.formats.contents import (
    Cell,
    Node,
    Other,
    Shape,
    Struct,
    field_name,
    in_memory,
    item_name,
)
from urllc_env.files.formats.mat5_checks import HEADER_BYTES, checked_bytes, find_variables


def open_mat5(file: IO[bytes]) -> Struct:
    file.seek(0)
    header = file.read(HEADER_BYTES)
    if len(header) < HEADER_BYTES:
        raise EOFError("its header is incomplete")
    order = "<" if header.endswith(b"IM") else ">"
    elements = find_variables(file, order)

    @lru_cache(maxsize=1)
    def field(name: str) -> Node:
        if elements[name].is_logical:  # SciPy would return it as integers.
            return Other(name, "logical")
        stream = io.BytesIO(header + checked_bytes(file, name, elements[name], order))
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(stream)
        # SciPy drops the name of a class object, such as a string or a table.
        return _wrap(name, variables[name]) if name in variables else Other(name, "an object")

    return Struct("", list(elements), field)


def _wrap(name: str, value: Any) -> Node:
    if value is None or isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        return Other(name, "an object")
    if isinstance(value, str):  # SciPy's stand-in for a variable that it could not decode.
        raise OSError(f"{name} cannot be decoded")
    if not isinstance(value, np.ndarray):
        return Other(name, "sparse; save full(...) of it")
    if value.dtype.names:

        def record(own_name: str, index: Shape) -> Struct:
            return Struct(
                own_name,
                value.dtype.names,
                lambda field: _wrap(field_name(own_name, field), value[index][field]),
            )

        if value.size == 1:
            return record(name, (0,) * value.ndim)
        return Cell(name, value.shape, lambda i: record(item_name(name, value.shape, i, "()"), i))
    if value.dtype.hasobject:
        return Cell(name, value.shape, lambda i: _wrap(item_name(name, value.shape, i), value[i]))
    return in_memory(name, value, from_matlab=True)
