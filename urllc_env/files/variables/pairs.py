"""`--var A,B`: gains from two real arrays, which may lie in two files."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from urllc_env.files.formats.contents import Array, Box, leading_box, real_values
from urllc_env.files.guesses import say
from urllc_env.files.parts.joining import (
    CARTESIAN,
    FORMS,
    PHASES,
    SIZES,
    Form,
    join_parts,
    look_polar,
    settle_units,
)
from urllc_env.files.parts.naming import pair_parts, unit_of

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^{(]*[})])")
_STATED = re.compile(r"(?:(\w+)\s*=)?\s*(.*)", re.DOTALL)
# The colon after a drive's letter belongs to the path.
_FILE_AND_VARIABLE = re.compile(r"(.{2,}?)(?::(.+))?", re.DOTALL)
_UNITS = {unit for form in FORMS for unit in form}
_CHOICES = f"re= with im=, or one of {'=, '.join(SIZES)}= with {'= or '.join(PHASES)}="
_PROBED_VALUES = 100_000


@dataclass(frozen=True)
class Part:
    """One of the two entries of `--var`: `deg=H_phase` has the unit `deg`."""

    name: str
    unit: str | None = None


def split_pair(var: str) -> tuple[Part, Part] | None:
    """The two parts that `var` names, or None if it names one variable."""
    entries = [entry.strip() for entry in _COMMA_OUTSIDE_BRACKETS.split(var)]
    if len(entries) > 2 or not all(entries):
        raise ValueError(f"--var {var!r} must be one name, or two for the parts of the gains")
    return (_part(entries[0]), _part(entries[1])) if len(entries) == 2 else None


def _part(entry: str) -> Part:
    stated = _STATED.fullmatch(entry)
    if stated and (stated[1] or "").lower() in _UNITS:
        return Part(stated[2], stated[1].lower())
    return Part(entry)


def two_files(path: Path, var: str | None) -> list[tuple[Part, Path, str | None]]:
    """Each part with its file and variable, if `var` is as `re.mat:H,im.mat:H`; otherwise none.

    One of the files is `path`. The other is sought from the folder where that one is found, so
    the pair is the same from any working folder.
    """
    if var is None or len(_COMMA_OUTSIDE_BRACKETS.split(var)) != 2:
        return []
    parts = split_pair(var) or ()
    named = [(part, match) for part in parts if (match := _FILE_AND_VARIABLE.fullmatch(part.name))]
    for folder in (*path.absolute().parents, Path.cwd()) if len(named) == 2 else ():
        files = [(part, folder / match[1], match[2]) for part, match in named]
        if any(file.suffix and file.is_file() and file.samefile(path) for _, file, _ in files):
            return files
    return []


def join_pair(parts: tuple[Part, Part], first: Array, second: Array) -> Array:
    """The complex array of two real ones, in the form that `parts` state or their names give."""
    a, b = (part.name for part in parts)
    if first.shape != second.shape:
        raise ValueError(f"the parts differ in shape: {a} is {first.shape}, {b} is {second.shape}")
    if a == b:
        raise ValueError(f"--var names {a} for both parts")
    form, is_reversed = _form(*parts)
    if is_reversed:
        a, b, first, second = b, a, second, first
    if form is None or "?" in "".join(form):
        # The same values decide, whichever samples are read: every split gets the same units.
        box = leading_box(first.shape, _PROBED_VALUES)
        values = real_values(first, box), real_values(second, box)
        if form is not None:
            form = settle_units(form, *values, f"--var '<size>={a},<phase>={b}'")
        elif look_polar(*values):
            say(
                f"read {a} and {b} as real and imaginary parts, but they look like magnitude and "
                f"phase; state which, as in --var 're={a},im={b}' or --var 'mag={a},rad={b}'"
            )

    def read(box: Box) -> NDArray[Any]:
        return join_parts(real_values(first, box), real_values(second, box), form or CARTESIAN)

    return replace(first, name=f"{a},{b}", is_complex=True, read=read)


def _form(first: Part, second: Part) -> tuple[Form | None, bool]:
    """The form, if stated or named, and whether its second part was given first."""
    if first.unit or second.unit:
        for form in FORMS:
            if (first.unit, second.unit) in (form, form[::-1]):
                return form, first.unit != form[0]
        raise ValueError(f"state both parts in --var: {_CHOICES}")
    for position, _, form in pair_parts([first.name, second.name]):
        return form, position == 1
    if unit_of(first.name) != unit_of(second.name):
        raise ValueError(
            f"{first.name} and {second.name} do not seem to be real and imaginary parts; say what "
            f"they hold, as in --var 'mag={first.name},rad={second.name}': {_CHOICES}"
        )
    return None, False
