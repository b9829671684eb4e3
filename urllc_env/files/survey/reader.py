"""Tells a survey from channels, and reads it in whichever form it has."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Floats
from urllc_env.files.errors import reading
from urllc_env.files.formats.contents import Node, in_memory, leading_box
from urllc_env.files.formats.detection import open_binary
from urllc_env.files.guesses import without_guesses
from urllc_env.files.survey.cells import LEAST_USUAL_LOSS_DB, Kind, is_number, is_text, read_cell
from urllc_env.files.survey.choices import Choices, Names
from urllc_env.files.survey.header import find_table
from urllc_env.files.survey.headings import heading_words
from urllc_env.files.survey.links import holds_channels, holds_links, read_links
from urllc_env.files.survey.matrix import is_real_matrix, read_matrix, survey_axes
from urllc_env.files.survey.record import Survey
from urllc_env.files.survey.sheets import read_text_sheet
from urllc_env.files.survey.wide import read_wide
from urllc_env.files.survey.workbook import is_workbook, read_workbook_sheet
from urllc_env.files.variables.opening import find

Source: TypeAlias = str | os.PathLike[str] | ArrayLike

_LOG = logging.getLogger("urllc_env")
_SAMPLED = 1000


def is_survey(source: Source, *, var: str | None = None, axes: str | None = None) -> bool:
    """Whether a network would read `source` as a survey, and not as each antenna's channels."""
    if axes is not None:
        return survey_axes(axes) is not None
    with reading(_name(source)), without_guesses():
        if isinstance(source, str | os.PathLike) and is_workbook(Path(source)):
            return True
        # What is wrong with the file is better said by its reader.
        with suppress(ValueError), _opened(source) as root:
            if root is not None:
                return is_real_matrix(find(root, var))
            with suppress(ValueError):
                table = find_table(read_text_sheet(Path(str(source))), Choices())
                return var is None and not holds_channels(table)
            return var is None
    return False


def looks_like_survey(path: Path) -> bool:
    """Whether a file that neither reader takes was meant as a survey, so that its error matters.

    Channels have complex or small values, and seldom a name for each row.
    """
    with reading(path), without_guesses():
        if is_workbook(path):
            return True
        with _opened(path) as root:
            if root is not None:
                array = find(root, None)
                values = np.abs(array.read(leading_box(array.shape, _SAMPLED)))
                return bool(np.mean(values >= LEAST_USUAL_LOSS_DB) > 0.5)
        rows = read_text_sheet(path).rows[:_SAMPLED]
    cells = [read_cell(cell) for row in rows for cell in row.cells]
    if any(cell.kind is Kind.COMPLEX for cell in cells):
        return False
    numbered = [row for row in rows if any(map(is_number, row.cells))]
    levels = sum(
        any(abs(read_cell(c).value) >= LEAST_USUAL_LOSS_DB for c in r.cells) for r in numbered
    )
    names = sum(is_text(row.cells[0]) for row in numbered)
    return 2 * max(levels, names) > len(numbered)


def read_survey(
    source: Source,
    *,
    stations: Names = None,
    skip_devices: Names = None,
    reference_power_dbm: float | None = None,
    var: str | None = None,
    axes: str | None = None,
) -> Survey:
    """Read a site survey from a text table, a workbook, an array file or an array.

    Args:
        stations: The headings of the stations' columns, or the stations of a table of links.
        skip_devices: The names of rows that are no devices. "none" states that all are.
        reference_power_dbm: The power at which each station sent, if the values are in dBm.
        var: The sheet of a workbook, or the variable of an array file.
        axes: Of an array, `user,station` or `station,user`.

    Raises:
        ValueError: If a column, a row or a unit is in doubt. The message names it.
    """
    choices = Choices.parse(stations, skip_devices, reference_power_dbm)
    name = _name(source)
    path = Path(name)
    with reading(name):
        if isinstance(source, str | os.PathLike) and is_workbook(path):
            sheet = read_workbook_sheet(path, var)
        else:
            with _opened(source) as root:
                if root is not None:
                    return read_matrix(find(root, var), axes, path.stem, choices)
            if var is not None:
                raise ValueError("var has no effect on a survey in text")
            sheet = read_text_sheet(path)
        if axes is not None and survey_axes(axes) != ("user", "station"):
            raise ValueError("a survey's table has a row for each device or link; leave out axes")
        table = find_table(sheet, choices)
        # Of a file's name, only these words leave no doubt about what it holds.
        table = table.with_rows(table.rows, *{"rsrp", "rssi"} & {*heading_words(path.stem)})
        return read_links(table, choices) if holds_links(table) else read_wide(table, choices)


def load_survey(
    path: str | os.PathLike[str],
    *,
    stations: Names = None,
    skip_devices: Names = None,
    reference_power_dbm: float | None = None,
) -> Floats:
    """(devices, stations) linear path gains, in the file's order. An empty cell gives 0."""
    survey = read_survey(
        path, stations=stations, skip_devices=skip_devices, reference_power_dbm=reference_power_dbm
    )
    log_account(survey, str(path))
    return survey.gains


def log_account(survey: Survey, origin: str) -> None:
    _LOG.warning("%s is a survey of %s; %s", origin, survey.size, "; ".join(survey.account))


def _name(source: Source) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "channels"


@contextmanager
def _opened(source: Source) -> Iterator[Node | None]:
    """The top level of an array or an array file, or None for text."""
    if isinstance(source, str | os.PathLike):
        with open_binary(Path(source)) as root:
            yield root
    elif np.ma.is_masked(source):
        raise ValueError("the array has masked entries; fill them first")
    else:
        try:
            values = np.asarray(source)
        except (TypeError, RuntimeError) as error:
            raise ValueError(f"this is no path and no rectangular array: {error}") from error
        yield in_memory("", values)
