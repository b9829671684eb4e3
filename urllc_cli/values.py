"""Flags' values as keyword arguments. A flag left at None was not given."""

import re
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Annotated, Any, get_type_hints

import tyro

from urllc_env.instances.scenario_files import INPUT_FILES, is_file, resolve

LISTED = "comma-separated"
PAIRED = "pairs of coordinates"
File = Annotated[str | None, tyro.conf.arg(metavar="FILE")]


def given(*groups: Any) -> dict[str, Any]:
    """The options that were set, as keyword arguments of `gym.make`.

    The files that a TOML scenario names count as given, so that commands split and guard them.
    """
    options = _typed(*groups)
    if is_file(options.get("scenario")):
        own = resolve(options["scenario"]).values
        options = {name: own[name] for name in INPUT_FILES if name in own} | options
    return options


def _typed(*groups: Any) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for group in groups:
        hints = get_type_hints(type(group), include_extras=True)
        for name in (field.name for field in fields(group)):
            value, marks = getattr(group, name), getattr(hints[name], "__metadata__", ())
            if value is None or value is False:
                continue
            if is_dataclass(value):
                options |= _typed(value)
            elif LISTED in marks:
                options[name] = _parse_list(name, value)
            elif PAIRED in marks:
                options[name] = _parse_pairs(name, value)
            else:
                options[name] = value
    return options


def _parse_list(name: str, text: str) -> Any:
    values = parse_values(text)
    if name.endswith("_choices"):
        return [] if values == ["none"] else values
    return values[0] if len(values) == 1 else values


def _parse_pairs(name: str, text: str) -> Any:
    """From "1,2,3,4", "1,2;3,4" or "[[1, 2], [3, 4]]"."""
    if text.lower() == "none":
        return text
    groups = [
        group for group in re.split(r"[;\[\]]|(?<=\d)\s+(?=[-\d])", text) if group.strip(", ")
    ]
    numbers = [[_parse_value(word) for word in re.findall(r"[^,\s]+", group)] for group in groups]
    if len(numbers) == 1:
        numbers = [numbers[0][first : first + 2] for first in range(0, len(numbers[0]), 2)]
    if not numbers or any(len(pair) != 2 for pair in numbers):
        raise ValueError(f"{name} takes an x and a y for each place, such as 10,25,30,25")
    return numbers


def parse_values(text: str) -> list[Any]:
    """Comma-separated whole numbers, other numbers, True or False, and words."""
    return [_parse_value(word.strip()) for word in text.split(",")]


def _parse_value(word: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return {"true": True, "false": False}.get(word.lower(), word)
