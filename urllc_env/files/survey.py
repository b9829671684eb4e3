"""A site survey: a table of path gains in dB, with a row per device and a column per station."""

import math
import os
import re
from pathlib import Path

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.files.errors import reading
from urllc_env.files.formats.detection import open_binary
from urllc_env.files.guesses import say
from urllc_env.files.text.decoding import decode_file
from urllc_env.files.text.delimiters import SPACES, all_cells, find_delimiter, trim
from urllc_env.files.text.numbers import parse_number
from urllc_env.files.text.rows import SPREADSHEET_ERROR, Row, require_clear_numbers
from urllc_env.files.text.words import words

_SKIPPED = re.compile(
    rf'\s*(?:(?!{SPREADSHEET_ERROR})#(?!\s*[,;\t])|%|//|```|"?sep=."?\s*$)|[\s,;|":-]*$'
)
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "avg", "median", "max", "min"}
_BLANK = re.compile(r"#?n/?a|nan|null|none|no (?:signal|coverage)|[-–—]+|[-−]inf(?:inity)?", re.I)
_UNIT = re.compile(r"(?<=\d)\s*dB$", re.I)
_DEVICES = {"device", "user", "ue", "sensor", "terminal", "robot", "point", "location", "machine"}
_LABELS = {"id", "no", "nr", "number", "name", "index", "row", "label", "unnamed", "0", *_DEVICES}
_BESIDE = {
    "x", "y", "z", "lat", "lon", "latitude", "longitude", "height", "floor", "zone", "room", "note",
    "notes", "comment", "comments", "remark", "remarks", "description", "date", "time", "timestamp",
}  # fmt: skip
_STATIONS = {"station", "bs", "ap", "gnb", "cell", "trp"}
_POWERS = {"dbm", "rsrp", "rssi", "snr", "sinr", "rsrq"}
_LEAST_LOSS_DB, _MOST_LOSS_DB, _SAMPLED_LINES = 10.0, 250.0, 20


def is_survey(path: str | os.PathLike[str]) -> bool:
    """Whether it is text without a column that numbers the stations, as a table of channels has."""
    with reading(Path(path)), open_binary(Path(path)) as binary:
        if binary is not None:
            return False
        header = _table(Path(path), is_quiet=True)[1]
    names = [{*words(name)} - _LABELS for name in header or ()]
    return not any(name and name <= {*_STATIONS, "base"} for name in names)


def load_survey(path: str | os.PathLike[str]) -> Floats:
    """(devices, stations) linear path gains, in the file's order. An empty cell gives 0."""
    with reading(Path(path)):
        above, header, rows = _table(Path(path))
        said = {word for cell in (*above, *(header or ())) for word in words(cell)}
        if powers := {*re.findall("[a-z]+", " ".join((*above, *(header or ()))).lower())} & _POWERS:
            raise ValueError(
                f"its heading says {min(powers)}, which is no path gain; subtract each station's "
                "transmit power from the received power, and head the columns in dB"
            )
        for row in [row for row in rows[1:] if row.cells[0].lower().strip(":") in _SUMMARIES]:
            say(f"the row {row.cells[0]!r} is not read as a device")
            rows.remove(row)
        columns = _station_columns(header, rows)
        levels = np.array([[_level(row, column) for column in columns] for row in rows])
        if len(columns) > len(rows):
            say(f"read rows as {len(rows)} devices and columns as {len(columns)} stations")
        return np.asarray(10 ** (_as_gains(levels, rows, columns, "loss" in said) / 10))


def _table(path: Path, is_quiet: bool = False) -> tuple[list[str], list[str] | None, list[Row]]:
    """The cells of any titles, the header if there is one, and rows of one width.

    `read_table` would take a device that no station reaches for a header, as it has no numbers.
    """
    every = dict(enumerate(decode_file(path).split("\n"), start=1))
    lines = {number: line for number, line in every.items() if not _SKIPPED.match(line)}
    if not lines:
        raise ValueError("the file holds no rows of numbers")
    delimiter = find_delimiter(list(lines.values())[-_SAMPLED_LINES:])
    if delimiter == SPACES:  # which would hide empty cells
        delimiter = next((d for d in "\t;" if d in lines[max(lines)]), delimiter)
    rows = [
        Row(n, [_UNIT.sub("", c) for c in all_cells(line, delimiter)]) for n, line in lines.items()
    ]
    first = next((at for at, row in enumerate(rows) if _holds_gains(row)), None)
    if first is None:
        raise ValueError(f"found no numbers; line {rows[-1].line} is {lines[rows[-1].line][:40]!r}")
    wide = [at for at in range(first) if sum(map(bool, rows[at].cells[1:]))]
    wide = [at for at in wide if not all(map(_is_blank, rows[at].cells[1:]))]
    start = wide[-1] + 1 if wide else first
    header = rows[start - 1].cells if wide else None
    above = [cell for row in rows[: start - bool(wide)] for cell in row.cells]
    above += [
        line for number, line in every.items() if number < rows[start].line and number not in lines
    ]
    rows = rows[start:]
    width = len(trim(list(header))) if header else max(len(trim(list(row.cells))) for row in rows)
    for row in () if is_quiet else rows:
        if len(row.cells) < width or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where the table has {width}, so its "
                "gains cannot be matched to stations; keep the separators around empty cells"
            )
    if not is_quiet:
        require_clear_numbers(rows, delimiter)
        for number in range(rows[0].line, rows[-1].line):
            if delimiter in every[number] and not every[number].strip(f"{delimiter} \r"):
                say("a row of empty cells is skipped; name its device if no station reaches it")
    return above, header and header[:width], [Row(row.line, row.cells[:width]) for row in rows]


def _holds_gains(row: Row) -> bool:
    """Stations may be headed by their bare numbers."""
    numbers = [value for value in map(parse_number, row.cells) if value is not None]
    is_counted = len(numbers) > 1 and numbers in (
        list(range(len(numbers))), list(range(1, len(numbers) + 1)),
    )  # fmt: skip
    return bool(numbers) and not is_counted


def _is_blank(cell: str) -> bool:
    return not cell or _BLANK.fullmatch(cell) is not None


def _station_columns(header: list[str] | None, rows: list[Row]) -> list[int]:
    columns, first = list(range(len(rows[0].cells))), [row.cells[0] for row in rows]
    names = [words(name) for name in header or [""] * len(columns)]
    numbered = [name for name in names[1:] if name and name[-1].isdecimal()]
    if any(name[0] in _DEVICES for name in numbered) or (names[0] and {*names[0]} <= _STATIONS):
        raise ValueError("its rows seem to be stations; give a row per device instead")
    is_text = all(parse_number(cell) is None for cell in first) and not all(map(_is_blank, first))
    is_counted = len(rows) > 1 and any(
        first == [str(at + start) for at in range(len(rows))] for start in (0, 1)
    )
    is_headed = header is not None and {*names[0]} <= _LABELS and names[0] != ("0",)
    if is_text or is_counted or is_headed:
        columns = columns[1:]
        if header is None and not is_text:
            say("the first column counts the rows, and is not read as a station")
        if twice := [name for name in first if name and first.count(name) > 1]:
            say(f"{twice[0]!r} has several rows, and each is read as a device of its own")
    beside = [
        c for c in columns if names[c] and (_BESIDE & {*names[c]} or {*names[c]} <= _LABELS - {"0"})
    ]
    if header and beside:
        say(f"the columns {', '.join(repr(header[c]) for c in beside)} are not read as stations")
    columns = [c for c in columns if c not in beside]
    if not columns:
        raise ValueError("it has no column of path gains")
    titles = [header[c] for c in columns if header[c]] if header else []
    for title in (title for title in titles if titles.count(title) > 1):
        raise ValueError(f"two columns are headed {title!r}; give each station one")
    for title in titles:
        if {"best", "serving", *_SUMMARIES} & {*words(title)}:
            raise ValueError(f"column {title!r} does not seem to be one station's; remove it")
    return columns


def _level(row: Row, column: int) -> float:
    if _is_blank(cell := row.cells[column]):
        if cell:
            say(f"read {cell!r} as no coverage")
        return math.nan
    value = row.number(column)
    if isinstance(value, complex):
        raise row.error(column, "is complex, and a survey holds dB; channels need a column station")
    if not math.isfinite(value):
        raise row.error(column, "is not a finite number")
    if abs(value) > _MOST_LOSS_DB:
        say(f"read {cell} dB as no coverage")
        return math.nan
    return value


def _as_gains(levels: Floats, rows: list[Row], columns: list[int], says_loss: bool) -> Floats:
    """In dB, with −∞ for no coverage. A sign or a unit that could be another is refused."""
    known = ~np.isnan(levels)
    if not known.any():
        raise ValueError("no station reaches any device")
    sign = 1 if np.median(levels[known]) > 0 else -1
    for row, column in np.argwhere(known & (sign * levels < _LEAST_LOSS_DB))[:1]:
        raise rows[row].error(
            columns[column],
            "is no path gain in dB like the others should be, such as -72. Convert linear gains to "
            "dB, leave a cell empty for no coverage, and remove columns that hold something else",
        )
    if sign > 0 and not says_loss:
        say("the values are positive, so they are read as path losses in dB")
    return np.where(known, -np.abs(levels), -np.inf)
