"""Turns whatever goes wrong with a file into a one-line ValueError that names it."""

import csv
import errno
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

from urllc_env.files.guesses import saying_guesses

# What NumPy, SciPy, h5py, PyTorch and the standard library raise on damaged input.
_DAMAGE = (
    OSError,
    EOFError,
    LookupError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    TokenError,
    csv.Error,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Name `path` in the errors and the guesses of the code within."""
    with saying_guesses(path):
        try:
            yield
        except (ValueError, MemoryError, *_DAMAGE) as error:
            raise ValueError(" ".join(_cause(path, error).splitlines())) from error


def _cause(path: Path | str, error: BaseException) -> str:
    if isinstance(error, ValueError):
        return f"{path}: {error}"
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or code == errno.ENOMEM:
        return (
            f"{path} is too large for this process's memory; read less with --limit, or save it "
            "as HDF5, which is read in parts"
        )
    # The system's own errors are not the file's fault, except a seek to a position before 0.
    if isinstance(error, OSError) and code not in (None, errno.EINVAL):
        return f"cannot read {path}: {error.strerror}"
    return f"{path} is truncated or damaged ({error})"
