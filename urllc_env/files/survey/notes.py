"""Tells footers and other prose from devices that no station reaches."""

import re

import numpy as np

from urllc_env.files.guesses import say
from urllc_env.files.survey.cells import (
    Kind,
    cell_at,
    is_level,
    is_number,
    is_text,
    read_cell,
)
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.headings import (
    GAINS,
    LOSSES,
    Heading,
)
from urllc_env.files.survey.names import pattern_of, rows_in_doubt
from urllc_env.files.survey.table import Table
from urllc_env.files.text.rows import Row

_NOTE = re.compile(
    r"[*©†(\[]|(?:notes?|sources?(?=:)|legend|copyright|confidential|page \d+|end|eof|measured"
    r"|surveyed|exported|generated|created|printed|prepared|updated|all values|values)"
    r"(?:$|[\s:])(?!\w+$)"
    r"|end of |\d+ (?:rows?|records?|devices)\b"
    r"|.*(?:: |\bdBm?\b|\d{4}-\d\d-\d\d|\d[./]\d+[./]\d{4})"
    r"|(?:\S+ ){2,}\S+[.!]$",
    re.IGNORECASE,
)
_OF_THE_TABLE = (LOSSES | GAINS) | frozenset(
    {"survey", "measurement", "measurements", "table", "report", "version", "draft", "by"}
)
_SECTIONS = {(word,) for word in ("hall", "floor", "zone", "area", "building", "level", "section")}
_MOST_FOOTERS = 6


def without_notes(table: Table, names: int | None, choices: Choices) -> tuple[Table, list[str]]:
    """The table without footers and other lines of prose, and their lines.

    A name with no gains is otherwise a device that no station reaches.
    """
    numbered = [row for row in table.rows if any(map(is_number, row.cells))] or table.rows
    known = [] if names is None else [cell_at(row, names) for row in numbered]
    patterns = {pattern_of(name) for name in known} - {None}
    most_words = max((len(name.split()) for name in known), default=0)
    is_lower_case = not any(name[:1].isupper() for name in known)
    are_numbers = all(map(is_number, known))
    are_like_notes = any(_NOTE.match(name) for name in known[:-_MOST_FOOTERS] or known[:1])
    has_gaps = numbered[-1].line - numbered[0].line >= len(table.rows)
    end = _last_with_gains(table, names)

    def is_note(row: Row) -> bool:
        text = next(cell for cell in row.cells if cell)
        is_last = row.line > end
        has_numbers = any(is_number(cell) for cell in row.cells)
        if not is_text(text) or (has_numbers and not is_last) or pattern_of(text) in patterns:
            return False
        is_like_note = _NOTE.match(text) is not None and not are_like_notes
        if is_like_note and (is_last or len(row.cells) < len(table.headings)):
            return True
        if has_numbers or any(read_cell(cell).kind is Kind.NO_COVERAGE for cell in row.cells):
            return False
        is_alone = sum(map(bool, row.cells)) == 1
        if names is None or not cell_at(row, names) or (are_numbers and len(text.split()) > 1):
            return is_alone or is_last
        words = len(" ".join(row.cells).split())
        is_short = len(row.cells) < len(table.headings)
        is_apart = row.line > end + 1 and not has_gaps and row.line - 1 not in lines
        if is_last and (is_short or is_apart) and words > most_words:
            return True
        is_prose = is_like_note or _is_prose(text, most_words, is_lower_case)
        if (stem := Heading.read(text).stem) in _SECTIONS:
            is_prose |= not any(name.lower().startswith(stem) for name in known)
        if is_alone and (is_prose or is_apart) and not choices.trusts_rows and " " in text:
            raise rows_in_doubt([(text, "may be a note or a device that no station reaches")])
        return False

    lines = {row.line for row in table.rows}
    kept, notes = [], []
    for row in table.rows:
        if is_note(row):
            notes.append(row)
            if row.line > end:
                lines.discard(row.line)  # so that the rest of a footer stands apart too
        else:
            kept.append(row)
    texts = [" ".join(filter(None, row.cells)) for row in notes]
    for row, text in zip(notes, texts, strict=True):
        say(f"line {row.line} ({text[:40]!r}) is read as a note, and not as a device")
    if not kept:
        raise ValueError("it has no row of path gains")
    return table.with_rows(kept, *texts), [f"line {row.line}" for row in notes]


def _is_prose(text: str, most_words: int, is_lower_case: bool) -> bool:
    """Whether it is unlike the devices' names, which have up to `most_words` words."""
    more_words = len(text.split()) - most_words
    if text[0].isupper() and is_lower_case:
        return more_words >= 2 or Heading.read(text).has(_OF_THE_TABLE)
    return more_words >= 5 or (more_words > 0 and Heading.read(text).has(_OF_THE_TABLE))


def _last_with_gains(table: Table, names: int | None) -> int:
    for row in reversed(table.rows):
        values = [read_cell(cell).value for c, cell in enumerate(row.cells) if c != names]
        is_full = len(row.cells) >= len(table.headings) or not _NOTE.match(row.cells[0])
        if is_full and is_level(np.array(values)).any():
            return row.line
    return table.rows[-1].line
