"""Flags' values as keyword arguments. A flag left at None was not given."""

from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Annotated, Any, get_type_hints

import tyro

LISTED = "comma-separated"
File = Annotated[str | None, tyro.conf.arg(metavar="FILE")]


def given(*groups: Any) -> dict[str, Any]:
    """The options that were set, as keyword arguments of `gym.make`."""
    options: dict[str, Any] = {}
    for group in groups:
        hints = get_type_hints(type(group), include_extras=True)
        for name, value in ((f.name, getattr(group, f.name)) for f in fields(group)):
            if is_dataclass(value):
                options |= given(value)
            elif value is not None and LISTED in getattr(hints[name], "__metadata__", ()):
                values = parse_values(value)
                options[name] = values if len(values) != 1 or "choices" in name else values[0]
            elif value is not None and value is not False:
                options[name] = value
    return options


def parse_values(text: str) -> list[Any]:
    """Comma-separated whole numbers, other numbers, True or False, and words."""
    return [_parse_value(word.strip()) for word in text.split(",")]


def _parse_value(word: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return {"true": True, "false": False}.get(word.lower(), word)
