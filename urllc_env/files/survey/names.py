"""The column that names the devices, and the rows that the user skips by name."""

import re
from collections import Counter

import numpy as np

from urllc_env.files.guesses import say
from urllc_env.files.survey.cells import (
    MOST_LOSS_DB,
    Kind,
    are_whole,
    cell_at,
    counts_rows,
    is_level,
    is_text,
    read_cell,
    values_of,
)
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.headings import TIMES
from urllc_env.files.survey.record import listed
from urllc_env.files.survey.sheets import COMMENT
from urllc_env.files.survey.table import Table
from urllc_env.files.survey.units import LEVELS
from urllc_env.files.text.rows import Row

_MOST_SUGGESTED = 12


def find_name_column(table: Table, stations: list[int]) -> int | None:
    """Of the columns that could name the rows, the one that tells most of them apart.

    `stations` are the columns that the user has stated as such.
    """
    rows = [row for row in table.rows if sum(map(bool, row.cells)) > 1] or table.rows
    filled = [c for c in range(len(table.headings)) if any(cell_at(row, c) for row in rows)]
    ranks = {}
    for column in (column for column in filled if column not in stations):
        heading = table.headings[column]
        cells = [cell_at(row, column) for row in rows]
        is_first = column == filled[0] and len(filled) > 1
        is_wordy = _holds_names(cells) and not heading.role and not heading.is_only(TIMES)
        if heading.is_label and not _holds_gains(cells):
            is_name = True
        elif is_wordy:
            is_name = is_first or (all(cells) and heading.other_word is None)
        else:
            is_name = is_first and _numbers_rows(table, rows, column)
        if is_name:
            is_distinct = 2 * len(set(cells)) > len(cells)
            says_name = heading.names_devices or "name" in heading.words
            is_placed = is_first or heading.is_label
            ranks[column] = (is_distinct, is_placed, says_name, is_wordy, -column)
    chosen = max(ranks, key=ranks.__getitem__, default=None)
    if chosen is not None and not table.has_header and not ranks[chosen][3]:
        say("the first column counts the rows, and is not read as a station")
    return chosen


def _holds_gains(cells: list[str]) -> bool:
    return 2 * sum(read_cell(cell).value < -10 for cell in cells) > len(cells)


def _holds_names(cells: list[str]) -> bool:
    """Some names may be numbers, but a column of gains with a bad cell holds no names."""
    read = [read_cell(cell) for cell in cells]
    texts = sum(c.kind is Kind.TEXT or c.unit not in (None, *LEVELS) for c in read)
    levels = int(np.count_nonzero(is_level(np.array([cell.value for cell in read]))))
    return texts > 0 and texts >= levels and not any(cell.value < 0 for cell in read)


def _numbers_rows(table: Table, rows: list[Row], column: int) -> bool:
    """Whether a first column of numbers is plainly no station's."""
    heading = table.headings[column]
    values = values_of([row for row in rows if not is_text(cell_at(row, column))], column)
    if (
        heading.role
        or heading.has(TIMES)
        or not values.size
        or not are_whole(values)
        or values.min() < 0
    ):
        return False
    is_counted = counts_rows(values)
    if is_counted or not table.has_header:
        return is_counted
    is_distinct = len({*values}) == len(values)
    is_asset = bool({"asset", "serial", "inventory", "tag"} & {*heading.words})
    is_large = values.min() > MOST_LOSS_DB and not heading.is_station_like and len(values) > 1
    is_unheaded = not heading.text and not heading.units
    return is_unheaded or (is_distinct and (is_asset or (is_large and not heading.other_word)))


def name_of(row: Row, column: int | None) -> str:
    """A row without a name goes by its line."""
    return (column is not None and cell_at(row, column)) or f"line {row.line}"


def pattern_of(name: str) -> str | None:
    """What numbered names have in common: `robot #` of `robot 12`."""
    return re.sub(r"\d+", "#", name) if re.search(r"\d", name) else None


def without_skipped(table: Table, column: int | None, choices: Choices) -> tuple[Table, list[str]]:
    """The table without the rows that `skip_devices` names, and those names."""
    wanted = choices.skip_devices or ()
    if not wanted:
        return table, []
    kept, found, keys = [], set(), {name.casefold() for name in wanted}
    for row in table.rows:
        name = name_of(row, column)
        known_as = {name, f"line {row.line}"}
        if mark := COMMENT.match(name):
            known_as.add(name[mark.end() :])
        if column is None or not cell_at(row, column):
            known_as.add(next(cell for cell in row.cells if cell))
        if matches := keys & {name.casefold() for name in known_as}:
            found |= matches
        else:
            kept.append(row)
    for name in (name for name in wanted if name.casefold() not in found):
        names = [*dict.fromkeys(name_of(row, column) for row in table.rows)]
        raise ValueError(f"skip_devices names {name!r}, but the rows are {listed(names)}")
    if not kept:
        raise ValueError("skip_devices leaves no device")
    return table.with_rows(kept), [repr(name) for name in wanted]


def distinct_names(rows: list[Row], column: int) -> tuple[str, ...]:
    """Results follow a device by its name, so a name that comes again gets its line."""
    names = [name_of(row, column) for row in rows]
    counts = Counter(names)
    if repeated := [repr(name) for name, count in counts.items() if count > 1]:
        say(f"{listed(repeated)} has several rows, and each is read as a device of its own")
    return tuple(
        name if counts[name] == 1 else f"{name} (line {row.line})"
        for name, row in zip(names, rows, strict=True)
    )


def rows_in_doubt(rows: list[tuple[str, str]]) -> ValueError:
    """The refusal for these names and their causes."""
    causes = listed([f"the row {name!r} {cause}" for name, cause in rows])
    names = ",".join(f'"{name}"' if "," in name else name for name, _ in rows[:_MOST_SUGGESTED])
    return ValueError(
        f"{causes}. Leave out what is no device with --skip-devices {names!r}, or state that "
        "every row is one with --skip-devices none"
    )
