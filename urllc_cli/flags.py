"""A command's dataclass read as flags, and its words parsed into that dataclass."""

import ast
import contextlib
import inspect
import io
import itertools
import re
import textwrap
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, fields, is_dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import tyro

_STYLE = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone)
_POSITIONAL = get_args(tyro.conf.Positional[str])[1]
_METAVARS = {bool: "", int: "N", float: "X", Path: "PATH"}
_WORDS = {
    "dask": "ADDRESS",
    "grid": "FIELD=X,...",
    "init": "PATH",
    "methods": "NAME,...",
    "references": "NAME,...",
    "seeds": "N,...",
    "users": "N,...",
}


class UsageError(ValueError):
    """The words are no call of the command."""


@dataclass(frozen=True, kw_only=True)
class Flag:
    name: str
    """The field's name."""
    spellings: tuple[str, ...]
    """Empty for a positional argument."""
    metavar: str
    default: Any
    """`dataclasses.MISSING` where the flag is required."""
    group: type
    """The dataclass of the command, or of the group of options that holds the flag."""
    help: str | None
    """In place of the docstring."""

    @property
    def label(self) -> str:
        return f"{', '.join(self.spellings)} {self.metavar}".strip()

    @property
    def text(self) -> str:
        """The field's docstring, on one line."""
        found = (field_docstrings(base).get(self.name) for base in self.group.__mro__[:-1])
        return self.help or " ".join(next(filter(None, found), "").split())


def spelled(name: str) -> str:
    """A field's name as users type it."""
    return "--" + name.replace("_", "-")


def flags_of(group: type) -> Iterator[Flag]:
    hints = get_type_hints(group, include_extras=True)
    for field in fields(group):
        kind = hints[field.name]
        marks: tuple[Any, ...] = ()
        if get_origin(kind) is Annotated:
            kind, marks = get_args(kind)[0], get_args(kind)[1:]
        if isinstance(kind, type) and is_dataclass(kind):
            yield from flags_of(kind)
            continue
        aliases = [alias for mark in marks for alias in getattr(mark, "aliases", None) or ()]
        metavars = [
            *(mark.metavar for mark in marks if getattr(mark, "metavar", None)),
            *(_METAVARS[part] for part in (kind, *get_args(kind)) if part in _METAVARS),
            _WORDS.get(field.name, "NAME"),
        ]
        positional = _POSITIONAL in marks
        yield Flag(
            name=field.name,
            spellings=() if positional else (spelled(field.name), *aliases),
            metavar=field.name.upper() if positional else metavars[0],
            default=field.default if field.default_factory is MISSING else field.default_factory(),
            group=group,
            help=next((mark.help for mark in marks if getattr(mark, "help", None)), None),
        )


def typed_fields(command: type, words: list[str]) -> set[str]:
    """The fields whose flags stand in `words`, even with their default values."""
    typed = set(map(_flag_in, words))
    return {flag.name for flag in flags_of(command) if typed.intersection(flag.spellings)}


def overridden(command: type, words: list[str]) -> list[str]:
    """The flags that are given more than once, though only their last value counts."""
    typed = [_flag_in(word) for word in words]
    return [
        " or ".join(flag.spellings)
        for flag in flags_of(command)
        if flag.metavar and flag.default != () and sum(map(typed.count, flag.spellings)) > 1
    ]


def parse_flags(command: type, words: list[str], prog: str) -> Any:
    """An instance of `command`, or a one-line `UsageError`."""
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            return tyro.cli(command, args=words, prog=prog, config=_STYLE)
    except SystemExit as stop:
        if not stop.code:
            raise
    cause = _cause(list(flags_of(command)), words, complaint.getvalue())
    raise UsageError(f"{cause}{'' if cause.endswith(('.', '?')) else '.'} See {prog} --help")


def _cause(flags: list[Flag], words: list[str], box: str) -> str:
    """tyro complains in a box: a title, the cause, and further paragraphs below rules."""
    known = [spelling for flag in flags for spelling in flag.spellings]
    for word in words:
        name = _flag_in(word)
        if re.match(r"--\w", word) and name not in known:
            hints = [f" Did you mean {near}?" for near in get_close_matches(name, known, n=1)]
            return f"unknown flag {name}.{''.join(hints)}"
    title, *lines = re.sub(r"\x1b\[[\d;]*m", "", box).splitlines() or [""]
    if "Required" in title:
        return "give " + " and ".join(flag.label for flag in flags if flag.default is MISSING)
    paragraphs = re.split(r"[-─]{4,}", " ".join(line.strip("│ ") for line in lines))
    return next(filter(None, map(str.strip, paragraphs)), "cannot read these arguments")


def _flag_in(word: str) -> str:
    return word.partition("=")[0].replace("_", "-")


@cache
def field_docstrings(group: type) -> dict[str, str]:
    """Python drops the string under a field, so read it from the source."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(group))).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): str(below.value.value)
        for field, below in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(below, ast.Expr)
        and isinstance(below.value, ast.Constant)
    }


def shown(value: Any) -> str:
    if value is MISSING or value is None or value is False or value == ():
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value)
