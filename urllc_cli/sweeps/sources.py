"""The user's files behind a plug-in's result: its modules, and what it read, such as weights."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from urllc_cli.experiments.inputs import files_opened, only_read
from urllc_cli.methods.own_modules import Digests, digest_of, is_installed

Sources = dict[str, str]
"""Digests by path. Paths start at the plug-in's folder, so that a project can move."""
_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")
_CACHES = (".pyc", ".nbc", ".nbi")


@contextmanager
def files_read() -> Iterator[Digests]:
    """On exit, holds the user's files that Python code opened and never wrote to."""
    digests: Digests = {}
    with files_opened() as opened:
        yield digests
    for file in only_read(opened):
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


def _is_users(file: Path) -> bool:
    if not file.is_file() or is_installed(file) or file.suffix in _CACHES:
        return False
    if any(part == ".cache" or part.endswith(".egg-info") for part in file.parts):
        return False
    return not any(file.is_relative_to(folder) for folder in _SYSTEM)
