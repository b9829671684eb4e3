"""The library's warnings and log messages as plain lines on standard error, each said once."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from urllc_cli.output.console import say
from urllc_env.evaluation import parallel

Job = TypeVar("Job")
Answer = TypeVar("Answer")
# One listener per thread, since a Dask worker may run several jobs at once.
_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=say)


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


_RELAY = _Relay(logging.WARNING)


def tell(line: str) -> None:
    """Say a line, unless this command has said it."""
    _listener.get()(line)


def warn(message: object, *_: object, **__: object) -> None:
    """Also serves as `warnings.showwarning`."""
    tell("warning: " + " ".join(str(message).split()))


@contextmanager
def said_once() -> Iterator[None]:
    said: set[str] = set()

    def say_if_new(line: str) -> None:
        if line not in said:
            said.add(line)
            say(line)

    logger = logging.getLogger("urllc_env")
    propagated = logger.propagate
    try:
        with warnings.catch_warnings(), _heard_by(say_if_new):
            yield
    finally:
        logger.removeHandler(_RELAY)
        logger.propagate = propagated


def run_jobs(
    work: Callable[[Job], Answer],
    jobs: Sequence[Job],
    workers: int | None = None,
    dask_address: str | None = None,
) -> Iterator[Answer]:
    """The library's `run_jobs`, with what each job warns of said by the calling process."""
    for answer, lines in parallel.run_jobs(partial(_overheard, work), jobs, workers, dask_address):
        for line in lines:
            tell(line)
        yield answer


def _overheard(work: Callable[[Job], Answer], job: Job) -> tuple[Answer, list[str]]:
    lines: dict[str, None] = {}
    with _heard_by(lines.setdefault):
        return work(job), list(lines)


@contextmanager
def _heard_by(listener: Callable[[str], None]) -> Iterator[None]:
    """The hooks stay in place afterwards: another thread's job may still need them."""
    logger = logging.getLogger("urllc_env")
    logger.addHandler(_RELAY)
    logger.propagate = False
    warnings.showwarning = warn
    token = _listener.set(listener)
    try:
        with warnings.catch_warnings():  # makes a reused worker forget what it has warned of
            yield
    finally:
        _listener.reset(token)
