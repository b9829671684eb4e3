"""A user's own scheduler, named as `module:object` or `FILE.py:object`."""

import hashlib
import importlib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from urllc_cli.methods.names import Method
from urllc_cli.methods.own_modules import OUR_PACKAGES, Digests, digest_of, fresh_imports
from urllc_env.evaluation.failures import describe_error

_ALIAS = "_urllc_plugin_"


@contextmanager
def plugins_of(methods: Iterable[Method]) -> Iterator[Digests]:
    """Load and run plug-ins inside this. Yields the digests of the user's modules, as imported."""
    plugins = [method for method in methods if not method.is_ours]
    if not plugins:
        yield {}
        return
    folders = [method.folder for method in plugins]
    folders += [(m.folder / m.name).parent for m in plugins if m.name.endswith(".py")]
    packages = {method.name.partition(".")[0] for method in plugins if not _file_of(method)}
    files = {_alias(file): file for file in filter(None, map(_file_of, plugins))}
    with fresh_imports(folders, packages, files) as loaded:
        yield loaded


def load_plugin(method: Method, **parameters: float) -> Any:
    """The object, or an instance if it is a class. Nothing wraps it, so it keeps its methods."""
    try:
        with method.in_folder():
            found: Any = _module_of(method)
            for name in method.argument.split("."):
                found = getattr(found, name)
            if parameters and not inspect.isclass(found):
                raise TypeError("only a class can be given parameters; name the class itself")
            return found(**parameters) if inspect.isclass(found) else found
    except (Exception, SystemExit) as error:
        cause = describe_error(error)
        raise ValueError(f"cannot load {method.name}:{method.argument}: {cause}") from error


def plugin_fingerprint(method: Method) -> str:
    """Covers the named module alone. A sweep's cells record the others."""
    file = _module_file(method)
    return f"{method.name} {method.argument} {digest_of(file)}" if file else method.name


def plugin_home(method: Method) -> Path:
    """The folder of the named module."""
    file = _module_file(method)
    return file.parent if file else method.folder


def _module_file(method: Method) -> Path | None:
    file = getattr(_module_of(method), "__file__", None)
    return Path(file).resolve() if file else None


def _module_of(method: Method) -> ModuleType:
    file = _file_of(method)
    if file and not file.is_file():
        raise FileNotFoundError(f"there is no file {file}")
    return importlib.import_module(_alias(file) if file else method.name)


def _file_of(method: Method) -> Path | None:
    """The file that is named, or that one of our packages would hide."""
    if method.name.endswith(".py"):
        return (method.folder / method.name).resolve()
    file = method.folder / (method.name.replace(".", "/") + ".py")
    hidden = method.name.partition(".")[0] in OUR_PACKAGES and file.is_file()
    return file.resolve() if hidden else None


def _alias(file: Path) -> str:
    return _ALIAS + hashlib.sha256(bytes(file)).hexdigest()[:8]
