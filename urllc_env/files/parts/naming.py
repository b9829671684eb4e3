"""Finds the parts of complex gains by their names: `H_re` and `H_im`, or `mag1` and `phase1`."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from urllc_env.files.parts.joining import CARTESIAN, Form
from urllc_env.files.text.words import words

_CARTESIAN_WORDS = (
    ({"re", "real"}, {"im", "imag", "imaginary", "img"}),
    ({"r"}, {"i"}),
    ({"i"}, {"q"}),
)
# The first that matches gives the unit. With a question mark, the values must tell.
_SIZE_WORDS = {
    "db": {"db", "decibel", "decibels"},
    "power?": {"power", "pow"},
    "mag?": {"mag", "magn", "magnitude", "abs", "amp", "ampl", "amplitude", "modulus", "gain"},
}
_PHASE_WORDS = {
    "deg": {"deg", "degree", "degrees"},
    "rad": {"rad", "radian", "radians"},
    "phase?": {"phase", "phases", "pha", "phs", "ph", "angle", "ang", "arg", "theta", "phi"},
}
_LINEAR_WORDS = {"lin", "linear"}
_REAL_OR_IMAGINARY = set.union(*_CARTESIAN_WORDS[0])
_POLAR_WORDS = set.union(*_SIZE_WORDS.values(), *_PHASE_WORDS.values(), _LINEAR_WORDS)


def pair_parts(names: Sequence[str]) -> list[tuple[int, int, Form]]:
    """Positions of two names that differ only in the part they name, and the pair's form."""
    split = [_words(name) for name in names]
    cartesian = next(filter(None, (_cartesian(split, *marks) for marks in _CARTESIAN_WORDS)), [])
    taken = {position for pair in cartesian for position in pair}
    units = {p: unit for p, name in enumerate(names) if p not in taken and (unit := unit_of(name))}
    polar = _pairs(
        (tuple(w for w in split[p] if w not in {*_POLAR_WORDS, "in"}), unit in _PHASE_WORDS, p)
        for p, unit in units.items()
    )
    return [(first, second, CARTESIAN) for first, second in cartesian] + [
        (size, phase, (units[size], units[phase])) for size, phase in polar
    ]


def unit_of(name: str) -> str | None:
    """What a name calls a magnitude or a phase, as a word of a `Form`; None for other names."""
    own = set(_words(name.replace("°", " deg ")))
    unit = next((u for u, marks in (_PHASE_WORDS | _SIZE_WORDS).items() if own & marks), None)
    return unit.rstrip("?") if unit in _SIZE_WORDS and own & _LINEAR_WORDS else unit


def names_a_part(name: str) -> bool:
    """Whether what is so named cannot be whole gains, as `gain1` can and `phase1` cannot."""
    return bool(_REAL_OR_IMAGINARY & set(_words(name))) or unit_of(name) in ("db", *_PHASE_WORDS)


def _words(name: str) -> tuple[str, ...]:
    """As `words`, but `Hmag` and `realh` are two."""
    found: list[str] = []
    for word in words(name):
        bare = re.sub("^h|h$", "", word, count=1)
        is_fused = bare != word and (bare in _REAL_OR_IMAGINARY or bare in _POLAR_WORDS)
        found += ("h", bare) if is_fused else (word,)
    return tuple(found)


def _cartesian(
    split: list[tuple[str, ...]], real: set[str], imaginary: set[str]
) -> list[tuple[int, int]]:
    return _pairs(
        (rest, marks is imaginary, position)
        for position, own in enumerate(split)
        for marks in (real, imaginary)
        if len(rest := tuple(word for word in own if word not in marks)) == len(own) - 1
    )


def _pairs(parts: Iterable[tuple[tuple[str, ...], bool, int]]) -> list[tuple[int, int]]:
    """Match (rest of the name, whether it is the second part, position) by the rest."""
    found: dict[tuple[str, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for rest, is_second, position in parts:
        found[rest][is_second].append(position)
    return sorted(pair for sides in found.values() for pair in zip(*sides, strict=False))
