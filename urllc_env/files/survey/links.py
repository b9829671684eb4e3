"""A survey with a row for each link, as simulators write it."""

import re
import unicodedata

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.files.guesses import say
from urllc_env.files.limits import MAX_CELLS, require_count
from urllc_env.files.parts.naming import pair_parts
from urllc_env.files.survey.attributes import Attributes, read_attributes
from urllc_env.files.survey.cells import Kind, cell_at, is_level, is_number, read_cell, values_of
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.columns import stated_stations, with_cell_units
from urllc_env.files.survey.headings import BANDS, LABELS, LOSSES, SUMMARIES, TIMES, Heading
from urllc_env.files.survey.levels import cell_error, table_gains
from urllc_env.files.survey.names import without_skipped
from urllc_env.files.survey.notes import without_notes
from urllc_env.files.survey.record import Survey, account_of, listed
from urllc_env.files.survey.table import Table, require_whole_rows

_ANTENNAS = frozenset({"antenna", "ant"})
_NAMED_AFTER_ALL = frozenset({"path", "link", "channel", "gain", "loss", "pathloss", "pl", "db"})


def holds_channels(table: Table) -> bool:
    """Whether a table with a column of stations holds each antenna's gains, and no survey."""
    headings = table.headings
    if not any(heading.names_stations for heading in headings):
        return False
    if pair_parts([heading.text for heading in headings]):
        return True
    if any(heading.is_only(_ANTENNAS, LABELS) for heading in headings):
        return True
    if any(heading.stem == ("h",) for heading in headings):
        return True
    if any(read_cell(cell).kind is Kind.COMPLEX for cell in table.rows[0].cells):
        return True
    is_said = any(h.has(LOSSES | {"path", "pathgain"}) or h.units or h.says_power for h in headings)
    return not is_said and not _level_columns(table)


def holds_links(table: Table) -> bool:
    """Whether a column says which station a row is about. It may also say which one serves it."""
    devices = _device_keys(table)
    if not devices or not any(heading.names_stations for heading in table.headings):
        return False
    levels = [table.headings[column] for column in _level_columns(table)]
    named = [heading for heading in levels if heading.is_station_like]
    names = [cell_at(row, devices[0]) for row in table.rows]
    is_repeated = len(set(names)) < len(names)
    if len(named) > 1 or (named and not is_repeated):
        return False
    return is_repeated or len(levels) < 2 or any(h.is_only(_NAMED_AFTER_ALL) for h in levels)


def read_links(table: Table, choices: Choices) -> Survey:
    device_key = _device_keys(table)[0]
    table, skipped = without_skipped(table, device_key, choices)
    table, notes = without_notes(table, device_key, choices)
    table, summaries = _without_summaries(table, device_key, choices)
    table = with_cell_units(require_whole_rows(table, []))
    _only_key(table, [c for c in _device_keys(table) if table.headings[c].names_devices], "device")
    keys = [column for column, heading in enumerate(table.headings) if heading.names_stations]
    station_key = _only_key(table, keys, "station")[0]
    value = _value_column(table, choices)
    device_names, devices = _numbered(table, device_key)
    station_names, stations = _numbered(table, station_key)
    require_count("links", len(device_names) * len(station_names), MAX_CELLS)

    _require_no_stray_name(station_names, devices, stations)

    each = table_gains(table, [value], device_key, choices)[:, 0]
    links = devices * len(station_names) + stations
    gains = _per_link(table, links, each, device_key, len(device_names) * len(station_names))
    gains = gains.reshape(len(device_names), len(station_names))
    _say_missing_links(len(set(links.tolist())), *gains.shape)
    chosen = stated_stations([Heading.read(name) for name in station_names], choices)
    chosen = chosen or list(range(len(station_names)))
    attributes = _per_device(table, devices, device_key, [station_key, value])
    used = {device_key, station_key, value}
    used |= {column for columns in attributes.columns.values() for column in columns}
    left_out = [table.label(c) for c in range(len(table.headings)) if c not in used]
    account = {
        f"stations, from {table.label(station_key)}": [repr(station_names[s]) for s in chosen],
        "stations left out": [repr(n) for s, n in enumerate(station_names) if s not in chosen],
        "device names": [table.label(device_key)],
        "each link's value": [table.label(value)],
        **{name: [*map(table.label, columns)] for name, columns in attributes.columns.items()},
        "columns left out": left_out or ["none"],
        "rows left out": [*skipped, *summaries, *notes],
    }
    return Survey(
        np.ascontiguousarray(gains[:, chosen]),
        account_of(account),
        device_names=tuple(device_names),
        station_names=tuple(station_names[station] for station in chosen),
        **attributes.values,
    )


def _device_keys(table: Table) -> list[int]:
    """A plain `id` or `name` serves only if no heading names the devices."""
    numbered = list(enumerate(table.headings))
    return [column for column, heading in numbered if heading.names_devices] or [
        column for column, heading in numbered if heading.is_only(frozenset({"name", "id"}))
    ]


def _level_columns(table: Table) -> list[int]:
    columns = []
    for column, heading in enumerate(table.headings):
        if heading.role or heading.other_word or heading.other_unit:
            continue
        values = values_of(table.rows, column)
        is_counter = heading.has(LABELS | {"sample", "drop", "snapshot", "slot", "rnti"})
        is_mostly = 2 * np.count_nonzero(np.abs(values) >= 10) > np.count_nonzero(~np.isnan(values))
        if is_mostly and is_level(values).any() and not is_counter:
            columns.append(column)
    return columns


def _without_summaries(table: Table, key: int, choices: Choices) -> tuple[Table, list[str]]:
    names = {cell_at(row, key) for row in table.rows}
    summaries = {name for name in names if Heading.read(name).is_only(SUMMARIES)}
    if choices.trusts_rows or summaries == names:
        return table, []
    for name in sorted(summaries):
        say(f"the row {name!r} is not read as a device")
    rows = [row for row in table.rows if cell_at(row, key) not in summaries]
    return table.with_rows(rows), [repr(name) for name in sorted(summaries)]


def _only_key(table: Table, columns: list[int], noun: str) -> list[int]:
    """Several columns may name the same things, as an id and a name do."""
    combinations = {tuple(row.cells[column] for column in columns) for row in table.rows}
    for column in columns:
        if len({row.cells[column] for row in table.rows}) != len(combinations):
            labels = " and ".join(map(table.label, columns))
            raise ValueError(f"{labels} may each name the {noun}, and they differ; keep one")
    return columns


def _value_column(table: Table, choices: Choices) -> int:
    """Gains go before received powers, unless a reference power is given."""
    headings = {
        column: heading
        for column, heading in enumerate(table.headings)
        if not heading.role and not heading.other_unit
    }
    plain = {column: heading for column, heading in headings.items() if not heading.other_word}
    gains = [c for c, heading in plain.items() if heading.says_gain and not heading.says_power]
    powers = [c for c, heading in plain.items() if heading.says_power]
    averaged = [c for c, h in headings.items() if h.has(SUMMARIES) and h.says_level]
    said = gains or powers if choices.reference_power_dbm is None else powers or gains
    columns = said or averaged or _level_columns(table)
    if len(columns) != 1:
        labels = [table.label(column) for column in columns or range(len(table.headings))]
        raise ValueError(
            f"it has a row for each link, but {'several' if columns else 'none'} of "
            f"{listed(labels)} may hold the link's value; head only that one path gain (dB), path "
            "loss (dB) or RSRP (dBm)"
        )
    return columns[0]


def _numbered(table: Table, column: int) -> tuple[list[str], Ints]:
    """The column's names, and each row's position among them.

    Numbers are put in order, so that the order of a trace's lines changes nothing.
    """
    cells = [row.cells[column] for row in table.rows]
    for row in table.rows:
        if not row.cells[column]:
            raise cell_error(table, row, column, None, "names nothing, and each link needs a name")
    if all(is_number(cell) and read_cell(cell).unit is None for cell in cells):
        if any("e" in cell.lower() or cell.endswith(".0") for cell in cells):
            cells = [f"{read_cell(cell).value:.17g}" for cell in cells]  # as numpy.savetxt writes
        names = sorted(set(cells), key=lambda name: (read_cell(name).value, name))
    else:
        names = list(dict.fromkeys(cells))
    spellings: dict[str, str] = {}
    for name in names:
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".,;:*")
        if (other := spellings.setdefault(plain, name)) != name:
            raise ValueError(f"{table.label(column)} has both {other!r} and {name!r}; use one")
    positions = {name: position for position, name in enumerate(names)}
    return names, np.array([positions[cell] for cell in cells])


def _require_no_stray_name(names: list[str], devices: Ints, stations: Ints) -> None:
    """A name that is mistyped once would be a station of its own, and leave a gap in another."""
    counts = np.bincount(stations)
    for lone in np.flatnonzero(counts == 1):
        heard = {*stations[devices == devices[stations == lone][0]]}
        for other in (other for other in np.flatnonzero(counts > 1) if other not in heard):
            own, usual = names[lone], names[other]
            if re.findall(r"\d+", own) == re.findall(r"\d+", usual) and usual in own:
                raise ValueError(
                    f"the station {own!r} has one row, and may be {usual!r}; rename it"
                )


def _per_link(table: Table, links: Ints, each: Floats, key: int, count: int) -> Floats:
    """(count,) gains. A trace repeats a link over time, and its gain is then the mean."""
    gains = np.zeros(count)
    gains[links] = each
    differs = each != gains[links]
    if not differs.any():
        return gains
    row = table.rows[int(differs.argmax())]
    subject = (
        f"a link of {row.cells[key]!r} (line {row.line}) has several rows with different values"
    )
    for column, heading in enumerate(table.headings):
        if heading.has(BANDS | {"run", "drop", "seed", "direction"}):
            pairs = {(link, r.cells[column]) for link, r in zip(links, table.rows, strict=True)}
            if len(pairs) > len({*links}):
                raise ValueError(f"{subject}; keep the rows of one {table.label(column)}")
    if not any(heading.has(TIMES) or heading.words == ("t",) for heading in table.headings):
        raise ValueError(f"{subject}; keep one, or add a column time to have them averaged")
    means = np.bincount(links, each, count) / np.maximum(np.bincount(links, minlength=count), 1)
    heard = each > 0
    furthest = np.abs(10 * np.log10(each[heard] / means[links][heard])).max()
    say(
        "each link's gain is the mean of its linear gains over time, from which single rows are "
        f"up to {furthest:.1f} dB away"
    )
    return np.asarray(means)


def _say_missing_links(given: int, devices: int, stations: int) -> None:
    if given == devices and stations > 1:
        say(
            "each device has a link to one station only, so no station interferes with another's "
            "devices and results will be too good; add the links to the other stations"
        )
    elif given < devices * stations:
        say(f"{devices * stations - given:,} of the links have no row, and are read as no coverage")


def _per_device(table: Table, devices: Ints, key: int, taken: list[int]) -> Attributes:
    """One value for each device, which may stand in any of its rows."""
    found = read_attributes(table, key, taken)
    for name, each in list(found.values.items()):
        is_given = ~np.isnan(each)
        values = np.full(devices.max() + 1, np.nan, each.dtype)
        values[devices[is_given]] = each[is_given]
        differs = is_given & (values[devices] != each)
        found.values[name] = values
        if not differs.any():
            continue
        row = table.rows[int(differs.argmax())]
        if name != "positions":
            raise cell_error(table, row, found.columns[name][0], key, "differs in a later row")
        say(f"the position of {row.cells[key]!r} differs between its rows, so none is kept")
        del found.values[name], found.columns[name]
    return found
