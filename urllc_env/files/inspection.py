"""What a channel file holds and which flags would read it."""

import glob
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from urllc_env.files.axes.offers import offers
from urllc_env.files.axis_words import Roles, outcome, parse_axes
from urllc_env.files.drawn import read_drawn
from urllc_env.files.errors import reading
from urllc_env.files.formats.contents import Array, Struct, leading_box
from urllc_env.files.formats.csv_gains import read_channel_table
from urllc_env.files.formats.detection import open_binary
from urllc_env.files.parts.naming import pair_parts
from urllc_env.files.survey import is_survey, load_survey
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


def summarise(path: str | os.PathLike[str]) -> list[Summary]:
    """Describe each variable of a file, those that may be channels first."""
    if (drawn := read_drawn(path)) is not None:
        with open_channels(Path(path), "channels", None) as (array, _):
            summary = _summary(array, (), parse_axes(drawn.axes))
        origin = f", drawn from the {drawn.stream} problems of {drawn.scenario.get('name')}"
        return [replace(summary, description=summary.description + origin)]
    others = [*_with_other_part(Path(path)), *_as_survey(Path(path))]
    try:
        return others + _own_variables(Path(path))
    except ValueError:
        if others:  # A table headed re1, re2 is readable only together with its other part.
            return others
        raise


def _as_survey(path: Path) -> Iterator[Summary]:
    with suppress(ValueError):
        if is_survey(path):
            gains = load_survey(path)
            low, median, high = np.percentile(10 * np.log10(gains[gains > 0]), [0, 50, 100])
            yield Summary(
                "", "a site survey of {} devices and {} stations".format(*gains.shape)
                + ", for --env network --channels",
                f"{low:.1f} to {high:.1f} dB, median {median:.1f} dB",
            )  # fmt: skip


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
    return Summary(array.name, _description(array), _gain_range(array), tuple(readings))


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
