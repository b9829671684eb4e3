"""What a survey says of each device beside its gains: its place, its packets and their timing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.files.guesses import say
from urllc_env.files.survey.cells import Kind, cell_at, read_cell
from urllc_env.files.survey.levels import cell_error, require_one_decimal_mark
from urllc_env.files.survey.table import Table
from urllc_env.files.survey.units import BITS, METRES, SECONDS
from urllc_env.files.text.numbers import GROUPED

_FIELDS = {"bits": "bits", "period": "periods", "latency": "latencies"}
_SCALES = {"x": METRES, "y": METRES, "bits": BITS, "period": SECONDS, "latency": SECONDS}
_LONGEST_BARE_SECONDS = 0.1
"""From here on, a time without a unit is as likely to be in ms."""


@dataclass
class Attributes:
    values: dict[str, Any] = field(default_factory=dict)
    """(rows,) arrays, by the field of `Survey` that takes them."""
    columns: dict[str, list[int]] = field(default_factory=dict)
    """The columns that each field came from."""


def read_attributes(table: Table, names: int | None, taken: list[int]) -> Attributes:
    """From the columns that are not `taken` as stations or keys."""
    roles: dict[str, list[int]] = {}
    for column, heading in enumerate(table.headings):
        is_filled = any(cell_at(row, column) for row in table.rows)
        if heading.role and column not in taken and column != names and is_filled:
            roles.setdefault(heading.role, []).append(column)
    found = Attributes()
    if len(roles.get("x", ())) == len(roles.get("y", ())) == 1:
        _add_positions(found, table, names, [*roles["x"], *roles["y"]])
    for role, name in _FIELDS.items():
        if len(columns := roles.get(role, [])) > 1:
            first, second, *_ = map(table.label, columns)
            raise ValueError(f"both {first} and {second} give the {role}; keep one")
        if columns:
            found.values[name] = _read_column(table, names, columns[0], role)
            found.columns[name] = columns
    return found


def _add_positions(found: Attributes, table: Table, names: int | None, columns: list[int]) -> None:
    labels = ", ".join(map(table.label, columns))
    try:
        x = _read_column(table, names, columns[0], "x")
        y = _read_column(table, names, columns[1], "y")
    except ValueError as error:  # No result depends on positions, so the gains are still of use.
        say(f"the columns {labels} are not read as positions: {error}")
        return
    if not any(table.headings[column].units for column in columns):
        say(f"the columns {labels} are not read as stations, but as positions in metres")
    is_known = ~np.isnan(x) & ~np.isnan(y)
    found.values["positions"] = np.where(is_known, x + 1j * y, complex(np.nan, np.nan))
    found.columns["positions"] = columns


def _read_column(table: Table, names: int | None, column: int, role: str) -> Floats:
    """(rows,) in metres, bits or seconds, with NaN for an empty cell."""
    heading, scales = table.headings[column], _SCALES[role]
    units = {*heading.units} or {
        unit for word, unit in (("bits", "bit"), ("bytes", "B")) if word in heading.words
    }
    if len(units) > 1 or not units <= scales.keys():
        raise ValueError(
            f"{table.label(column)} is in {' and '.join(sorted(units))}; give the {role} in one "
            f"of {', '.join(scales)}"
        )
    require_one_decimal_mark(table, [column])
    cells = [read_cell(cell_at(row, column)) for row in table.rows]
    has_own_units = any(cell.unit for cell in cells)
    values = np.full(len(cells), np.nan)
    for at, (row, cell) in enumerate(zip(table.rows, cells, strict=True)):
        if cell.kind in (Kind.EMPTY, Kind.NO_COVERAGE) and "inf" not in cell_at(row, column):
            continue
        unit = cell.unit or min(units, default=None)
        # Rounded, so that 0.7 ms is the same number as 0.0007 s.
        values[at] = float(f"{cell.value * scales.get(unit or '', 1.0):.15g}")
        if cell.kind is not Kind.NUMBER:
            problem = "is not a number"
        elif unit is None and has_own_units:
            problem = "has no unit, unlike others in its column"
        elif unit is not None and unit not in scales:
            problem = f"is not in one of {', '.join(scales)}"
        else:
            problem = _problem(role, values[at], unit, row.cells[column])
        if problem:
            raise cell_error(table, row, column, names, problem)
    return values


def _problem(role: str, value: float, unit: str | None, text: str) -> str:
    if role in ("x", "y"):
        return ""
    if value <= 0:
        return "must be above 0; leave the cell empty for the scenario's value"
    if role != "bits":
        is_clear = unit is not None or value < _LONGEST_BARE_SECONDS
        return "" if is_clear else f"may be in s or in ms; head the column {role} (s) or (ms)"
    if unit is None:
        return "may be in bits or in bytes; head the column bits or bytes"
    if unit != "kbit" and GROUPED.fullmatch(text.split()[0]):
        return "may have a thousands separator; write it without one"
    return "" if value.is_integer() else "is no whole number of bits"
