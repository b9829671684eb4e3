"""From gains, losses or received powers to linear path gains."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.files.guesses import say
from urllc_env.files.survey.cells import LEAST_LOSS_DB, MOST_LOSS_DB, Kind, cell_at, read_cell
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.headings import GAINS, LOSSES, POWERS, RATIOS, Heading, heading_words
from urllc_env.files.survey.record import listed
from urllc_env.files.survey.table import Table
from urllc_env.files.text.rows import Row, require_clear_numbers

Refusal = Callable[[int, int, str], ValueError]
"""The error for the value at a row and a column, given what is wrong with it."""

_A_SETTING = re.compile(r"\d\s*dBm|(?:tx|transmit\w*)[ _]?power|antenna[ _]?gain", re.IGNORECASE)
_RECEIVED = re.compile(r"(?:rx|receive\w*|signal)[ _]?(?:power|level|strength)", re.IGNORECASE)
_MAY_SAY_POWER = re.compile(r"power|pegel|level(?![ _-]?(?:\d|\w\b))", re.IGNORECASE)
_PROBLEMS = {
    Kind.TEXT: "is not a number",
    Kind.DAMAGED: "is not a number",
    Kind.COMPLEX: "is complex, and a survey holds dB; channels need a column station",
}


def table_gains(table: Table, columns: list[int], names: int | None, choices: Choices) -> Floats:
    """(rows, columns) linear path gains, with 0 for no coverage."""

    def refusal(row: int, column: int, problem: str) -> ValueError:
        return cell_error(table, table.rows[row], columns[column], names, problem)

    levels = np.empty((len(table.rows), len(columns)))
    markers: dict[str, None] = {}
    for at, row in enumerate(table.rows):
        cells = [read_cell(row.cells[column]) for column in columns]
        levels[at] = [cell.value for cell in cells]
        for position, cell in enumerate(cells):
            if cell.kind is Kind.NO_COVERAGE:
                markers[repr(row.cells[columns[position]])] = None
            elif cell.kind is not Kind.NUMBER and cell.kind is not Kind.EMPTY:
                is_formula = row.cells[columns[position]].startswith("=")
                hint = "; open and save the workbook, to calculate it" if is_formula else ""
                raise refusal(at, position, _PROBLEMS[cell.kind] + hint)
    require_one_decimal_mark(table, columns)
    if markers:
        say(f"read {listed([*markers])} as no coverage")
    headings = [table.headings[column] for column in columns]
    around = _words_around(table, names)
    _require_the_stated_quantity(table, columns, around, choices)
    if choices.reference_power_dbm is not None:
        return from_powers(levels, choices.reference_power_dbm, refusal)
    if all("linear" in {*h.units, *h.words, *around} for h in headings) and _are_small(levels):
        return from_linear(levels, refusal)
    says_loss = bool(LOSSES & around) or any(heading.has(LOSSES) for heading in headings)
    return from_decibels(levels, says_loss, refusal)


def cell_error(table: Table, row: Row, column: int, names: int | None, problem: str) -> ValueError:
    """With the cell's device and heading, by which the user can leave either out."""
    device = "" if names is None else cell_at(row, names)
    place = [repr(text) for text in (device, table.headings[column].text) if text]
    error = row.error(column, problem)
    return ValueError(f"{error} (at {' and '.join(place)})") if place else error


def require_one_decimal_mark(table: Table, columns: list[int]) -> None:
    used = {*columns}
    if any("," in cell_at(row, column) for row in table.rows for column in columns):
        rows = [
            Row(row.line, [_bare(cell) if c in used else "_" for c, cell in enumerate(row.cells)])
            for row in table.rows
        ]
        require_clear_numbers(rows, table.delimiter)


def _bare(cell: str) -> str:
    return re.sub(r"\D+$", "", cell)


def _words_around(table: Table, names: int | None) -> set[str]:
    """What titles, footers, the corner cell and a column of units say about all values."""
    texts = [_A_SETTING.sub(" ", remark) for remark in table.remarks]
    for column, heading in enumerate(table.headings):
        if column == names:
            texts += [heading.text]
        elif heading.is_only(frozenset({"unit", "units", "quantity", "metric"})):
            texts += {cell_at(row, column) for row in table.rows}
    said = {word for text in texts for word in heading_words(text)}
    if any(map(_RECEIVED.search, texts)):
        said.add("received power")
    return said


def _require_the_stated_quantity(
    table: Table, columns: list[int], around: set[str], choices: Choices
) -> None:
    headings = {table.label(column): table.headings[column] for column in columns}
    for label, heading in headings.items():
        if wrong := heading.other_unit or min(RATIOS & {*heading.words}, default=None):
            raise ValueError(
                f"{label} says {wrong}, and a survey holds gains in dB or powers in dBm"
            )
    are_gains = all(heading.says_gain for heading in headings.values())
    is_titled_gain = bool(around & (LOSSES | GAINS))
    if (ratios := around & RATIOS) and not are_gains and not is_titled_gain:
        raise ValueError(f"its title says {min(ratios)}, which is no path gain or received power")
    powers = [_power_word(label, h) for label, h in headings.items() if h.says_power]
    # One station may be named `Power House`, but not all.
    if not are_gains and all(_MAY_SAY_POWER.search(h.text) for h in headings.values()):
        powers.append(f"{next(iter(headings))} says power or level")
    hints = around & (POWERS - {"power", "signal", "received"} | {"received power"})
    if hints and not are_gains:
        powers.append(f"the text around the table says {min(hints)}")
    if choices.reference_power_dbm is None:
        if powers:
            raise ValueError(
                f"{powers[0]}, which is a received power and no path gain. Give the power at which "
                "each station sent with --reference-power-dbm; if they are gains, head them so"
            )
    elif gains := _said_as_gains(headings.values(), is_titled_gain and not powers):
        raise ValueError(f"reference_power_dbm is for received powers, but {gains} says path gains")


def _power_word(label: str, heading: Heading) -> str:
    return f"{label} says {min(POWERS & {*heading.words, *heading.units})}"


def _said_as_gains(headings: Iterable[Heading], is_titled_gain: bool) -> str | None:
    for heading in headings:
        if heading.says_gain and not heading.says_power:
            return repr(heading.text)
    return "its title" if is_titled_gain else None


def _are_small(levels: Floats) -> bool:
    return not np.any(np.abs(levels) >= LEAST_LOSS_DB)


def from_linear(values: Floats, refusal: Refusal) -> Floats:
    """Power gains, with NaN or 0 for no coverage."""
    for row, column in np.argwhere((values < 0) | (values > 1))[:1]:
        raise refusal(row, column, "is no linear path gain, which lies between 0 and 1")
    return _reaching(np.nan_to_num(values))


def from_powers(powers_dbm: Floats, reference_dbm: float, refusal: Refusal) -> Floats:
    gains_db = _without_markers(powers_dbm, "dBm") - reference_dbm
    for row, column in np.argwhere((gains_db > -LEAST_LOSS_DB) | (powers_dbm == 0))[:1]:
        raise refusal(
            row,
            column,
            f"is no power in dBm that is received from {reference_dbm:g} dBm; leave a cell empty "
            "for no coverage",
        )
    return _reaching(np.nan_to_num(10 ** (gains_db / 10)))


def from_decibels(levels: Floats, says_loss: bool, refusal: Refusal) -> Floats:
    """Gains if negative, and losses if positive. Mixed signs are refused."""
    levels = _without_markers(levels, "dB")
    known = ~np.isnan(levels)
    sign = 1 if known.any() and np.median(levels[known]) > 0 else -1
    for row, column in np.argwhere(sign * levels < LEAST_LOSS_DB)[:1]:
        raise refusal(
            row,
            column,
            "is no path gain in dB like the others should be, such as -72. Convert linear gains to "
            "dB or head them (linear), leave a cell empty for no coverage, and leave out what "
            "holds something else with --stations or --skip-devices",
        )
    if sign > 0 and not says_loss:
        say("the values are positive, so they are read as path losses in dB")
    return _reaching(np.asarray(10 ** (np.where(known, -np.abs(levels), -np.inf) / 10)))


def _without_markers(levels: Floats, unit: str) -> Floats:
    is_marker = np.abs(levels) > MOST_LOSS_DB
    if is_marker.any():
        say(
            f"read {listed([f'{v:g}' for v in np.unique(levels[is_marker])])} {unit} as no coverage"
        )
    return np.where(is_marker, np.nan, levels)


def _reaching(gains: Floats) -> Floats:
    if not gains.any():
        raise ValueError("no station reaches any device")
    return gains
