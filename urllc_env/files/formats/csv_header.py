"""What the columns of a channel table hold, going by its header."""

import re
from dataclasses import dataclass

from urllc_env.files.parts.joining import Form
from urllc_env.files.parts.naming import names_a_part, pair_parts
from urllc_env.files.text.rows import Table
from urllc_env.files.text.words import words

_AXIS_WORDS = {
    **dict.fromkeys(("sample", "snapshot", "realization", "realisation", "drop"), "sample"),
    **dict.fromkeys(("user", "ue"), "user"),
    **dict.fromkeys(("antenna", "ant"), "antenna"),
    **dict.fromkeys(("station", "base station", "bs", "ap", "gnb"), "station"),
}
_INDEX_WORDS = {"id", "idx", "index", "no", "nr", "number"}
_ROW_NUMBERS = {(), ("index",), ("row",), ("unnamed", "0")}


@dataclass(frozen=True)
class Columns:
    """`gains` has the column of each gain, or the columns of its two parts, which hold `form`.

    `labels` gives the columns that number the rows, by axis. `across` is the axis that the
    gains' names run over, if they say so.
    """

    gains: list[tuple[int, ...]]
    labels: dict[str, int]
    across: str | None = None
    form: Form | None = None


def classify(table: Table, has_declared_parts: bool, is_part: bool) -> Columns:
    """Parts are declared by `--axes`. A table `is_part` if the other part has its own file."""
    header, columns = table.header, table.columns
    if header is None:
        return Columns([(column,) for column in columns], {})
    for column in filter(table.is_empty, columns):
        raise ValueError(f"column {header[column]!r} is empty; fill it or remove it")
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

    gains: list[tuple[int, ...]] = [(column,) for column in columns]
    form = None
    if not is_part and (paired := _paired(header, columns)):
        gains, form = paired
    elif has_declared_parts:
        return Columns(gains, labels)
    names = [header[gain[0]] for gain in gains]
    numbers = _numbers(names)
    gains = [gain for _, gain in sorted(zip(numbers, gains, strict=True))]
    counted = re.search(r"(?:^| )([a-z]+) \d", " ".join(words(names[0])))
    across = _AXIS_WORDS.get(counted[1]) if counted and len(set(numbers)) > 1 else None
    return Columns(gains, labels, across, form)


def _paired(header: list[str], columns: list[int]) -> tuple[list[tuple[int, ...]], Form] | None:
    """The two columns of each gain and what they hold, if the header names parts."""
    names = [header[column] for column in columns]
    pairs = pair_parts(names)
    if not pairs and not any(map(names_a_part, names)):
        return None
    paired = {position for first, second, _ in pairs for position in (first, second)}
    for position, name in enumerate(names):
        if position not in paired:
            raise ValueError(
                f"column {name!r} is not in a pair of real and imaginary parts, or of magnitude "
                "and phase; if the other part has its own file, name both files in --var"
            )
    if len({form for _, _, form in pairs}) > 1:
        raise ValueError("the columns name different parts or units; use the same for every gain")
    return [(columns[first], columns[second]) for first, second, _ in pairs], pairs[0][2]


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
