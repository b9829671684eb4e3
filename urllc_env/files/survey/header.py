"""Finds a sheet's header, among titles, comments and rows of units."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from urllc_env.files.guesses import say
from urllc_env.files.survey.cells import (
    LEAST_USUAL_LOSS_DB,
    MOST_LOSS_DB,
    Kind,
    are_whole,
    cell_at,
    counts_rows,
    is_number,
    is_text,
    read_cell,
    values_of,
)
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.headings import LABELS, STATIONS, Heading
from urllc_env.files.survey.sheets import Sheet, split_cells
from urllc_env.files.survey.table import Table
from urllc_env.files.survey.units import unit_named
from urllc_env.files.text.delimiters import SPACES, trim
from urllc_env.files.text.rows import Row

# Unlike `robot` or `sensor`, these are never the name of a device.
_CORNER_WORDS = frozenset({"device", "devices", "user", "users", "ue", "imsi", *LABELS})
_SAMPLED_ROWS = 2000
_MOST_TITLES = 200


@dataclass(frozen=True)
class _Body:
    """What most rows are like, against which a header stands out."""

    numeric: list[int]
    """The columns that mostly hold numbers."""
    width: int
    is_negative: bool

    def has_words(self, row: Row) -> bool:
        return any(is_text(cell_at(row, column)) for column in self.numeric)

    def numbers(self, row: Row) -> list[float]:
        cells = (read_cell(cell_at(row, column)) for column in self.numeric)
        return [cell.value for cell in cells if cell.kind is Kind.NUMBER]

    def covered(self, row: Row) -> int:
        """How many columns of numbers it would give a heading. An index may go without."""
        return sum(bool(cell_at(row, column)) or column == 0 for column in self.numeric)


def find_table(sheet: Sheet, choices: Choices) -> Table:
    filled = [row for row in sheet.rows if any(row.cells)]
    plain = [row for row in filled if row.line not in sheet.comments]
    body = _body_of(plain) or _body_of(filled)
    if body is None:
        if not filled:
            raise ValueError("the file holds no rows of numbers")
        text = sheet.delimiter.join(filled[-1].cells)
        raise ValueError(f"found no numbers; line {filled[-1].line} is {text[:40]!r}")
    rows = [row for row in filled if row.line not in sheet.comments or _is_device(row, sheet, body)]
    at = _header_position(rows, body, choices)
    qualifiers: list[Row] = []
    if at is None:
        start = _first_data(rows, body)
        names, above = _commented_header(sheet, rows[start], body), rows[:start]
    else:
        names, qualifiers, start = _header_rows(rows, at, body)
        above = rows[:at]
    if start == len(rows):
        raise ValueError(f"there are no rows below the header in line {rows[-1].line}")
    _require_only_titles(above, body)
    rows = rows[start:]
    width = max(len(trim(list(row.cells))) for row in rows if row is rows[0] or body.numbers(row))
    headings = [
        Heading.read(cell_at(names, column), *(cell_at(row, column) for row in qualifiers))
        for column in range(max(width, len(trim(list(names.cells)))))
    ]
    lines = {row.line for row in rows}
    if any(rows[0].line < row.line < rows[-1].line and not any(row.cells) for row in sheet.rows):
        say("a row of empty cells is skipped; name its device if no station reaches it")
    used = {names.line, *lines}
    remarks = [" ".join(row.cells) for row in above]
    remarks += [text for line, text in sheet.comments.items() if line not in used]
    marked = frozenset(lines & sheet.comments.keys())
    table = Table(headings, rows, [*remarks, sheet.name], sheet.delimiter, marked)
    return _without_repeated_header(table, [names, *qualifiers])


def _body_of(rows: list[Row]) -> _Body | None:
    kinds = (Kind.NUMBER, Kind.COMPLEX)
    numbered = [row for row in rows if any(read_cell(cell).kind in kinds for cell in row.cells)]
    if not numbered:
        return None
    numbered = numbered[:: max(1, len(numbered) // _SAMPLED_ROWS)]
    numbers: Counter[int] = Counter()
    texts: Counter[int] = Counter()
    for row in numbered:
        numbers.update(c for c, cell in enumerate(row.cells) if read_cell(cell).kind in kinds)
        texts.update(c for c, cell in enumerate(row.cells) if is_text(cell))
    widths = Counter(len(row.cells) for row in numbered)
    width = max(widths, key=lambda width: (widths[width], width))
    numeric = [column for column in sorted(numbers) if numbers[column] >= texts[column]]
    numeric = [column for column in numeric if column < width] or numeric
    is_negative = any(
        2 * np.count_nonzero(values_of(numbered, column) < -LEAST_USUAL_LOSS_DB) >= numbers[column]
        for column in numeric
    )
    return _Body(numeric, width, is_negative)


def _is_device(row: Row, sheet: Sheet, body: _Body) -> bool:
    """Whether a line with a comment's mark is laid out as the devices are, as `#A lathe` may be."""
    name = split_cells(sheet.comments[row.line], sheet.delimiter)[:1]
    has_gains = any(abs(value) >= LEAST_USUAL_LOSS_DB for value in body.numbers(row))
    if len(row.cells) != body.width or body.has_words(row) or 0 in body.numeric:
        return False
    return has_gains and bool(name) and not _is_corner(name[0])


def _is_corner(text: str) -> bool:
    heading = Heading.read(text)
    names_both = heading.is_only(_CORNER_WORDS, STATIONS)  # as `UE \ BS` does
    return names_both or (heading.is_label and len(heading.words) != 1)


def _header_position(rows: list[Row], body: _Body, choices: Choices) -> int | None:
    """The header comes before most numbers, and names as many of their columns as any row does."""
    numbered = [at for at, row in enumerate(rows) if body.numbers(row)] or [len(rows) - 1]
    early = range(numbered[len(numbered) // 2] + 1)
    fitting = [at for at in early[:_MOST_TITLES] if _may_be_header(_shifted(rows[at], body), body)]
    if fitting:
        covered = {at: body.covered(_shifted(rows[at], body)) for at in fitting}
        first = max(fitting, key=lambda at: (covered[at], _has_corner(rows[at])))
        block = [first]
        while block[-1] + 1 in covered:
            block.append(block[-1] + 1)
        at = max(block, key=lambda at: (_fitness(rows[at], covered[at]), at))
        if at and _is_of_units(rows[at]) and _are_ids(rows[at - 1], body):
            return at - 1
        if _is_stated(rows[at], choices) or not _may_be_device(rows[at], body):
            return at
        raise ValueError(
            f"line {rows[at].line} ({rows[at].cells[0]!r}) may be the header or a device. If it "
            "is the header, name its stations with --stations; if not, mend the cells that are "
            "no numbers"
        )
    for at in numbered:
        if at + 1 < len(rows) and (_is_stated(rows[at], choices) or _heads_by_ids(rows[at:], body)):
            return at
        if at == _MOST_TITLES or any(map(_is_loss, rows[at].cells)):
            break
    return None


def _shifted(row: Row, body: _Body) -> Row:
    """R and pandas leave out the heading above the names of the rows."""
    is_short = len(row.cells) == body.width - 1 and 0 not in body.numeric
    if is_short and len(row.cells) > 1 and all(row.cells) and not _is_corner(row.cells[0]):
        return row if any(map(is_number, row.cells)) else Row(row.line, ["", *row.cells])
    return row


def _may_be_header(row: Row, body: _Body) -> bool:
    cells = [cell for cell in row.cells if cell]
    kinds = {read_cell(cell_at(row, column)).kind for column in body.numeric}
    if any(value < 0 for value in body.numbers(row)) or kinds & {Kind.COMPLEX}:
        return False
    if cells[0].endswith(":") and len(cells) == 2 and not cells[1].endswith(":"):
        return False  # A fact above the table, such as `Source:` and a name.
    if len(cells) == 1 and body.width > 1 and row.cells[0]:
        return False
    is_wide_enough = 2 * body.covered(row) > len(body.numeric) or _is_corner(cells[0])
    is_cornered = _is_corner(cells[0]) and len(cells) > 1
    return is_wide_enough and (body.has_words(row) or is_cornered)


def _has_corner(row: Row) -> bool:
    first = [*filter(None, row.cells)][:1]
    return any(Heading.read(cell).is_label or _is_corner(cell) for cell in first)


def _fitness(row: Row, covered: int) -> tuple[bool, int, bool, bool]:
    cells = [cell for cell in row.cells if cell]
    is_distinct = len(set(cells[1:])) == len(cells[1:])
    return not _is_of_units(row), covered, _has_corner(row), is_distinct


def _is_of_units(row: Row) -> bool:
    cells = [cell for cell in row.cells[1:] if cell.strip("-–[]()")] or row.cells[:1]
    units = [cell for cell in cells if unit_named(cell)]
    has_level = any(unit_named(cell) in ("db", "dbm") for cell in units)
    is_all = len(units) == len(cells) and any(len(cell) > 1 for cell in units)
    return (has_level or is_all) and not any(map(is_number, cells))


def _may_be_device(row: Row, body: _Body) -> bool:
    """A header of words and numbers is also what a row of losses with a bad cell looks like."""
    has_losses = any(LEAST_USUAL_LOSS_DB <= value <= MOST_LOSS_DB for value in body.numbers(row))
    names = [Heading.read(cell_at(row, column)) for column in body.numeric]
    is_named = any(name.role or name.is_station_like for name in names if is_text(name.text))
    is_clear = body.is_negative or is_named or not row.cells[0] or _has_corner(row)
    return has_losses and not is_clear


def _is_stated(row: Row, choices: Choices) -> bool:
    return choices.stations is not None and {*choices.stations} <= {*row.cells}


def _are_ids(row: Row, body: _Body) -> bool:
    numbers = np.array(body.numbers(row))
    if not numbers.size or body.covered(row) < len(body.numeric):
        return False
    return numbers.min() >= 0 and are_whole(numbers) and len({*numbers}) == len(numbers)


def _heads_by_ids(rows: list[Row], body: _Body) -> bool:
    """Whether the first row plainly numbers the stations. `devices` judges what is less plain."""
    if not _are_ids(rows[0], body):
        return False
    numbers = np.array(body.numbers(rows[0]))
    below = [cell_at(row, 0) for row in rows[1:]]
    lacks_name = not rows[0].cells[0] and all(below) and not any(map(_is_loss, below))
    if counts_rows(numbers) or lacks_name:
        return True
    if body.is_negative and len(numbers) > 1 and len(rows) > 2:
        say(f"read line {rows[0].line} as the header, and its numbers as the stations' names")
        return True
    return False


def _is_loss(text: str) -> bool:
    return abs(read_cell(text).value) >= LEAST_USUAL_LOSS_DB


def _header_rows(rows: list[Row], at: int, body: _Body) -> tuple[Row, list[Row], int]:
    """The row of names, the rows that qualify them, and where the body starts."""
    names, qualifiers, start = _shifted(rows[at], body), [], at + 1
    if _is_of_units(names) and not Heading.read(names.cells[0]).is_label:
        names, qualifiers = Row(names.line, []), [names]
    if at and rows[at - 1].line == rows[at].line - 1 and _is_of_groups(rows[at - 1], body):
        spread = list(rows[at - 1].cells)  # A merged cell is saved in its first column alone.
        for column in range(2, len(spread)):
            spread[column] = spread[column] or spread[column - 1]
        qualifiers.append(Row(rows[at - 1].line, spread))
    while start < len(rows) and not any(map(is_number, rows[start].cells)):
        row = _shifted(rows[start], body)
        is_unitless = _has_corner(names) and not any(cell.strip("-–[]()") for cell in row.cells)
        is_unnamed_text = not row.cells[0] and body.has_words(row)
        if not (_is_of_units(row) or is_unitless or is_unnamed_text):
            break
        # The first cell may only say that these are units.
        qualifiers.append(row if unit_named(row.cells[0]) else Row(row.line, ["", *row.cells[1:]]))
        start += 1
    return names, qualifiers, start


def _is_of_groups(row: Row, body: _Body) -> bool:
    groups = [cell for cell in row.cells[1:] if cell]
    says_level = any(Heading.read(cell).says_level or unit_named(cell) for cell in groups)
    return len(row.cells) == body.width and not row.cells[0] and len(groups) > 1 and says_level


def _first_data(rows: list[Row], body: _Body) -> int:
    """Where a table without a header starts. A device that no station reaches may come first."""
    for at, row in enumerate(rows):
        kinds = {read_cell(cell).kind for cell in row.cells}
        is_apart = len(row.cells) < body.width or row.cells[0].endswith(":")
        is_setting = is_apart and is_text(row.cells[0]) and 0 in body.numeric
        if kinds & {Kind.NUMBER, Kind.COMPLEX} and not is_setting:
            return at
        if len(row.cells) == body.width and not body.has_words(row):
            return at
    return 0


def _commented_header(sheet: Sheet, first: Row, body: _Body) -> Row:
    """`numpy.savetxt` writes the header as a comment, in whatever way its user parted the names."""
    for line in sorted((line for line in sheet.comments if line < first.line), reverse=True)[:2]:
        for delimiter in dict.fromkeys((sheet.delimiter, ",", ";", "\t", SPACES)):
            names = Row(line, split_cells(sheet.comments[line], delimiter))
            is_name = len(names.cells) > 1 or " " not in sheet.comments[line].strip()
            has_gains = any(value < 0 or value % 1 for value in body.numbers(names))
            if len(names.cells) == body.width and is_name and not has_gains:
                if _is_of_units(names) or _is_sentence(names, delimiter):
                    break
                return names
    return Row(0, [])


def _is_sentence(names: Row, delimiter: str) -> bool:
    """A comment such as `path loss` or `Floor 2` may have as many words as there are columns."""
    if delimiter != SPACES:
        return False
    headings = [Heading.read(name) for name in names.cells]
    if any(name.endswith((":", "=")) for name in names.cells):
        return True
    has_filler = any(heading.words and not heading.own_words for heading in headings[:-1])
    numbers = sum(map(is_number, names.cells[1:]))
    is_numbered = numbers > 0 and is_text(names.cells[0]) and not headings[0].is_label
    is_keyed = any(heading.names_stations for heading in headings)
    return (has_filler and not is_keyed) or (is_numbered and not headings[0].role)


def _require_only_titles(above: list[Row], body: _Body) -> None:
    for row in above:
        numbers = body.numbers(row)
        gains = [value for value in numbers if LEAST_USUAL_LOSS_DB <= abs(value) <= MOST_LOSS_DB]
        is_signed = all((value < 0) == body.is_negative for value in gains)
        if gains and is_signed and len(gains) >= min(2, len(body.numeric)):
            raise ValueError(
                f"line {row.line} ({row.cells[0]!r}) may hold gains, but is above what seems to be "
                "the header; keep one table in the file, with its header first"
            )
        if numbers:
            say(f"line {row.line} ({row.cells[0]!r}) is read as a title")


def _without_repeated_header(table: Table, header: list[Row]) -> Table:
    """Files that were joined, or printed in pages, repeat it."""
    texts = [trim(list(row.cells)) for row in header if not all(map(is_number, row.cells))]
    rows = [row for row in table.rows if trim(list(row.cells)) not in texts]
    if not rows:
        raise ValueError("there are no rows below the header")
    if len(rows) < len(table.rows):
        say("the header is repeated below, and is skipped there")
    return table.with_rows(rows)
