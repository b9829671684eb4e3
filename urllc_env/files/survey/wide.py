"""A survey with a row for each device and a column for each station."""

from urllc_env.files.guesses import say
from urllc_env.files.survey.attributes import read_attributes
from urllc_env.files.survey.cells import cell_at, is_number
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.columns import (
    find_stations,
    require_distinct_headings,
    require_rows_of_devices,
    stated_stations,
    with_cell_units,
)
from urllc_env.files.survey.devices import without_summaries
from urllc_env.files.survey.headings import TIMES
from urllc_env.files.survey.levels import table_gains
from urllc_env.files.survey.names import distinct_names, find_name_column, name_of, without_skipped
from urllc_env.files.survey.notes import without_notes
from urllc_env.files.survey.record import Survey, account_of, listed
from urllc_env.files.survey.table import Table, require_whole_rows


def read_wide(table: Table, choices: Choices) -> Survey:
    stated = stated_stations(table.headings, choices)
    names = find_name_column(table, stated)
    table, skipped = without_skipped(table, names, choices)
    table, notes = without_notes(table, names, choices)
    table, summaries = without_summaries(table, names, stated, choices)
    table = with_cell_units(require_whole_rows(table, stated))
    stations = stated or find_stations(table, names, choices)
    require_distinct_headings(table, stations)
    gains = table_gains(table, stations, names, choices)
    attributes = read_attributes(table, names, stations)
    used = {names, *stations, *(c for columns in attributes.columns.values() for c in columns)}
    left_out = [
        column
        for column, heading in enumerate(table.headings)
        if column not in used
        and (heading.text or stations[0] < column or any(row.cells[column] for row in table.rows))
    ]
    if names is not None and not choices.trusts_rows:
        _require_one_row_each(table, names, stations, left_out)
    if not stated:
        require_rows_of_devices(table, names, stations)
    if left_out and not stated:
        say(f"the columns {', '.join(map(table.label, left_out))} are not read as stations")
    if len(stations) > len(table.rows):
        say(f"read rows as {len(table.rows)} devices and columns as {len(stations)} stations")
    unreached = [row for row, own in zip(table.rows, gains, strict=True) if not own.any()]
    account = {
        "stations": [table.label(column) for column in stations],
        "device names": [] if names is None else [table.label(names)],
        **{name: [*map(table.label, columns)] for name, columns in attributes.columns.items()},
        "columns left out": [table.label(column) for column in left_out] or ["none"],
        "rows left out": [*skipped, *summaries, *notes],
        "unreached devices": [listed([repr(name_of(r, names)) for r in unreached])]
        if unreached
        else [],
    }
    station_names = tuple(table.headings[c].text or f"column {c + 1}" for c in stations)
    return Survey(
        gains,
        account_of(account),
        device_names=None if names is None else distinct_names(table.rows, names),
        station_names=station_names if table.has_header else None,
        **attributes.values,
    )


def _require_one_row_each(
    table: Table, names: int, stations: list[int], left_out: list[int]
) -> None:
    """Names may repeat, as kinds of machine do, but not if the rows may be links or instants."""
    cells = [cell_at(row, names) for row in table.rows if cell_at(row, names)]
    if len(set(cells)) == len(cells):
        return
    for column in left_out:
        others = [cell_at(row, column) for row in table.rows]
        if table.headings[column].has(TIMES) and len(set(others)) > 1:
            cause = "may be measurements at several times; give each device one row"
        elif len(stations) == 1 and all(others) and 1 < len(set(others)) < len(others):
            cause = "may be links; head the columns device and station"
        elif 2 * len(set(cells)) <= len(cells) and _is_grid(cells, others):
            cause = "may be links or repeats; give each device one row"
        else:
            continue
        raise ValueError(
            f"names repeat in {table.label(names)}, and with {table.label(column)} the rows "
            f"{cause}, or state that every row is a device with --skip-devices none"
        )


def _is_grid(names: list[str], others: list[str]) -> bool:
    """Whether every name comes with every one of the other texts."""
    if len(set(names)) < 2 or any(map(is_number, others)):
        return False
    return (
        len(set(names)) * len(set(others)) == len({*zip(names, others, strict=False)}) == len(names)
    )
