"""Finds real and imaginary parts by their names, such as `H_re` and `H_im` or `I1` and `Q1`."""

import re
from collections import defaultdict
from collections.abc import Sequence

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")
_SPELLINGS = (
    ({"re", "real"}, {"im", "imag", "imaginary", "img"}),
    ({"r"}, {"i"}),
    ({"i"}, {"q"}),
)


def words(name: str) -> tuple[str, ...]:
    """`Re(h_12)` and `reH12` both give ("re", "h", "12")."""
    return tuple(word.lower() for word in _WORD.findall(name))


def names_a_part(name: str) -> bool:
    return any(word in spelling for word in words(name) for spelling in _SPELLINGS[0])


def pair_parts(names: Sequence[str]) -> list[tuple[int, int]]:
    """Positions of (real, imaginary) names that differ in nothing else."""
    for spelling in _SPELLINGS:
        found: dict[tuple[str, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for position, name in enumerate(names):
            for part, markers in enumerate(spelling):
                rest = tuple(word for word in words(name) if word not in markers)
                if len(rest) == len(words(name)) - 1:
                    found[rest][part].append(position)
        pairs = [pair for real, imag in found.values() for pair in zip(real, imag, strict=False)]
        if pairs:
            return sorted(pairs)
    return []
