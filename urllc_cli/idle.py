"""Warnings of flags that change nothing. They are not refused, since scripts may hold them."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path

from urllc_cli.flags import spelled
from urllc_cli.notices import warn
from urllc_env.files import read_text
from urllc_env.instances.scenario import CELL_FIELDS

Idle = Mapping[str, str]
"""For each flag that would change nothing, words to follow "has no effect"."""


def warn_of_idle(idle: Idle, given: Collection[str]) -> None:
    for name, reason in idle.items():
        if name in given:
            warn(f"{spelled(name)} has no effect {reason}")


def idle_beside_file(scenario: str | None) -> Idle:
    """A channel file takes the place of a scenario's cell. `scenario` is known to be valid."""
    if scenario is None:
        return {}
    if not scenario.lower().endswith(".toml"):
        return {"scenario": "on the size or the cell, which the channel file gives"}
    unused = [key for key in tomllib.loads(read_text(Path(scenario))) if key in CELL_FIELDS]
    return {"scenario": f"on {', '.join(unused)} beside a channel file"} if unused else {}
