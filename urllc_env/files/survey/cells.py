"""What one cell holds, and a column of them."""

import math
import re
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.files.survey.units import unit_named
from urllc_env.files.text.numbers import parse_number
from urllc_env.files.text.rows import SPREADSHEET_ERROR, Row

LEAST_LOSS_DB = 10.0
"""Smaller values are linear gains, or no gains at all."""
LEAST_USUAL_LOSS_DB = 30.0
"""Free space takes about this in the first metre, even at 800 MHz."""
MOST_LOSS_DB = 250.0
"""Larger values, such as -999, are how tools write "no coverage"."""

_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]?\d\d?)?", re.ASCII)
_NO_COVERAGE = re.compile(
    r"#?n[/.]?a\.?|nan|null|none|no (?:signal|coverage|link|service)"
    r"|[-–—−]+|[-−+]?(?:inf(?:inity)?|∞)",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s]+)")
_DAMAGED = re.compile(
    rf"[-−–+<>≤≥~≈(]+\s*[-−]?\.?\d|\d[\d.,]*(?:-$|\s*(?:[*?±]|dB)|\s+-?\d[-\d.,\s]*$)"
    rf"|=[-A-Z(\d]|{SPREADSHEET_ERROR}"
)


class Kind(Enum):
    EMPTY = auto()
    NO_COVERAGE = auto()
    NUMBER = auto()
    COMPLEX = auto()
    DAMAGED = auto()
    """Meant as a number, such as `-6x6` or `#DIV/0!`."""
    TEXT = auto()


class Cell(NamedTuple):
    kind: Kind
    value: float = math.nan
    unit: str | None = None


@lru_cache(maxsize=1 << 16)
def read_cell(text: str) -> Cell:
    if not text:
        return Cell(Kind.EMPTY)
    if _PLAIN.fullmatch(text):
        return _number(float(text), None)
    with_unit = _WITH_UNIT.fullmatch(text)
    unit = unit_named(with_unit[2]) if with_unit else None
    if _NO_COVERAGE.fullmatch(text):
        return Cell(Kind.NO_COVERAGE)
    value = parse_number(with_unit[1] if with_unit and unit else text)
    if value is None:
        return Cell(Kind.DAMAGED if _DAMAGED.match(text) else Kind.TEXT)
    return Cell(Kind.COMPLEX) if isinstance(value, complex) else _number(value, unit)


def _number(value: float, unit: str | None) -> Cell:
    return Cell(Kind.NUMBER, value, unit) if math.isfinite(value) else Cell(Kind.DAMAGED)


def cell_at(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def is_number(text: str) -> bool:
    return read_cell(text).kind is Kind.NUMBER


def is_text(text: str) -> bool:
    return read_cell(text).kind is Kind.TEXT


def values_of(rows: Sequence[Row], column: int) -> Floats:
    """(rows,) with NaN where there is no number."""
    return np.array([read_cell(cell_at(row, column)).value for row in rows], np.float64)


def is_level(values: Floats) -> np.typing.NDArray[np.bool_]:
    """Which values could be a gain or a loss in dB."""
    return (np.abs(values) >= LEAST_LOSS_DB) & (np.abs(values) <= MOST_LOSS_DB)


def counts_rows(values: Floats) -> bool:
    """Whether they are 0, 1, 2... or 1, 2, 3..."""
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def are_whole(values: Floats) -> bool:
    return bool(np.all(values == np.round(values)))
