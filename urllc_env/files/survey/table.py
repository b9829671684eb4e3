"""A survey's headings and the rows below them."""

from collections import Counter
from dataclasses import dataclass, replace

from urllc_env.files.survey.cells import (
    cell_at,
    is_number,
)
from urllc_env.files.survey.headings import Heading
from urllc_env.files.text.delimiters import trim
from urllc_env.files.text.rows import Row


@dataclass(frozen=True)
class Table:
    headings: list[Heading]
    """One for each column, with no text if there is no header."""
    rows: list[Row]
    """All below the header, of any length. Footers and summaries are still among them."""
    remarks: list[str]
    """Titles and comments, which may say what the values are."""
    delimiter: str
    marked: frozenset[int] = frozenset()
    """The lines of rows that start with a comment's mark."""

    @property
    def has_header(self) -> bool:
        return any(heading.text for heading in self.headings)

    def label(self, column: int) -> str:
        """How a message names the column."""
        text = self.headings[column].text
        return repr(text) if text else f"column {column + 1}"

    def with_rows(self, rows: list[Row], *remarks: str) -> "Table":
        return replace(self, rows=rows, remarks=[*self.remarks, *remarks])


def require_whole_rows(table: Table, stations: list[int]) -> Table:
    """With rows of one width. Only text may be missing at a row's end: a gain could be any one."""
    width = len(table.headings)
    needed = 1 + max(
        column
        for column, heading in enumerate(table.headings)
        if column in (0, *stations)
        or heading.is_station_like
        or any(is_number(cell_at(row, column)) for row in table.rows)
    )
    named = len(trim([heading.text for heading in table.headings])) or width
    lengths = Counter(len(row.cells) for row in table.rows)
    for row in table.rows:
        # A decimal comma between commas makes some rows longer than the header.
        is_long = any(map(is_number, row.cells[named:])) and len(lengths) > 1
        if len(row.cells) < needed and not is_long and needed > named:
            continue
        if len(row.cells) < needed or is_long or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where the table has {named}, so the "
                f"gains of {row.cells[0]!r} cannot be matched to stations; keep the separators "
                "around empty cells, and put names that hold one in quotation marks"
            )
    rows = [Row(row.line, [cell_at(row, column) for column in range(width)]) for row in table.rows]
    return table.with_rows(rows)
