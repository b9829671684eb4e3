"""Decodes text files as editors and spreadsheets save them.

Only what a file marks is trusted: charset detectors guess from prose, which these files lack.
"""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from urllc_env.files.errors import reading
from urllc_env.files.guesses import say
from urllc_env.files.limits import MAX_TEXT_BYTES

# UTF-32 comes first because its little-endian mark starts like UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without byte-order mark, lines ending in \\n.

    Anything else is read as Windows-1252, with a warning. Raises ValueError if it is not text.
    """
    with reading(Path(path)):
        return decode_file(Path(path))


def decode_file(path: Path) -> str:
    """`read_text` for callers that name the file in errors themselves."""
    with path.open("rb") as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(f"text files are limited to {MAX_TEXT_BYTES >> 20} MiB; use .npy or MAT")
    encoding = _marked_encoding(data)
    try:
        text, is_legacy = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding and data.startswith(sum((marks for marks, _ in _MARKS), ())):
            raise EOFError(f"byte {error.start:,} is not valid {encoding}") from error
        text, is_legacy = data.decode("cp1252", errors="replace"), True
    # Some DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if _CONTROL.search(text):
        raise ValueError("this is neither text nor a NumPy, MAT, HDF5 or PyTorch file")
    if is_legacy:
        say("it is not UTF-8; guessed Windows-1252")
    return re.sub(r"\r+\n|\r", "\n", text)


def _marked_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    head = data[:1024]
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from error
