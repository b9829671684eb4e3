"""Says what a reader had to assume, because a misread file gives plausible numbers."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PENDING: ContextVar[list[str]] = ContextVar("guesses")


class GuessWarning(UserWarning):
    """Channels or a table were read on an assumption that the caller can state or correct."""


def say(guess: str) -> None:
    """Note a guess. It is warned of once the read has succeeded, so that an error stands alone."""
    _PENDING.get().append(guess)


@contextmanager
def saying_guesses(source: object) -> Iterator[None]:
    """Turn each `say` within into a warning that names `source`."""
    guesses: list[str] = []
    token = _PENDING.set(guesses)
    try:
        yield
    finally:
        _PENDING.reset(token)
    for guess in dict.fromkeys(guesses):
        warnings.warn(f"{source}: {guess}", GuessWarning, stacklevel=_callers_level())


@contextmanager
def without_guesses() -> Iterator[None]:
    """Drop each `say` within, for a first look at a file that will be read again."""
    token = _PENDING.set([])
    try:
        yield
    finally:
        _PENDING.reset(token)


def _callers_level() -> int:
    """The `stacklevel` of the user's line. `skip_file_prefixes` does this from Python 3.12."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("urllc_env.", "contextlib")):
        level, frame = level + 1, frame.f_back
    return level
