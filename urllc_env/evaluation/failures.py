"""Saying where a scheduler failed, and when it never worked at all."""

import sysconfig
import traceback
import warnings
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

_OWN_FOLDERS = [
    Path(__file__).parents[2] / package
    for package in ("urllc_env", "urllc_cli", "baselines", "agents")
]
_LIBRARY_FOLDERS = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
_CALLERS = ("_timed", "_ask", "restart", "_fill")
"""Our functions that call a scheduler directly."""


def describe_error(error: BaseException) -> str:
    """Its type and message, and the user's file and line if it was raised through their code."""
    text = f"{type(error).__name__}: {error}"
    frame = _users_frame(traceback.extract_tb(error.__traceback__))
    if frame is None:
        return text
    path = Path(frame.filename)
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    return f"{text} ({path}, line {frame.lineno})"


def _users_frame(frames: traceback.StackSummary) -> traceback.FrameSummary | None:
    """The innermost frame outside this project and the libraries."""
    for frame in reversed(frames):
        is_frozen = frame.filename.startswith("<frozen")
        is_compiled = frame.filename.endswith((".pyx", ".pxd"))
        if not (is_frozen or is_compiled or _lies_in(frame, _OWN_FOLDERS + _LIBRARY_FOLDERS)):
            return frame
    # A scheduler that is installed as a package lies among the libraries.
    for caller, frame in pairwise(frames):
        is_called_by_us = caller.name in _CALLERS and _lies_in(caller, _OWN_FOLDERS)
        if is_called_by_us and not _lies_in(frame, _OWN_FOLDERS):
            return frame
    return None


def _lies_in(frame: traceback.FrameSummary, folders: Iterable[Path]) -> bool:
    return any(Path(frame.filename).is_relative_to(folder) for folder in folders)


def warn_if_all_calls_failed(results: Iterable[Any]) -> None:
    """`results` are those of `evaluate` or of `evaluate_traffic`."""
    for result in results:
        if result.calls and result.failures == result.calls:
            warnings.warn(
                f"{result.method} failed in every call, so its score is that of serving nobody; "
                f"first with {result.first_error}",
                stacklevel=3,
            )
