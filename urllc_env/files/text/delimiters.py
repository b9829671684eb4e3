"""Finds a table's delimiter, and splits a line into cells with `csv`."""

import csv
import re

from urllc_env.files.text.numbers import parse_number

SPACES = " "
_DELIMITERS = (";", "\t", ",", "|", SPACES)
# A bracketed or quoted group, or a word with any "+ 2i" that follows it.
_SPACED_CELL = re.compile(r'\([^()]*\)(?!\S)|"[^"]*"|\S+(?:\s+[+-]\s+\S+)?')


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most rows, and then cells, as numbers.

    csv.Sniffer goes by counts of characters, which decimal commas and `1 + 2j` mislead.
    """

    def score(delimiter: str) -> tuple[int, bool, float, bool]:
        try:
            rows = [split_line(line, delimiter) for line in lines]
        except csv.Error:  # A long line under the wrong delimiter is one oversized cell.
            return -1, False, 0, False
        cells = [[parse_number(cell) is not None for cell in row if cell] for row in rows]
        share = sum(sum(row) / len(row) for row in cells if row)
        is_used = delimiter != SPACES and delimiter in lines[-1]
        return sum(map(all, cells)), len(rows[-1]) > 1, round(share, 6), is_used

    return max(_DELIMITERS, key=score)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells, without the empty ones that spreadsheets add at the end."""
    return trim(all_cells(line, delimiter))


def all_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        cells = _SPACED_CELL.findall(line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def trim(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells
