"""The table of each user's packet, and of its estimation error."""

import math
import os
from pathlib import Path

from urllc_env.files.errors import reading
from urllc_env.files.guesses import say
from urllc_env.files.text.numbers import GROUPED
from urllc_env.files.text.rows import Row, Table, read_table
from urllc_env.files.text.words import words
from urllc_env.names import require_known

_QUANTITIES = (
    "bits",
    "blocklength",
    "error_prob",
    "csi_error_db",
    "error_variance",
    "coding_gap_db",
)
_KNOWN = ("user", *_QUANTITIES)
# Keyed without case, spaces or punctuation.
_SPELLINGS = {name.replace("_", ""): name for name in _KNOWN} | {"errorprobability": "error_prob"}


def load_qos(path: str | os.PathLike[str]) -> dict[str, tuple[float, ...]]:
    """Read a table with a header and one row per user; returns each column in user order.

    Columns are any of `_QUANTITIES`, and optionally `user`, numbered from 0 or 1. An empty
    column is left out, with a warning. Values are finite; their ranges are not checked.
    Raises ValueError for a bad table.
    """
    with reading(Path(path)):
        table = read_table(Path(path))
        columns = _columns(table)
        rows = _in_user_order(table.rows, columns["user"]) if "user" in columns else table.rows
        return {
            name: tuple(_value(row, columns[name], name) for row in rows)
            for name in _QUANTITIES
            if name in columns
        }


def _columns(table: Table) -> dict[str, int]:
    if table.header is None:
        raise ValueError(
            f"line {table.rows[0].line} needs a header above it with a name for each of its "
            f"{len(table.columns)} values, from: {', '.join(_KNOWN)}"
        )
    columns: dict[str, int] = {}
    for column in table.columns:
        title = table.header[column]
        if table.is_empty(column):
            say(f"column {title!r} is empty; read the table as if it were left out")
            continue
        # pandas leaves its index column unnamed.
        name = _SPELLINGS.get("".join(words(title)), title) if title or column else "user"
        require_known("column", name, _KNOWN)
        if name in columns and table.header[columns[name]]:
            raise ValueError(f"column {name!r} appears twice")
        columns[name] = column
    if not columns.keys() & _QUANTITIES:
        raise ValueError(f"the table needs one of the columns {', '.join(_QUANTITIES)}, not empty")
    return columns


def _in_user_order(rows: list[Row], column: int) -> list[Row]:
    numbers = [_value(row, column, "user") for row in rows]
    first = 0 if 0 in numbers else 1
    by_user: dict[float, Row] = {}
    for user, row in zip(numbers, rows, strict=True):
        if user in by_user or not (user.is_integer() and 0 <= user - first < len(rows)):
            spans = f"0 to {len(rows) - 1} or 1 to {len(rows)}"
            raise row.error(column, f"is wrong: number the users {spans}, each once")
        by_user[user] = row
    if first:
        say("the users are numbered from 1, so its user 1 is user 0 in all results")
    return [by_user[user] for user in sorted(by_user)]


def _value(row: Row, column: int, name: str) -> float:
    value = row.number(column)
    if isinstance(value, complex) or not math.isfinite(value):
        raise row.error(column, "is not a finite real number")
    if name in ("user", "bits", "blocklength") and GROUPED.fullmatch(row.cells[column]):
        raise row.error(column, "may have a thousands separator; write it with digits only")
    return value
