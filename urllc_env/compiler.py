"""Numba compilation with one set of options and a cache that is safe to keep."""

import ast
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Infinity means "does not fit", so the fast-math flags that assume finite values stay off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
_log = logging.getLogger(__name__)
_kernels: set[Callable[..., Any]] = set()


def compiled(function: Kernel) -> Kernel:
    """Compile on first use, and keep the machine code on disk where any folder is writable."""
    # Numba notices changes to a function's own file only, not to what it calls or to the options.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    _kernels.add(function)
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**_OPTIONS)(function))


def inlined(function: Kernel) -> Kernel:
    """For a kernel's helper whose many arguments cost as much to pass as its work."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))


@cache
def _digest(module: str) -> str:
    """Of a module and all that it imports from its own package or this one, this file included."""
    packages = {name.partition(".")[0] for name in (module, __name__)}
    sources: dict[str, bytes] = {}
    waiting = [module, __name__]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.partition(".")[0] in packages:
            sources[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:8]


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A module's source and the modules that it may import. A name that is no module has none."""
    package, *inner = module.split(".")
    for folder in getattr(sys.modules.get(package), "__path__", ()):
        path = Path(folder, *inner)
        for file, parent in (path / "__init__.py", inner), (path.with_suffix(".py"), inner[:-1]):
            if file.is_file():
                source = file.read_bytes()
                return source, list(_imports(source, [package, *parent]))
    return b"", []


def _imports(source: bytes, package: list[str]) -> Iterator[str]:
    # Compiled code sees a module's globals only, so imports inside functions do not count.
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else []
            origin = ".".join(filter(None, [*above, node.module]))
            yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))


class _FirstCompilation(event.Listener):
    """Explains the wait, once. Numba sends no event for code that it finds in its cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func in _kernels:
            self.announced = True
            _log.warning("compiling for this machine: up to a minute, on first use only")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
