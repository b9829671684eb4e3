"""The user's files behind a plug-in's result: its modules, and what it read, such as weights."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from urllc_cli.methods.own_modules import OUR_PACKAGES, Digests, digest_of, is_installed

Sources = dict[str, str]
"""Digests by path. Paths start at the plug-in's folder, so that a project can move."""
_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")
_CACHES = (".pyc", ".nbc", ".nbi")
_opened: ContextVar[dict[str, bool] | None] = ContextVar("opened", default=None)


@contextmanager
def files_read() -> Iterator[Digests]:
    """On exit, holds the user's files that Python code opened and never wrote to."""
    _listen()
    digests: Digests = {}
    opened: dict[str, bool] = {}
    token = _opened.set(opened)
    try:
        yield digests
    finally:
        _opened.reset(token)
    for file in (Path(name).resolve() for name, written in opened.items() if not written):
        if _is_users(file) and (digest := digest_of(file)):
            digests[file] = digest


def as_sources(digests: Digests, home: Path) -> Sources:
    return {
        Path(os.path.relpath(file, home) if file.drive == home.drive else file).as_posix(): digest
        for file, digest in digests.items()
    }


def edited_since(stored: Sources, imported: Sources, home: Path) -> list[str]:
    """The files that differ from `stored`. `imported` are those that load with the plug-in."""
    changed = [name for name, digest in stored.items() if digest_of(home / name) != digest]
    return sorted({*changed, *(imported.keys() - stored.keys())})


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or (opened := _opened.get()) is None:
            return
        path, _, flags = arguments
        if not isinstance(path, int):
            name = str(Path(os.fsdecode(path)).absolute())
            opened[name] = opened.get(name, False) or bool(flags & (os.O_WRONLY | os.O_RDWR))

    sys.addaudithook(hear)


def _is_users(file: Path) -> bool:
    if not file.is_file() or is_installed(file) or file.suffix in _CACHES:
        return False
    if any(part == ".cache" or part.endswith(".egg-info") for part in file.parts):
        return False
    return not any(file.is_relative_to(folder) for folder in (*map(Path, _SYSTEM), *_our_folders()))


@cache
def _our_folders() -> list[Path]:
    specs = filter(None, map(find_spec, OUR_PACKAGES))
    return [Path(spec.origin).resolve().parent for spec in specs if spec.origin]
