"""What a channel file holds and which flags would read it."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from urllc_env.files.axes import DEFAULT_ROLES, LAYOUTS, layout_axes
from urllc_env.files.axis_words import Roles, spell
from urllc_env.files.errors import reading
from urllc_env.files.formats.contents import Array, Shape, Struct
from urllc_env.files.formats.csv_gains import read_channel_table
from urllc_env.files.formats.detection import open_binary
from urllc_env.files.variables.choice import Entry, plausible, survey
from urllc_env.files.variables.lookup import select, stack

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
    with reading(Path(path)), open_binary(Path(path)) as opened:
        root, named = (opened, None) if opened else read_channel_table(Path(path), None)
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
    shape = array.shape
    readings: list[tuple[tuple[str, ...], str]] = []
    if named or len(shape) in DEFAULT_ROLES:
        readings.append((var, _outcome(named or DEFAULT_ROLES[len(shape)], shape)))
    for layout in LAYOUTS:
        if len(names := layout_axes(layout, array)) == len(shape):
            readings.append(((*var, "--layout", layout), _outcome(names, shape)))
    options = [] if named else [(roles, shape) for roles in _other_orders(array)]
    if is_table and not array.is_complex and not named and shape[1] % 2 == 0:
        options.append((("user", "antenna", "complex"), (shape[0], shape[1] // 2, 2)))
        options.append((("user", "complex", "antenna"), (shape[0], 2, shape[1] // 2)))
    readings += [((*var, "--axes", spell(r)), _outcome(r, lengths)) for r, lengths in options]
    return Summary(array.name, _description(array), _gain_range(array), tuple(readings))


def _other_orders(array: Array) -> list[Roles]:
    """Usual orders that fit the shape: samples first as in Python, or last as in MATLAB."""
    shape = array.shape
    pairs = [axis for axis, length in enumerate(shape) if length == 2 and not array.is_complex]
    orders = []
    for parts in [*pairs[-1:], None]:
        free = [axis for axis in range(len(shape)) if axis != parts]
        long = [axis for axis in free if shape[axis] > 1]
        free = long if len(long) > 1 else free
        if len(free) < 2:
            continue
        forward: Roles = (*["sample"] * (len(free) - 2), "user", "antenna")
        with_receive_antennas = [(*forward[1:-1], 0, "antenna")] if len(free) > 3 else []
        for order in (*with_receive_antennas, forward, forward[::-1]):
            role_of = dict(zip(free, order, strict=True))
            orders.append(
                tuple("complex" if a == parts else role_of.get(a, 0) for a in range(len(shape)))
            )
    return [roles for roles in orders if roles != DEFAULT_ROLES.get(len(shape))]


def _outcome(roles: Roles, shape: Shape) -> str:
    return ", ".join(
        f"{axis}s {math.prod(n for role, n in zip(roles, shape, strict=True) if role == axis)}"
        for axis in ("sample", "user", "antenna")
    )


def _gain_range(array: Array) -> str:
    """The spread of |h|² in dB, over the leading values of a large array."""
    box, room = [], _SAMPLED_VALUES
    for length in reversed(array.shape):
        box.append(slice(0, min(length, room)))
        room //= box[-1].stop
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(np.asarray(array.read(tuple(reversed(box))), np.complex128)).ravel()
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
