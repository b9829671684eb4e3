"""What a channel file holds and which flags would read it."""

import glob
import math
import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from urllc_env.files.axes.offers import offers
from urllc_env.files.axis_words import Roles, outcome, parse_axes
from urllc_env.files.drawn import read_drawn
from urllc_env.files.errors import reading
from urllc_env.files.formats.contents import Array, Struct, leading_box
from urllc_env.files.formats.csv_gains import read_channel_table
from urllc_env.files.formats.detection import open_binary
from urllc_env.files.parts.naming import pair_parts
from urllc_env.files.survey import is_survey, read_survey, refuse_survey_keywords
from urllc_env.files.survey.choices import Names
from urllc_env.files.survey.matrix import is_real_matrix
from urllc_env.files.survey.reader import looks_like_survey
from urllc_env.files.survey.workbook import is_workbook, sheets_with_numbers
from urllc_env.files.variables.choice import Entry, plausible, survey
from urllc_env.files.variables.lookup import select, stack
from urllc_env.files.variables.opening import open_channels

_SAMPLED_VALUES = 1_000_000


@dataclass(frozen=True)
class Summary:
    """One variable. `readings` pairs flags that fit its shape with what they would give."""

    name: str
    description: str
    gains: str = ""
    readings: tuple[tuple[tuple[str, ...], str], ...] = ()
    details: tuple[str, ...] = ()


def summarise(
    path: str | os.PathLike[str],
    *,
    stations: Names = None,
    skip_devices: Names = None,
    reference_power_dbm: float | None = None,
) -> list[Summary]:
    """Describe each variable of a file, those that may be channels first.

    The keywords are a site survey's, as `read_survey` takes them.
    """
    choices: dict[str, Any] = {
        "stations": stations,
        "skip_devices": skip_devices,
        "reference_power_dbm": reference_power_dbm,
    }
    drawn = read_drawn(path)
    may_be_survey = drawn is None and is_survey(path)
    if may_be_survey and len(sheets := _sheets(Path(path))) > 1:
        return [_as_sheet(Path(path), sheet, choices) for sheet in sheets]
    if not may_be_survey:
        refuse_survey_keywords(choices, f"{path} is read as channels")
    elif any(value is not None for value in choices.values()):
        return [_as_survey(Path(path), choices)]
    if drawn is not None:
        with open_channels(Path(path), "channels", None) as (array, _):
            summary = _summary(array, (), parse_axes(drawn.axes))
        origin = f", drawn from the {drawn.stream} problems of {drawn.scenario.get('name')}"
        return [replace(summary, description=summary.description + origin)]
    found = list(_with_other_part(Path(path)))
    refusal = None
    if may_be_survey:
        try:
            found.append(_as_survey(Path(path), choices))
        except ValueError as error:
            refusal = error if looks_like_survey(Path(path)) else None
    try:
        variables = _own_variables(Path(path))
    except ValueError:
        if found:  # A table headed re1, re2 is readable only together with its other part.
            return found
        if refusal is not None:
            raise refusal from None
        raise
    if refusal is not None:
        found.append(Summary("", f"not readable as a site survey: {refusal}"))
    return found + variables


def _sheets(path: Path) -> list[str]:
    with reading(path):
        return sheets_with_numbers(path) if is_workbook(path) else []


def _as_sheet(path: Path, sheet: str, choices: dict[str, Any]) -> Summary:
    name = f"--var {shlex.quote(sheet)}"
    try:
        return replace(_as_survey(path, choices | {"var": sheet}), name=name)
    except ValueError as error:
        return Summary(name, f"not readable as a site survey: {error}")


def _as_survey(path: Path, choices: dict[str, Any]) -> Summary:
    read = read_survey(path, **choices)
    low, median, high = np.percentile(10 * np.log10(read.gains[read.gains > 0]), [0, 50, 100])
    return Summary(
        "",
        f"a site survey of {read.size}, for --env network --channels",
        f"{low:.1f} to {high:.1f} dB, median {median:.1f} dB",
        details=read.account,
    )


def _with_other_part(path: Path) -> Iterator[Summary]:
    """The gains that `path` gives with a file beside it, as `H_re.npy` does with `H_im.npy`."""
    for other in sorted(path.parent.glob(f"*{glob.escape(path.suffix)}")):
        names = [path.name, other.name]
        for first, second, _ in pair_parts(names):
            var = f"{names[first]},{names[second]}"
            with suppress(ValueError), open_channels(path, var, None) as (array, named):
                yield _summary(array, ("--var", var), named)


def _own_variables(path: Path) -> list[Summary]:
    with reading(path), open_binary(path) as opened:
        root, named = (opened, None) if opened else read_channel_table(path, None)
        if not isinstance(root, Struct):
            return [_summary(stack(root), (), named, is_table=opened is None)]
        entries = survey(root)
        likely = plausible(entries)
        others = [entry for entry in entries if entry not in likely]
        return [_variable(root, entry) for entry in likely] + [
            Summary(entry.name, _description(entry)) for entry in others
        ]


def _description(held: Entry | Array) -> str:
    if isinstance(held, Entry) and held.shape is None:
        return held.note
    return f"{'complex' if held.is_complex else 'real'}, shape {held.shape}"


def _variable(root: Struct, entry: Entry) -> Summary:
    try:
        return _summary(select(root, entry.name), ("--var", entry.name))
    except ValueError as error:
        return Summary(entry.name, f"{_description(entry)}, but {error}")


def _summary(
    array: Array, var: tuple[str, ...], named: Roles | None = None, is_table: bool = False
) -> Summary:
    """`named` are the axes that a table's header gives."""
    if named:
        readings = [(var, outcome(named, array.shape))]
    else:
        readings = [((*var, *flag), gives) for flag, gives in offers(array, is_table)]
    hint = "if it is a site survey, give --env network, and --axes user,station or station,user"
    details = (hint,) if is_real_matrix(array) and min(array.shape) > 1 and not is_table else ()
    return Summary(array.name, _description(array), _gain_range(array), tuple(readings), details)


def _gain_range(array: Array) -> str:
    """The spread of |h|² in dB, over the leading values of a large array."""
    box = leading_box(array.shape, _SAMPLED_VALUES)
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(np.asarray(array.read(box), np.complex128)).ravel()
    decibels = 20 * np.log10(sizes[np.isfinite(sizes) & (sizes > 0)])
    facts = []
    if decibels.size:
        low, median, high = np.percentile(decibels, [0, 50, 100])
        facts.append(f"{low:.1f} to {high:.1f} dB, median {median:.1f} dB")
    for kind, count in (("zero", (sizes == 0).sum()), ("not finite", (~np.isfinite(sizes)).sum())):
        if count:
            facts.append(f"{count:,} {kind}")
    scope = f" (first {sizes.size:,} values)" if sizes.size < math.prod(array.shape) else ""
    return ", ".join(facts) + scope
