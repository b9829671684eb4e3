"""Numba compilation with one set of options and a cache that is safe to keep."""

import ast
import gc
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import typeof_impl

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Infinity means "does not fit", so the fast-math flags that assume finite values stay off.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_log = logging.getLogger(__name__)
_kernels: set[Callable[..., Any]] = set()
_inner_forms: dict[Any, Any] = {}


def compiled(function: Kernel) -> Kernel:
    """Compile on first use, and keep the machine code on disk where any folder is writable."""
    # Numba notices changes to a function's own file only, not to what it calls or to the options.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    # Other kernels get a form with no entry from Python, which is much quicker to compile.
    inner = FunctionType(function.__code__, function.__globals__, argdefs=function.__defaults__)
    inner.__qualname__ = f"{function.__qualname__}_inner"
    _kernels.add(function)
    _inner_forms[kernel := _cached(function)] = _cached(inner, no_cpython_wrapper=True)
    return cast(Kernel, kernel)


def _cached(function: Any, **options: Any) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS, **options)(function)


def inlined(function: Kernel) -> Kernel:
    """For a helper whose arguments cost as much to pass as its work, or that has one caller."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))


def step(function: Kernel) -> Kernel:
    """For a step of a kernel that takes many arrays, as in named tuples, and calls no other step.

    LLVM inlines it after Numba has dropped its reference counts, which `inlined` would keep.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Kernel, numba.njit(**options)(function))


@typeof_impl.register(CPUDispatcher)
def _type_in_kernels(kernel: Any, context: object) -> Any:
    return numba.types.Dispatcher(_inner_forms.get(kernel, kernel))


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


class _Compilation(event.Listener):
    """Explains the wait, once. Numba sends no event for code that it finds in its cache."""

    announced = collects = False

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func in _kernels:
            if not self.announced:
                _log.warning("compiling for this machine: up to a minute, on first use only")
            # Searching the compiler's many objects for garbage would add a seventh to the wait.
            self.announced, self.collects = True, self.collects or gc.isenabled()
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if self.collects and ended.data["dispatcher"].py_func in _kernels:
            self.collects = False
            gc.enable()


event.register("numba:compile", _Compilation())
