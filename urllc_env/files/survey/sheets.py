"""The cells of a text file, before anything is known of their meaning."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from urllc_env.files.survey.cells import Kind, is_number, read_cell
from urllc_env.files.survey.units import unit_named
from urllc_env.files.text.decoding import decode_file
from urllc_env.files.text.delimiters import SPACES, all_cells
from urllc_env.files.text.rows import SPREADSHEET_ERROR, Row

# Neither the name `#2 lathe` nor the heading `#` starts a comment.
COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#+(?!\d|\s*[,;\t|])|%+|//)\s*")
_RULE = re.compile(r'\s*(?:```.*|"?sep=."?\s*|[\s|:+=-]*(?:---|===)[\s|:+=-]*)')
_WORD = re.compile(r'"[^"]*"|\S+')
_GAP = re.compile(r"\s{2,}")
_SAMPLED_LINES = 60
_MOST_LINES_IN_A_CELL = 20


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    """Without blank lines. A row of empty cells stays."""
    delimiter: str = ";"
    """A workbook's cells are as clear as those between semicolons."""
    comments: dict[int, str] = field(default_factory=dict)
    """By line, the text after the mark. Such a line is in `rows` too, as a name may start so."""
    name: str = ""


def read_text_sheet(path: Path) -> Sheet:
    # macOS may save a letter and its accent apart, and names are compared.
    text = unicodedata.normalize("NFC", decode_file(path))
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(" ") and not _RULE.fullmatch(line)
    }
    comments = {
        number: line[mark.end() :]
        for number, line in lines.items()
        if (mark := COMMENT.match(line))
    }
    plain = [line for number, line in lines.items() if number not in comments]
    # Every name may start with #, as in #A1.
    tight = [line for line in lines.values() if re.match(r"#\w", line)]
    plain = (plain + tight if len(tight) > len(plain) else plain) or [*lines.values()]
    sample = plain[:: max(1, len(plain) // _SAMPLED_LINES)]
    delimiter = _find_delimiter(sample)
    if delimiter != SPACES:
        rows = list(_delimited_rows(lines, delimiter, comments))
    else:
        width = _aligned_width(sample)
        rows = [Row(number, _spaced_cells(line, width)) for number, line in lines.items()]
    return Sheet(rows, delimiter, comments)


def split_cells(line: str, delimiter: str) -> list[str]:
    return _spaced_cells(line, None) if delimiter == SPACES else all_cells(line, delimiter)


def _find_delimiter(lines: list[str]) -> str:
    """The one that frees the most numbers. Spaces come last, as names and notes hold them too."""

    def numbers(delimiter: str) -> int:
        try:
            rows = [all_cells(line, delimiter) for line in lines if delimiter in line]
        except csv.Error:  # A long line under the wrong delimiter is one oversized cell.
            return 0
        kinds = (Kind.NUMBER, Kind.COMPLEX, Kind.DAMAGED)
        return sum(read_cell(cell).kind in kinds for row in rows if len(row) > 1 for cell in row)

    counts = {delimiter: numbers(delimiter) for delimiter in ";\t|,"}
    best = max(counts, key=counts.__getitem__)
    spaced = [_spaced_cells(line, None) for line in lines]
    numbered = [row for row in spaced if any(map(is_number, row))]
    untouched = sum(not any(best in cell for cell in row) for row in numbered)
    if not counts[best] or (best != "\t" and untouched > max(counts[best], len(lines) / 2)):
        return SPACES
    with_commas = [cell for row in spaced for cell in row if "," in cell]
    is_decimal = best == "," and all(map(is_number, with_commas))
    return SPACES if is_decimal and all(len(row) > 1 for row in numbered) else best


def _delimited_rows(
    lines: dict[int, str], delimiter: str, comments: dict[int, str]
) -> Iterator[Row]:
    """A quoted cell may run over several lines, as a spreadsheet saves a wrapped heading."""
    mark = re.escape(delimiter)
    unclosed = re.compile(rf'(?:(?: *"(?:[^"]|"")*" *|(?! *")[^{mark}]*){mark})* *"((?:[^"]|"")*)')
    swallowed = re.compile(rf"{mark}-?\d[\d.]*{mark}")
    remaining = iter(lines.items())
    for number, line in remaining:
        joined = 0
        while '"' in line and number not in comments and unclosed.fullmatch(line):
            _, more = next(remaining, (None, None))
            joined += 1
            is_lost = more is None or swallowed.search(more.partition('"')[0])
            if is_lost or joined > _MOST_LINES_IN_A_CELL:
                raise ValueError(f"line {number} opens a quotation mark that is not closed")
            line = f"{line} {more}"
        yield Row(number, all_cells(line, delimiter))


def _aligned_width(lines: list[str]) -> int | None:
    """The number of columns, if wide gaps part them, so that a name may hold single spaces."""
    rows = [_GAP.split(line.strip()) for line in lines]
    rows = [row for row in rows if any(map(is_number, row))]
    widths = {len(row) for row in rows}
    has_two = any(is_number(word) for row in rows for word in _inner_words(row))
    return widths.pop() if len(widths) == 1 and widths != {1} and not has_two else None


def _inner_words(row: list[str]) -> list[str]:
    """The words of the cells after the name that are no number, which may hide a column."""
    return [word for cell in row[1:] if not is_number(cell) for word in cell.split()] + [
        word for word in row[0].split()[1:] if word.startswith("-")
    ]


def _spaced_cells(line: str, aligned_width: int | None) -> list[str]:
    if aligned_width and len(aligned := _GAP.split(line.strip())) == aligned_width:
        return [cell.strip("\"'") for cell in aligned]
    cells: list[str] = []
    for word in _WORD.findall(line):
        belongs_to_last = cells and (word[0] in "([" or is_number(cells[-1]))
        if belongs_to_last and unit_named(word) and not unit_named(cells[-1]):
            cells[-1] += f" {word}"
        else:
            cells.append(word.strip("\"'"))
    return cells
