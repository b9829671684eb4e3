"""The files that a command reads, so that it writes over none of them."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from urllc_cli.methods.names import Method
from urllc_cli.methods.own_modules import OUR_PACKAGES
from urllc_env.storage import require_writable

Opened = dict[str, bool]
"""For each absolute path, whether it was ever opened for writing."""
_FILE_OPTIONS = ("scenario", "channels", "qos")
_AGENT_FILES = ("agent.json", "run.json", "*.safetensors")
_CHECKPOINTS = ("", "best", "latest")
_records: ContextVar[tuple[Opened, ...]] = ContextVar("records", default=())


def named_inputs(options: Mapping[str, Any], methods: Iterable[Method] = ()) -> list[Path]:
    """The files that the flags name. Libraries read some of them unseen by `files_opened`."""
    paths = [Path(options[name]) for name in _FILE_OPTIONS if name in options]
    for method in methods:
        if method.tuned:
            paths.append(method.folder / method.tuned)
        if method.is_agent and method.argument:
            paths += _files_of_agent(method.folder / method.argument)
    return paths


class Guard:
    """Refuses outputs that are among a command's inputs. `guarding` makes one."""

    def __init__(self, outputs: Sequence[Path], opened: Opened) -> None:
        # A plug-in may change the working folder.
        self._outputs = [output.absolute() for output in outputs]
        self._opened = opened

    def protect(self, inputs: Sequence[Path]) -> None:
        """Refuse an output that is one of `inputs`, or that cannot be written."""
        for output in self._outputs:
            require_writable(output, inputs)

    def check(self) -> None:
        """Protect every file read so far, such as a plug-in's weights or a scenario's survey.

        Call it once all is loaded, and again before writing, as a plug-in may read at any time.
        """
        if any(output.exists() for output in self._outputs):
            self.protect(only_read(self._opened))


@contextmanager
def guarding(outputs: Sequence[Path]) -> Iterator[Guard]:
    """Read a command's inputs inside this."""
    with files_opened() as opened:
        yield Guard(outputs, opened)


@contextmanager
def files_opened() -> Iterator[Opened]:
    """Record the files that Python code opens in this thread."""
    _listen()
    opened: Opened = {}
    token = _records.set((*_records.get(), opened))
    try:
        yield opened
    finally:
        _records.reset(token)


def only_read(opened: Opened) -> list[Path]:
    """The files that were never written to, apart from those of this project's packages."""
    names = [name for name, is_written in list(opened.items()) if not is_written]
    files = [Path(os.path.realpath(name)) for name in names]
    return [file for file in files if not any(map(file.is_relative_to, _our_folders()))]


def _files_of_agent(path: Path) -> list[Path]:
    """`path` is an archive, an agent's folder or its manifest, or a run's folder."""
    folder = path.parent if path.name in _AGENT_FILES else path
    files = [path]
    for checkpoint in _CHECKPOINTS:
        for pattern in _AGENT_FILES:
            files += (folder / checkpoint).glob(pattern)
    return files


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not (records := _records.get()):
            return
        path, _, flags = arguments
        if isinstance(path, int):  # a descriptor of a file that is already open
            return
        name = str(Path(os.fsdecode(path)).absolute())
        is_written = bool(flags & (os.O_WRONLY | os.O_RDWR))
        for opened in records:
            opened[name] = opened.get(name, False) or is_written

    sys.addaudithook(hear)


@cache
def _our_folders() -> list[Path]:
    specs = filter(None, map(find_spec, OUR_PACKAGES))
    return [Path(spec.origin).resolve().parent for spec in specs if spec.origin]
