"""Which columns are stations, in a table with a row for each device."""

import csv
import io
from collections import Counter
from dataclasses import replace

import numpy as np

from urllc_env.files.survey.cells import (
    Kind,
    cell_at,
    counts_rows,
    is_level,
    is_number,
    read_cell,
    values_of,
)
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.doubts import Column, find_doubts
from urllc_env.files.survey.headings import DEVICES, RATIOS, STATIONS, SUMMARIES, Heading
from urllc_env.files.survey.record import listed
from urllc_env.files.survey.table import Table

_MOST_SUGGESTED = 40


def stated_stations(headings: list[Heading], choices: Choices) -> list[int]:
    """The positions of the headings that `stations` names, in the file's order."""
    found = set()
    for name in choices.stations or ():
        matches = _matches(headings, name)
        if len(matches) != 1:
            texts = [heading.text or f"column {at + 1}" for at, heading in enumerate(headings)]
            cause = "fits several" if matches else "is not among"
            raise ValueError(f"stations names {name!r}, which {cause} {listed(texts, 40)}")
        found.add(matches[0])
    return sorted(found)


def _matches(headings: list[Heading], name: str) -> list[int]:
    """By the whole heading, by a column's number if it has none, or else by its own words."""
    own_words = Heading.read(name).own_words
    numbered = list(enumerate(headings))
    return (
        [at for at, h in numbered if h.text == name]
        or [at for at, h in numbered if not h.text and name in (f"{at + 1}", f"column {at + 1}")]
        or [at for at, h in numbered if h.text.casefold() == name.casefold()]
        or [at for at, h in numbered if own_words and h.own_words == own_words]
    )


def with_cell_units(table: Table) -> Table:
    """A unit that is written in a column's cells counts as its heading's."""
    headings = []
    for column, heading in enumerate(table.headings):
        units = {read_cell(cell_at(row, column)).unit for row in table.rows}
        if heading.role is None:
            heading = replace(heading, units=heading.units | {unit for unit in units if unit})
        headings.append(heading)
    return replace(table, headings=headings)


def find_stations(table: Table, names: int | None, choices: Choices) -> list[int]:
    """The stations' columns. Raises ValueError with each column that is in doubt."""
    doubts: dict[int, str] = {}
    numeric = []
    for index, heading in enumerate(table.headings):
        if index == names:
            continue
        kinds = {read_cell(cell_at(row, index)).kind for row in table.rows} - {Kind.EMPTY}
        is_other = heading.role or heading.other_word or heading.other_unit
        values = values_of(table.rows, index)
        if not heading.text and counts_rows(values):
            continue
        if Kind.DAMAGED in kinds and Kind.NUMBER not in kinds and len(table.rows) > 2:
            if not is_other:
                cell = next(row.cells[index] for row in table.rows if row.cells[index])
                doubts[index] = f"holds no plain numbers, but such as {cell!r}"
        elif kinds - {Kind.TEXT, Kind.NO_COVERAGE}:
            numeric.append(Column(index, heading, values))
        elif not kinds and not table.has_header and _lies_among_numbers(table, index):
            doubts[index] = "is empty"
        elif is_other or (not heading.text and kinds != {Kind.NO_COVERAGE}):
            continue
        elif not kinds:
            doubts[index] = "is empty"
        elif Kind.TEXT not in kinds:
            numeric.append(Column(index, heading, values))
        elif heading.stem and heading.is_station_like:
            doubts[index] = "is named like a station, but holds text"

    numeric = _without_shared_summary_word(numeric)
    plain = [column for column in numeric if not _is_headed_otherwise(column.heading)]
    plain, passed_over = _of_one_quantity(plain, choices)
    doubts |= passed_over
    sign = _sign(plain or numeric)
    places = [column for column in numeric if column.heading.role in ("x", "y")]
    if len(places) == 2 and not all(column.is_like_gains for column in places):
        numeric = [column for column in numeric if column not in places]
    for column in numeric:
        if _is_headed_otherwise(column.heading) and (cause := _contradiction(column, plain, sign)):
            doubts[column.index] = cause
    fitting = [column for column in plain if column.fits(sign)]
    if any(column.losses.size for column in fitting):
        for column in (column for column in plain if not column.fits(sign)):
            span = f"{column.numbers.min():g} to {column.numbers.max():g}"
            doubts[column.index] = f"holds values from {span}, unlike the others"
        # A bad cell is better named by `levels`.
        doubts |= find_doubts([c for c in fitting if not _is_damaged(table, c)], sign)
    stations = [column.index for column in plain if column.index not in doubts]
    if doubts:
        raise _doubt(table, doubts, stations)
    if not stations:
        raise _no_stations(table, numeric)
    return stations


def _lies_among_numbers(table: Table, column: int) -> bool:
    before = any(is_level(values_of(table.rows, c)).any() for c in range(column))
    return before and any(any(map(is_number, row.cells[column:])) for row in table.rows)


def _is_damaged(table: Table, column: Column) -> bool:
    kinds = (Kind.DAMAGED, Kind.COMPLEX)
    return any(read_cell(cell_at(row, column.index)).kind in kinds for row in table.rows)


def _is_headed_otherwise(heading: Heading) -> bool:
    return bool(heading.role or heading.other_word or heading.other_unit)


def _without_shared_summary_word(columns: list[Column]) -> list[Column]:
    """In `mean loss north` and `mean loss south`, the mean is over time and not over stations."""
    for word in SUMMARIES & {word for column in columns for word in column.heading.words}:
        having = [column for column in columns if word in column.heading.words]
        rest = [c for c in columns if c not in having and not _is_headed_otherwise(c.heading)]
        if len(having) > 1 and not rest and word in ("mean", "average", "avg", "median"):
            columns = [
                replace(c, heading=replace(c.heading, words=_without(c.heading.words, word)))
                for c in columns
            ]
    return columns


def _without(words: tuple[str, ...], word: str) -> tuple[str, ...]:
    return tuple(other for other in words if other != word)


def _of_one_quantity(
    columns: list[Column], choices: Choices
) -> tuple[list[Column], dict[int, str]]:
    """Gains and received powers side by side are not all stations."""
    powers = [column for column in columns if column.heading.says_power]
    rest = [column for column in columns if not column.heading.says_power]
    if not powers or not rest:
        return columns, {}
    if choices.reference_power_dbm is None:
        return rest, {column.index: "is headed as a received power" for column in powers}
    return powers, {column.index: "is not headed as a received power" for column in rest}


def _sign(columns: list[Column]) -> int:
    """1 for losses and -1 for gains. Columns that are named like stations decide first."""
    columns = [column for column in columns if column.losses.size]
    named = [c for c in columns if c.heading.is_station_like or c.heading.says_level]
    signs = [np.sign(np.median(c.values[is_level(c.values)])) for c in named or columns]
    return 1 if sum(signs) > 0 else -1


def _contradiction(column: Column, stations: list[Column], sign: int) -> str | None:
    """Why a column that is headed as something else may be a station after all."""
    heading, losses = column.heading, column.losses
    if not losses.size or not column.fits(sign):
        return None
    if heading.other_unit and (sign > 0 or heading.role):
        return None
    if heading.role in ("bits", "period", "latency") and sign > 0:
        return None
    if heading.role in ("x", "y"):
        is_letter = any(len(station.heading.text) == 1 for station in stations)
        if not column.is_like_gains or (sign > 0 and stations and not is_letter):
            return None
        return "may be a station or a position, which a unit such as (m) would show"
    if heading.has(RATIOS) and not stations:
        return None
    if heading.is_plainly_other and stations:
        is_flat = len(losses) > 1 and np.ptp(losses) < 1
        if is_flat or not column.is_like_gains:
            return None
        if heading.is_label and sign > 0:
            return None
    said = heading.other_word or heading.other_unit or heading.role
    return f"has values like gains, but its heading says {said}"


def require_rows_of_devices(table: Table, names: int | None, stations: list[int]) -> None:
    headings = [table.headings[column] for column in stations]
    devices = DEVICES - {"node", "location"}
    are_devices = all(h.stem and h.stem[0] in devices and not h.says_power for h in headings)
    are_named = any(heading.is_station_like and heading.stem != () for heading in headings)
    is_keyed = names is not None and table.headings[names].names_stations
    is_labelled = names is not None and table.headings[names].names_devices
    rows = [] if names is None else [Heading.read(cell_at(r, names)) for r in table.rows[:50]]
    # A factory has work stations and cells too.
    radios = STATIONS - {"station", "cell", "site", "sector", "gateway"}
    are_radios = bool(rows) and all(row.has(radios) for row in rows) and not is_labelled
    are_places = 1 < len(rows) < len(stations) and all(
        row.is_station_like and not is_number(row.text) for row in rows
    )
    if are_devices or (
        (is_keyed or are_radios or (are_places and not is_labelled)) and not are_named
    ):
        raise ValueError(
            "its rows seem to be stations; give a row per device instead, or name the columns "
            "that are stations with --stations"
        )


def require_distinct_headings(table: Table, stations: list[int]) -> None:
    counts = Counter(table.headings[column].text for column in stations)
    for text in (text for text, count in counts.items() if text and count > 1):
        raise ValueError(f"two columns are headed {text!r}; give each station one")


def _no_stations(table: Table, numeric: list[Column]) -> ValueError:
    for column in numeric:
        if ratios := RATIOS & {*column.heading.words}:
            return ValueError(
                f"{table.label(column.index)} says {min(ratios)}, which is no path gain and no "
                "received power; give either of those"
            )
    labels = [table.label(column) for column in range(len(table.headings))]
    return ValueError(
        f"it has no column of path gains in dB among {listed(labels)}; name the stations' with "
        "--stations"
    )


def _doubt(table: Table, doubts: dict[int, str], stations: list[int]) -> ValueError:
    first, *more = sorted(doubts)[:_MOST_SUGGESTED]
    causes = f"{table.label(first)} does not seem to be one station's, as it {doubts[first]}"
    causes += "".join(f"; nor does {table.label(c)}, which {doubts[c]}" for c in more)
    example = io.StringIO()
    names = [table.headings[column].text or column + 1 for column in stations]
    csv.writer(example, lineterminator="").writerow(names)
    is_short = 0 < len(names) <= _MOST_SUGGESTED
    advice = f", as in --stations {example.getvalue()!r}" if is_short else " with --stations"
    return ValueError(f"{causes}. Name all stations{advice}")
