"""Channels from CSV or text: a matrix, or rows numbered by sample, user and antenna columns."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.files.axis_words import PARTS, Roles, parts_word, spell
from urllc_env.files.formats.contents import Node, in_memory
from urllc_env.files.formats.csv_header import Columns, classify
from urllc_env.files.guesses import say
from urllc_env.files.parts.joining import CARTESIAN, Form, join_parts, settle_units
from urllc_env.files.text.rows import Row, Table, read_table

_LABEL = re.compile(r"([^\d.,+-]*)(\d+)(?:[.,]0*(?:e\+?0+)?)?", re.IGNORECASE)


def read_channel_table(
    path: Path, roles: Roles | None, is_part: bool = False
) -> tuple[Node, Roles | None]:
    """The table as an array, and its axes as far as `roles` or the header give them.

    A table `is_part` if it holds one part of each gain, and another file the other.
    """
    table = _without_numeric_header(read_table(path))
    columns = classify(table, parts_word(roles) is not None, is_part)
    _refuse_row_numbers(table, columns)
    values, named = _gains(table.rows, columns), None
    if "station" in columns.labels:
        values, named = _arrange_stations(table.rows, columns, values)
    elif columns.labels or columns.across:
        values, named = _arrange(table.rows, columns, values)
    if columns.form:
        values = _join(values, columns.form, roles, named or ("user", "antenna"))
        roles = roles and tuple(role for role in roles if role not in PARTS)
    if named:
        # A column of samples alone does not say whether rows are users.
        is_stated = bool(columns.across or columns.labels.keys() - {"sample"})
        roles = _agree(roles, named, is_stated)
    if roles and (parts := parts_word(roles)) and len(roles) == values.ndim + 1:
        values = _split_parts(values, roles.index(parts))
    return in_memory("", values), roles


def _counts_up(cells: list[str], others: list[str]) -> bool:
    """Whether `cells` are 0, 1, 2... or 1, 2, 3... among values that are never written so."""
    counts = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
    whole = sum(cell.lstrip("-").isdecimal() for cell in others)
    return counts and len(cells) > 1 and 2 * whole < len(others)


def _without_numeric_header(table: Table) -> Table:
    """Deal with the header 0, 1, 2... that pandas writes, which reads like a row of gains."""
    first, *rest = table.rows
    others = [cell for row in rest for cell in row.cells]
    if table.header is not None or not _counts_up(first.cells, others):
        return table
    if first.cells[0] == "0" and all(cell.endswith(("j", "j)")) for cell in others):
        return Table(first.cells, rest, table.columns)
    raise ValueError(
        f"line {first.line} may be column numbers or gains; delete it, or write gains as 1.0"
    )


def _refuse_row_numbers(table: Table, columns: Columns) -> None:
    if len(columns.gains[0]) == 1 and not columns.labels:
        first, *rest = sorted(column for (column,) in columns.gains)
        others = [row.cells[column] for row in table.rows for column in rest]
        if _counts_up([row.cells[first] for row in table.rows], others):
            raise ValueError(
                f"column {first + 1} may be row numbers or gains; name it user in a header, "
                "delete it, or write gains as 1.0"
            )


def _gains(rows: list[Row], columns: Columns) -> NDArray[Any]:
    """The (row, gain) values. Two parts travel as one complex number until `_join` reads them."""
    values = np.array([[row.number(c) for gain in columns.gains for c in gain] for row in rows])
    if columns.form is None:
        if np.iscomplexobj(values) and len(rows) > 1:
            _warn_of_real_columns(rows, [column for (column,) in columns.gains])
        return values
    if values.imag.any():
        raise ValueError("columns named as the parts of gains hold complex numbers")
    return join_parts(values[:, ::2], values[:, 1::2].real)


def _join(values: NDArray[Any], named: Form, roles: Roles | None, axes: Roles) -> NDArray[Any]:
    """The gains from their parts, in the units of `roles` or else of the header."""
    if stated := parts_word(roles):
        form = PARTS[stated]
        if (form == CARTESIAN) != (named == CARTESIAN):
            raise ValueError(f"the header names other parts than {stated}; leave it out of --axes")
    else:
        flag = f"--axes {spell(roles or axes)},<size>+<phase>"
        form = settle_units(named, values.real, values.imag, flag)
    return join_parts(values.real, values.imag, form)


def _warn_of_real_columns(rows: list[Row], columns: list[int]) -> None:
    """A column without imaginary units among complex ones is often a distance or an identifier."""
    real = [c + 1 for c in columns if all(isinstance(row.number(c), float) for row in rows)]
    if real:
        say(
            f"column {real[0]} is real among complex ones and is read as gains; remove it if it "
            "holds something else"
        )


def _ranks(rows: list[Row], column: int) -> NDArray[np.intp]:
    """Each row's position along an axis, from labels such as 3 or UE3."""
    numbers, stems = [], set()
    for row in rows:
        label = _LABEL.fullmatch(row.cells[column])
        value = float(label[2]) if label else row.number(column)
        stems.add(label[1] if label else "")
        if isinstance(value, complex) or not value.is_integer() or len(stems) > 1:
            raise row.error(column, "is not a whole number like the others in its column")
        numbers.append(value)
    return np.unique(numbers, return_inverse=True)[1]


def _arrange_stations(
    rows: list[Row], columns: Columns, values: NDArray[Any]
) -> tuple[NDArray[Any], Roles]:
    """Each station's rows are a table of their own. The stations come second."""
    labels = dict(columns.labels)
    stations, own = _ranks(rows, labels.pop("station")), replace(columns, labels=labels)
    if "user" not in labels:
        raise ValueError("rows numbered by station need a column named user too")
    parts, met = [], set()
    for station in range(stations.max() + 1):
        picked = [row for row, at in zip(rows, stations, strict=True) if at == station]
        met.add(frozenset(tuple(row.cells[c] for c in labels.values()) for row in picked))
        part, roles = _arrange(picked, own, values[stations == station])
        parts.append(part)
    if len(met) > 1:
        raise ValueError("rows are missing: every user needs its gains from every station")
    return np.stack(parts, axis=1), ("sample", "station", *roles[1:])


def _arrange(rows: list[Row], columns: Columns, values: NDArray[Any]) -> tuple[NDArray[Any], Roles]:
    """Put labelled rows in their places; returns three axes, `sample` first, and their roles."""
    ranks = {axis: _ranks(rows, column) for axis, column in columns.labels.items()}
    samples = ranks.get("sample", np.zeros(len(rows), np.intp))
    if "user" in ranks and "antenna" in ranks:
        if values.shape[1] != 1:
            raise ValueError(
                "rows numbered by user and antenna need one column of gains, or two named re and im"
            )
        down, across, values = "user", "antenna", values[:, 0]
        index = [samples, ranks["user"], ranks["antenna"]]
    else:
        across = columns.across or ("user" if "antenna" in ranks else "antenna")
        down = "antenna" if across == "user" else "user"
        if across in ranks or across in ("sample", "station"):
            hint = "; a site survey needs --env network" * (across == "station")
            raise ValueError(f"the columns of gains cannot run over {across}s in this table{hint}")
        index = [samples, ranks[down] if down in ranks else _occurrences(samples)]

    grid = tuple(int(positions.max()) + 1 for positions in index)
    repeats = _occurrences(np.ravel_multi_index(index, grid))
    if repeats.any():
        raise ValueError(
            f"line {rows[int(repeats.nonzero()[0][0])].line} repeats an earlier row's "
            f"{' and '.join(ranks)}; number samples in a column named sample"
        )
    if len(rows) != math.prod(grid):
        raise ValueError(
            f"rows are missing: {' x '.join(map(str, grid))} combinations of "
            f"{', '.join(('sample', down, across)[: len(grid)])} but {len(rows)} rows"
        )
    arranged = np.empty(grid + values.shape[1:], values.dtype)
    arranged[tuple(index)] = values
    return arranged, ("sample", down, across)


def _occurrences(keys: NDArray[np.intp]) -> NDArray[np.intp]:
    """How often each key has come before."""
    seen: Counter[int] = Counter()
    counts = []
    for key in keys.tolist():
        counts.append(seen[key])
        seen[key] += 1
    return np.array(counts, np.intp)


def _agree(given: Roles | None, named: Roles, is_stated: bool) -> Roles | None:
    if given is None:
        return named if is_stated else None
    given = tuple("sample" if role == "drop" else role for role in given)
    if "sample" not in given:
        given = ("sample", *given)
    allowed = [named] if is_stated else [named, ("sample", "antenna", "user")]
    if tuple(role for role in given if role not in PARTS) not in allowed:
        raise ValueError(f"the header gives the axes as {spell(named)}; leave out --axes")
    return given


def _split_parts(values: NDArray[Any], position: int) -> NDArray[Any]:
    """Make a `complex` axis at `position` out of the rows, if that is first, or the columns."""
    axis = min(position, values.ndim - 1)
    if values.shape[axis] % 2:
        what = "columns" if axis == values.ndim - 1 else "rows"
        raise ValueError(f"{values.shape[axis]} {what} do not pair into the two parts of gains")
    halves = (2, -1) if position == axis else (-1, 2)
    return values.reshape(values.shape[:axis] + halves + values.shape[axis + 1 :])
