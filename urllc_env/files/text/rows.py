"""Splits a text table into a header and rows, past titles, comments and blank lines.

`numpy.genfromtxt` would have to be told the delimiter and the title rows.
"""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from urllc_env.files.text.decoding import decode_file
from urllc_env.files.text.delimiters import SPACES, all_cells, find_delimiter, split_line, trim
from urllc_env.files.text.numbers import GROUPED, parse_number

SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#+|%+|//|```.*)")
_DATA_LIKE = re.compile(
    rf"[-+(\[\s.]*(?:\d|nan|inf\b)|{SPREADSHEET_ERROR}|(?:N/?A|null|none|[-?]+)$", re.I
)
_WORDLESS = re.compile(r"(?=.*\d)[\W\deij]+", re.I)
_REMARKS = re.compile(r"(?:note|comment|remark|description)s?", re.I)
# Words that tell a header of the wrong width from a title.
_COLUMN_NAMES = re.compile(
    r"(?:(?:sample|user|antenna|re|im|real|imag|[a-z_]+\d\w*"
    r"|bits|block.?length|error.?prob\w*)(?: |$))+",
    re.I,
)
_SAMPLED_LINES = 20


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def error(self, column: int, problem: str) -> ValueError:
        cell = self.cells[column]
        shown = repr(cell[:40]) if cell else "an empty cell"
        return ValueError(f"line {self.line}, column {column + 1}: {shown} {problem}")

    def number(self, column: int) -> float | complex:
        value = parse_number(self.cells[column])
        if value is None:
            raise self.error(column, "is not a number")
        return value


@dataclass(frozen=True)
class Table:
    """`rows` and the `header`, if any, are equally wide. `columns` omits blanks and remarks."""

    header: list[str] | None
    rows: list[Row]
    columns: list[int]

    def is_empty(self, column: int) -> bool:
        return not any(row.cells[column] for row in self.rows)


def read_table(path: Path) -> Table:
    lines, comments = {}, {}
    for number, line in enumerate(decode_file(path).split("\n"), start=1):
        if marker := _COMMENT.match(line):
            comments[number] = line[marker.end() :]
        elif re.search(r'[^\s,;|"]', line) and not re.fullmatch(r'\s*"?sep=."?\s*', line):
            lines[number] = line
    if not lines:
        raise ValueError("the file holds no rows of numbers")
    delimiter = find_delimiter(list(lines.values())[-_SAMPLED_LINES:])
    rows = [Row(number, split_line(line, delimiter)) for number, line in lines.items()]
    rows = _without_remarks(rows)
    first = _first_with_numbers(rows)
    # numpy.savetxt writes its header as a comment.
    above = [text for number, text in comments.items() if number < rows[first].line]
    commented = split_line(above[-1], delimiter) if above else []
    names = rows[first - 1].cells if first else commented if _names_columns(commented) else []
    rows[first:] = [_padded(row, len(names), lines[row.line], delimiter) for row in rows[first:]]
    widths = Counter(len(row.cells) for row in rows if _has_numbers(row.cells))
    if not widths:
        raise ValueError(f"found no numbers; line {rows[-1].line} is {lines[rows[-1].line][:40]!r}")
    width = max(widths, key=lambda width: (widths[width], width))

    header, rows = _split_header(rows, width)
    if header is None and len(commented) == width and not _has_numbers(commented):
        header = commented
    for row in rows:
        if len(row.cells) != width:
            raise ValueError(
                f"line {row.line} has {len(row.cells)} values where other rows have {width}: "
                f"{lines[row.line][:40]!r}"
            )
    require_clear_numbers(rows, delimiter)
    columns = [c for c in range(width) if (header and header[c]) or any(r.cells[c] for r in rows)]
    return Table(header, rows, columns)


def _first_with_numbers(rows: list[Row]) -> int:
    return next((i for i, row in enumerate(rows) if _has_numbers(row.cells)), 0)


def _padded(row: Row, width: int, line: str, delimiter: str) -> Row:
    """Give back the empty cells that a row ends in, up to the header's `width`."""
    if len(row.cells) >= width or len(all_cells(line, delimiter)) < width:
        return row
    return Row(row.line, row.cells + [""] * (width - len(row.cells)))


def _names_columns(cells: list[str]) -> bool:
    return len(cells) > 1 and _COLUMN_NAMES.fullmatch(" ".join(cells)) is not None


def _without_remarks(rows: list[Row]) -> list[Row]:
    """Blank out columns headed as notes or comments, which may hold anything or nothing."""
    first = _first_with_numbers(rows)
    header, data = rows[first - 1].cells if first else [], rows[first:]
    remarks = {
        column
        for column, name in enumerate(header)
        if _REMARKS.fullmatch(name)
        and not all(_has_numbers(row.cells[column : column + 1]) for row in data)
    }
    if not remarks or any(len(row.cells) > len(header) for row in data):
        return rows
    return rows[: first - 1] + [
        Row(row.line, trim(["" if c in remarks else cell for c, cell in enumerate(row.cells)]))
        for row in rows[first - 1 :]
    ]


def _has_numbers(cells: list[str]) -> bool:
    return any(parse_number(cell) is not None for cell in cells)


def _split_header(rows: list[Row], width: int) -> tuple[list[str] | None, list[Row]]:
    """The header and the data rows. Whatever could be damaged data counts as data."""
    header = None
    for position, row in enumerate(rows):
        cells = row.cells
        filled = [cell for cell in cells if cell]
        # pandas numbers unnamed columns, and leaves the cell above its index empty.
        is_numbered = cells == ["", *map(str, range(width - 1))]
        if is_numbered and header is None and position + 1 < len(rows):
            return cells, rows[position + 1 :]
        if len(cells) == width:
            if _has_numbers(cells) or 2 * sum(bool(_DATA_LIKE.match(c)) for c in cells) > width:
                return header, rows[position:]
            header = cells
        elif _is_uneven_data(filled, width, below_header=header is not None):
            return header, rows[position:]
        elif _names_columns(filled):
            raise ValueError(
                f"line {row.line} names {len(cells)} columns, but the rows have {width} values"
            )
    raise ValueError("the file holds no rows of numbers")


def _is_uneven_data(cells: list[str], width: int, below_header: bool) -> bool:
    """Whether a leading row of another width than the table's is data rather than a title."""
    numbers = sum(parse_number(cell) is not None for cell in cells)
    if numbers and (below_header or _DATA_LIKE.match(cells[0]) or numbers >= max(width - 1, 2)):
        return True
    return bool(_WORDLESS.fullmatch(" ".join(cells)))


def require_clear_numbers(rows: list[Row], delimiter: str) -> None:
    """Refuse numbers that could be read in two ways."""
    marked: dict[str, list[tuple[Row, int]]] = {",": [], ".": []}
    for row in rows:
        for column, cell in enumerate(row.cells):
            for mark, places in marked.items():
                if mark in cell and len(places) < 1000 and parse_number(cell) is not None:
                    places.append((row, column))
            if delimiter == SPACES and column and _is_split(row.cells[column - 1], cell):
                raise row.error(column, "may belong to the number before; separate with commas")
    if marked[","]:
        row, column = marked[","][0]
        if len(row.cells) == 1:
            raise row.error(column, "may be one number or two; write decimals with a point")
        if marked["."]:
            raise row.error(column, "has a comma where others have a decimal point; use one mark")
        if delimiter != ";" and all(GROUPED.fullmatch(r.cells[c]) for r, c in marked[","]):
            raise row.error(column, "may have a thousands separator; write it without a comma")


def _is_split(first: str, second: str) -> bool:
    """Whether two words, such as `1 -2j`, are also one complex number."""
    return second.startswith(("+", "-")) and parse_number(first + second) is not None
