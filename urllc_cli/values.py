"""Flags' values as keyword arguments. A flag left at None was not given."""

from dataclasses import fields, is_dataclass
from typing import Annotated, Any, get_type_hints

import tyro

_LIST = "comma-separated"
Values = Annotated[str | None, tyro.conf.arg(metavar="X,..."), _LIST]
Names = Annotated[str | None, tyro.conf.arg(metavar="NAME,..."), _LIST]
File = Annotated[str | None, tyro.conf.arg(metavar="FILE")]


def given(*groups: Any) -> dict[str, Any]:
    """The options that were set, as keyword arguments of `gym.make`."""
    options: dict[str, Any] = {}
    for group in groups:
        hints = get_type_hints(type(group), include_extras=True)
        for name, value in ((f.name, getattr(group, f.name)) for f in fields(group)):
            if is_dataclass(value):
                options |= given(value)
            elif value is not None and _LIST in getattr(hints[name], "__metadata__", ()):
                values = parse_values(value)
                options[name] = values if len(values) != 1 or "choices" in name else values[0]
            elif value is not None and value is not False:
                options[name] = value
    return options


def parse_values(text: str) -> list[Any]:
    """Comma-separated whole numbers, other numbers and words."""
    return [_parse_value(word.strip()) for word in text.split(",")]


def _parse_value(word: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
