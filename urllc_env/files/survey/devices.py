"""Which rows of numbers are devices, and which are summaries, settings or a header."""

import re
from collections import Counter

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.files.guesses import say
from urllc_env.files.survey.cells import (
    MOST_LOSS_DB,
    are_whole,
    cell_at,
    is_level,
    is_text,
    values_of,
)
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.headings import (
    EXTREMES,
    GAINS,
    LABELS,
    LOSSES,
    MEASURES,
    POWERS,
    STATIONS,
    SUMMARIES,
    Heading,
)
from urllc_env.files.survey.names import name_of, pattern_of, rows_in_doubt
from urllc_env.files.survey.summaries import summary_kind
from urllc_env.files.survey.table import Table
from urllc_env.files.text.rows import Row

_LAST_ROWS = 6
"""A block of summaries, such as mean, median and extremes, is no longer."""
_SETTINGS = MEASURES | STATIONS | POWERS | GAINS | LABELS | frozenset({"floor", "antenna"})
_WEAKEST_USUAL_DB = 160.0


def without_summaries(
    table: Table, names: int | None, stations: list[int], choices: Choices
) -> tuple[Table, list[str]]:
    """The table without the rows that are plainly summaries, and their names.

    Rows that only may be summaries or headers are refused, all in one message.
    """
    if choices.trusts_rows:
        return table, []
    labels = [_label(row, names) for row in table.rows]
    patterns = Counter(map(pattern_of, labels))
    # One of a numbered series is a device, whatever its values.
    headings = {
        at: Heading.read(label)
        for at, label in enumerate(labels)
        if pattern_of(label) is None or patterns[pattern_of(label)] == 1
    }
    columns = stations or _level_columns(table, names)
    levels = np.array([values_of(table.rows, c) for c in columns]).reshape(-1, len(labels)).T
    named = {at for at, heading in headings.items() if _names_summary(heading)}
    ordinary = [at for at in range(len(labels)) if at not in named]

    def kind_of(at: int, others: list[int], odds: float) -> str | None:
        cells = [cell_at(table.rows[at], column) for column in columns]
        return summary_kind(cells, levels[at], levels[others], odds)

    skipped, doubts = set(), {}
    for at in sorted(named):
        is_plain = headings[at].is_only(SUMMARIES, LOSSES | GAINS | {"grand", "path", "all"})
        if is_plain or (len(named) <= 2 * _LAST_ROWS and kind_of(at, ordinary, np.inf)):
            skipped.add(at)
        else:
            doubts[at] = "is named like a summary"
    for position in {0, *range(max(0, len(ordinary) - _LAST_ROWS), len(ordinary))}:
        if position >= len(ordinary) or (at := ordinary[position]) not in headings:
            continue
        is_edge = position in (0, len(ordinary) - 1)
        is_nameless = names is not None and not labels[at]
        others = ordinary[:position] or ordinary[1:]
        odds = 1.0 if position == len(ordinary) - 1 else 0.01
        if kind := kind_of(at, others, odds):
            doubts[at] = f"holds each column's {kind}"
        elif is_nameless and is_edge and labels.count("") == 1 and len(labels) > 2:
            doubts[at] = "has no name, unlike the others"
    for at, row in enumerate(table.rows):
        if at in headings and at not in named and _names_setting(headings[at], levels[at]):
            doubts[at] = "is named like something that the stations have"
        if row.line in table.marked and len(table.marked) < len(labels):
            doubts[at] = "may be a comment"
    if len(columns) > 1 and all(len(table.headings[c].text) > 1 for c in columns):
        texts = {table.headings[column].text for column in columns}
        if texts <= {*labels}:  # as in a second table, of the stations' positions
            doubts |= {at: "is named as a station is" for at, n in enumerate(labels) if n in texts}
    if not table.has_header and 0 in headings and _may_be_ids(levels, headings[0]):
        doubts[0] = "may be a header of station numbers, which --stations can name"
    if doubts:
        raise rows_in_doubt([(name_of(table.rows[at], names), doubts[at]) for at in sorted(doubts)])
    for at in sorted(skipped):
        say(f"the row {labels[at]!r} is not read as a device")
    kept = [row for at, row in enumerate(table.rows) if at not in skipped]
    if not kept:
        raise ValueError("it has only summaries, and no row of a device")
    return table.with_rows(kept), [repr(labels[at]) for at in sorted(skipped)]


def _label(row: Row, names: int | None) -> str:
    """Its name. A summary's may stand in another column, even in one of numbers."""
    name = "" if names is None else cell_at(row, names)
    return name or (row.cells[0] if is_text(row.cells[0]) else "")


def _level_columns(table: Table, names: int | None) -> list[int]:
    columns = []
    for column, heading in enumerate(table.headings):
        values = values_of(table.rows, column)
        is_other = heading.role or heading.other_unit or heading.is_plainly_other
        levels = np.count_nonzero(is_level(values))
        if column != names and not is_other and 2 * levels > np.count_nonzero(~np.isnan(values)):
            columns.append(column)
    return columns


def _names_summary(name: Heading) -> bool:
    is_percentile = re.fullmatch(r"\d+ ?%|.*percentile.*", name.text.lower()) is not None
    is_extreme = name.is_only(EXTREMES, LOSSES | GAINS | {"path", "case", "value", "devices"})
    return name.has(SUMMARIES) or is_extreme or is_percentile


def _names_setting(name: Heading, levels: Floats) -> bool:
    """As `Tx power`, `PCI` or `height (m)`, which describe the stations and not a link."""
    if np.isnan(levels).all():
        return False
    # A bare `gateway` or `tag` is a fair name for a device, and ids are never negative.
    is_physical = name.has(POWERS | {"noise", "threshold", "sensitivity"})
    if np.nanmax(levels) < 0 and not is_physical:
        return False
    is_id = name.is_only(frozenset({"gateway", "tag", "asset", "station", "transmitter"}))
    has_unit = bool(name.units) and re.search(r"[(\[]", name.text) is not None
    return has_unit or (name.is_only(_SETTINGS) and not is_id)


def _may_be_ids(levels: Floats, name: Heading) -> bool:
    """Whether the first row of losses, with no header above it, looks like cell numbers."""
    first, rest = levels[0], np.abs(levels[1:][is_level(levels[1:])])
    if len(first) < 2 or not rest.size or not are_whole(first) or first.min() < 0:
        return False
    if len({*first}) < len(first):
        return False
    steps = {*np.diff(first)}
    is_outside = first.min() > rest.max() or first.max() < rest.min()
    is_run = steps == {1} or (len(steps) == 1 and min(steps) > 0 and (len(first) > 2 or is_outside))
    is_rounder = np.mean(rest != np.round(rest)) > 0.7
    is_marker = (first > MOST_LOSS_DB) & np.isin(first % 100, (0, 99))
    is_beyond = first[~is_marker].max(initial=0) > max(_WEAKEST_USUAL_DB, rest.max())
    is_corner = name.other_word is not None and not name.has(frozenset({"robot", "sensor"}))
    return bool(is_run or is_rounder or is_beyond or is_corner)
