"""Imports of the user's own modules that never go stale, and a record of what was imported.

Python keeps a module for the life of a process, and workers outlive a command. Its bytecode cache
also misses an edit that keeps a file's size and second.
"""

import hashlib
import importlib
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

Digests = dict[Path, str]
OUR_PACKAGES = ("agents", "baselines", "urllc_cli", "urllc_env")
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
# Imports belong to the process, and a Dask worker may run several jobs at once.
_ONE_AT_A_TIME = threading.RLock()
# Compiled modules cannot be imported twice, so their packages stay, and stay on record.
_staying: Digests = {}


def digest_of(file: Path) -> str | None:
    """None if it cannot be read."""
    try:
        with file.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()[:16]
    except OSError:
        return None


def is_installed(file: Path) -> bool:
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return in_packages or file.is_relative_to(_STANDARD_LIBRARY)


@contextmanager
def fresh_imports(
    folders: Sequence[Path], packages: Collection[str], files: Mapping[str, Path]
) -> Iterator[Digests]:
    """Import the user's modules from their source, and forget them afterwards.

    Args:
        folders: Searched after the installed packages, so that they hide none.
        packages: These count as the user's even where installed.
        files: Modules by name that no search would find.
    """
    with _ONE_AT_A_TIME:
        finder, search_path = _Finder(packages, files), list(sys.path)
        sys.path += [str(folder) for folder in folders]
        sys.meta_path.insert(0, finder)
        importlib.invalidate_caches()
        try:
            yield finder.digests
        finally:
            sys.meta_path.remove(finder)
            sys.path[:] = search_path
            finder.forget()


class _Finder:
    def __init__(self, packages: Collection[str], files: Mapping[str, Path]) -> None:
        self.digests = dict(_staying)
        self._packages, self._files = packages, files
        self._found: dict[str, Path] = {}
        self._compiled: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = name.partition(".")[0]
        if package in OUR_PACKAGES:
            return None
        if name in self._files:
            spec = importlib.util.spec_from_file_location(name, self._files[name])
        else:
            others = [f for f in sys.meta_path if f is not self and hasattr(f, "find_spec")]
            spec = next(filter(None, (f.find_spec(name, path, target) for f in others)), None)
        if spec is None:
            return None
        folders = spec.submodule_search_locations or ()  # all that a namespace package has
        place = spec.origin if spec.has_location else next(iter(folders), None)
        if place is None:
            return spec
        file = Path(place).resolve()
        if is_installed(file) and package not in self._packages and name not in self._files:
            return spec
        self._found[name] = file
        if isinstance(spec.loader, ExtensionFileLoader):
            self._compiled.add(package)
        elif type(spec.loader) is SourceFileLoader:
            spec.loader = _FromSource(name, place)
        if digest := digest_of(file):
            self.digests[file] = digest
        return spec

    def forget(self) -> None:
        for name, file in self._found.items():
            if name.partition(".")[0] not in self._compiled:
                sys.modules.pop(name, None)
            elif file in self.digests:
                _staying[file] = self.digests[file]


class _FromSource(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)
