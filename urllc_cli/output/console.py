"""Messages and progress go to standard error, so that standard output holds results alone."""

import json
import sys
import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

TABLE_WIDTH = 100
"""The characters that titles, notes and a network's table keep to."""
COLUMN_GAP = 2
_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 60.0  # seconds between lines in a log
_WIDTH_IN_A_LOG = 500  # so that no cell is folded


def printable(text: str) -> str:
    """One line in which nothing steers the terminal."""
    return "".join(char if char.isprintable() else " " if char.isspace() else "?" for char in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def print_json(row: dict[str, Any]) -> None:
    print(json.dumps(row, allow_nan=False), flush=True)


@contextmanager
def progress_bars(*, transient: bool = False) -> Iterator[Progress]:
    """Bars on a terminal. A log gets a plain line now and then instead."""
    console = Console(stderr=True)
    ended = threading.Event()
    progress = Progress(
        TextColumn("{task.description}", markup=False),  # it may hold a user's names
        *Progress.get_default_columns()[1:],
        MofNCompleteColumn(),
        console=console,
        disable=not console.is_terminal,
        redirect_stdout=False,
        transient=transient,
        auto_refresh=console.is_terminal,  # with it, a disabled bar's `track` never counts
    )
    if not console.is_terminal:
        threading.Thread(target=_log_progress, args=(progress, ended), daemon=True).start()
    try:
        with progress:
            yield progress
    finally:
        ended.set()


def _log_progress(progress: Progress, ended: threading.Event) -> None:
    pause = _FIRST_PAUSE
    while not ended.wait(pause):
        for task in progress.tasks[-1:]:
            total = "" if task.total is None else f" of {task.total:.0f}"
            say(f"{task.description}: {task.completed:.0f}{total} after {task.elapsed or 0:.0f} s")
        pause = min(1.5 * pause, _LONGEST_PAUSE)


def print_table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()
) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(
            Text(printable(name)),
            justify="right" if index else "left",
            overflow="fold",
            no_wrap=False,
            min_width=max(len(row[index]) for row in rows) if index else None,
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    print(_wrapped(title))
    Console(width=None if sys.stdout.isatty() else _WIDTH_IN_A_LOG).print(table, crop=False)
    for note in notes:
        print(_wrapped(note))


def _wrapped(text: str) -> str:
    """A long line breaks after its first colon, and then wherever it must."""
    text = printable(text)
    lines = text.replace(": ", ":\n", 1).split("\n") if len(text) > TABLE_WIDTH else [text]
    wrapper = textwrap.TextWrapper(TABLE_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, lines))
