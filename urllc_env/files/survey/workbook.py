"""The cells of an .xlsx workbook, through openpyxl."""

import re
import unicodedata
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from urllc_env.files.formats.detection import is_workbook_archive
from urllc_env.files.guesses import say
from urllc_env.files.limits import MAX_CELLS, MAX_TEXT_BYTES, require_count
from urllc_env.files.survey.cells import is_number
from urllc_env.files.survey.sheets import COMMENT, Sheet
from urllc_env.files.survey.units import unit_named
from urllc_env.files.text.delimiters import trim
from urllc_env.files.text.rows import Row
from urllc_env.names import require_known

# A sheet's XML is several times as long as the same table in CSV.
_MOST_UNPACKED_BYTES = 4 * MAX_TEXT_BYTES


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return False
        with ZipFile(file) as archive:
            return is_workbook_archive(archive)


def read_workbook_sheet(path: Path, name: str | None) -> Sheet:
    """The sheet `name`, or else the only one that holds numbers."""
    sheets = _read_sheets(path, name)
    filled = _with_numbers(sheets)
    if len(filled) > 1:
        raise ValueError(f"choose the survey's sheet with --var from: {', '.join(filled)}")
    if not sheets:
        raise ValueError("the workbook has no sheet of cells")
    title = (filled or [*sheets])[0]
    if len(sheets) > 1:
        say(f"read the sheet {title!r}, the only one with numbers")
    rows = sheets[title]
    comments = {
        row.line: ";".join(row.cells)[mark.end() :]
        for row in rows
        if (mark := COMMENT.match(";".join(row.cells)))
    }
    return Sheet(rows, comments=comments, name=title)


def sheets_with_numbers(path: Path) -> list[str]:
    return _with_numbers(_read_sheets(path, None))


def _with_numbers(sheets: dict[str, list[Row]]) -> list[str]:
    return [
        title
        for title, rows in sheets.items()
        if any(is_number(cell) for row in rows for cell in row.cells)
    ]


def _read_sheets(path: Path, name: str | None) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    require_count("unpacked bytes", unpacked, _MOST_UNPACKED_BYTES, "; save the sheet as CSV")
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it does not keep
        with (
            closing(load_workbook(file, read_only=True, data_only=True)) as values,
            closing(load_workbook(file, read_only=True)) as formulas,
        ):
            titles = [sheet.title for sheet in values.worksheets]
            if name is not None:
                require_known("sheet", name, titles)
                titles = [name]
            return {title: _rows(values[title], formulas[title]) for title in titles}


def _rows(values: Any, formulas: Any) -> list[Row]:
    # The size that a sheet declares may be wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, count = [], 0
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for line, (cells, typed) in enumerate(pairs, start=1):
        count += max(len(cells), 1)
        require_count("cells", count, MAX_CELLS)
        if texts := trim([_text(*pair) for pair in zip(cells, typed, strict=True)]):
            rows.append(Row(line, texts))
    width = max((len(row.cells) for row in rows), default=0)
    require_count("cells", width * len(rows), MAX_CELLS)
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _text(cell: Any, typed: object) -> str:
    if cell.value is None:
        # A formula that was never calculated must not pass for an empty cell.
        is_uncalculated = typed is not None and cell.data_type == "n"
        return f"={str(typed).lstrip('=').upper()}" if is_uncalculated else ""
    text = " ".join(unicodedata.normalize("NFC", str(cell.value)).split())
    if cell.data_type == "n":
        # A format such as 0.0 "dBm" shows a unit that the value lacks.
        shown = re.search(r'"([^"]+)"', cell.number_format or "")
        if shown and unit_named(shown[1]):
            return f"{text} {shown[1].strip()}"
    return text
