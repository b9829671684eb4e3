"""What the columns of a channel table hold, going by its header."""

import re
from dataclasses import dataclass

from urllc_env.files.text.labels import names_a_part, pair_parts, words
from urllc_env.files.text.rows import Table

_AXIS_WORDS = {
    **dict.fromkeys(("sample", "snapshot", "realization", "realisation", "drop"), "sample"),
    **dict.fromkeys(("user", "ue"), "user"),
    **dict.fromkeys(("antenna", "ant"), "antenna"),
}
_INDEX_WORDS = {"id", "idx", "index", "no", "nr", "number"}
_POLAR_WORDS = {"phase", "angle", "arg", "deg", "rad"}
_ROW_NUMBERS = {(), ("index",), ("row",), ("unnamed", "0")}


@dataclass(frozen=True)
class Columns:
    """`gains` has the column of each gain, or its (real, imaginary) columns.

    `labels` gives the columns that number the rows, by axis. `across` is the axis that the
    gains' names run over, if they say so.
    """

    gains: list[tuple[int, ...]]
    labels: dict[str, int]
    across: str | None = None


def classify(table: Table, has_declared_parts: bool) -> Columns:
    header, columns = table.header, table.columns
    if header is None:
        return Columns([(column,) for column in columns], {})
    if words(header[columns[0]]) in _ROW_NUMBERS and _is_label(table, columns[0]):
        columns = columns[1:]
    labels: dict[str, int] = {}
    for column in columns:
        axis = _AXIS_WORDS.get(" ".join(w for w in words(header[column]) if w not in _INDEX_WORDS))
        if axis and labels.setdefault(axis, column) != column:
            raise ValueError(f"two columns number the {axis}s")
    columns = [column for column in columns if column not in labels.values()]
    if not columns:
        raise ValueError("the header names no column of gains")

    names = [header[column] for column in columns]
    for name in names:
        if _POLAR_WORDS.intersection(words(name)):
            raise ValueError(f"column {name!r} holds phases; write real and imaginary parts")
    pairs = pair_parts(names)
    if pairs or any(map(names_a_part, names)):
        for position, name in enumerate(names):
            if not any(position in pair for pair in pairs):
                raise ValueError(f"column {name!r} is not in a pair of real and imaginary parts")
        gains: list[tuple[int, ...]] = [(columns[real], columns[imag]) for real, imag in pairs]
    else:
        gains = [(column,) for column in columns]
        if has_declared_parts:
            return Columns(gains, labels)
    names = [header[gain[0]] for gain in gains]
    numbers = _numbers(names)
    gains = [gain for _, gain in sorted(zip(numbers, gains, strict=True))]
    counted = re.search(r"(?:^| )([a-z]+) \d", " ".join(words(names[0])))
    across = _AXIS_WORDS.get(counted[1]) if counted and len(set(numbers)) > 1 else None
    return Columns(gains, labels, across)


def _is_label(table: Table, column: int) -> bool:
    return all(re.fullmatch(r"[^\W\d]*\W?\d+", row.cells[column]) for row in table.rows)


def _numbers(names: list[str]) -> list[tuple[int, ...]]:
    """The numbers in each name, once the names are known to form one series, as h1, h2, h3 do."""
    stems = [tuple(word for word in words(name) if not word.isdecimal()) for name in names]
    numbers = [tuple(int(word) for word in words(name) if word.isdecimal()) for name in names]
    if not any(numbers):
        return numbers
    for name, stem, own in zip(names, stems, numbers, strict=True):
        if stem != stems[0] or len(own) != len(numbers[0]):
            raise ValueError(
                f"columns {names[0]!r} and {name!r} seem to hold different things; remove what is "
                "not a gain, and name real and imaginary parts like re1, im1 or with --axes"
            )
    if len(set(numbers)) < len(numbers):
        raise ValueError("two columns of gains have the same name")
    if sum(len(set(place)) > 1 for place in zip(*numbers, strict=True)) > 1:
        raise ValueError(
            f"columns {names[0]!r} to {names[-1]!r} run over two indices; write one row per user"
        )
    return numbers
