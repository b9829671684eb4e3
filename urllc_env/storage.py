"""Atomic writes and versioned JSON, shared by everything that stores a file."""

import json
import os
import platform
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import IO, Any

_RECORDED_PACKAGES = (
    "urllc-env",
    "numpy",
    "scipy",
    "numba",
    "cvxpy",
    "clarabel",
    "gymnasium",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a binary file that replaces `path` only once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def is_same_file(one: str | Path, other: str | Path) -> bool:
    """Whether both paths lead to one file, through links or in another spelling."""
    with suppress(OSError):
        return Path(one).samefile(other)
    # One of them is not there yet. Unlike `Path.resolve`, this takes a loop of links.
    return os.path.realpath(one) == os.path.realpath(other)


def require_writable(path: Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse before the work is done, so that neither results nor `inputs` are lost.

    Args:
        path: A file that the work will write.
        inputs: The files that it reads. None stands for one that was not given.
    """
    for given in filter(None, inputs):
        if is_same_file(path, given):
            what = "an input" if Path(given).absolute() == path.absolute() else f"the input {given}"
            raise ValueError(f"{path} is {what} and would be overwritten; choose another name")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"cannot write a file at {path}")


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def write_document(path: Path, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Store `content` as JSON, marked with its format's name and version."""
    document = {"format": kind, "format_version": version, **content}
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Read what `write_document` stored, refusing other formats and later versions."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from error
    return require_format(document, path, kind, newest)


def require_format(document: Any, path: Path, kind: str, newest: int) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f"{path} is not in the format {kind!r}")
    version = document.get("format_version")
    if not isinstance(version, int):
        raise ValueError(f"{path} needs format_version as a whole number, got {version!r}")
    if not 1 <= version <= newest:
        raise ValueError(
            f"{path} has format version {version}; this release reads up to {newest}. "
            "Upgrade urllc-env."
        )
    return document


def software_versions() -> dict[str, str]:
    """The versions that results depend on, found without importing the packages."""
    versions = {name: metadata.version(name) for name in _RECORDED_PACKAGES}
    with suppress(metadata.PackageNotFoundError):
        versions["sionna"] = metadata.version("sionna-no-rt")
    return {"python": platform.python_version(), **versions}
