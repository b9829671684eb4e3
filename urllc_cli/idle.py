"""Warnings of flags that change nothing. They are not refused, since scripts may hold them.

The library warns of its own idle settings, but cannot tell a default from a value that was typed.
"""

from collections.abc import Collection, Mapping

from urllc_cli.flags import spelled
from urllc_cli.notices import warn

Idle = Mapping[str, str]
"""For each flag that would change nothing, words to follow "has no effect"."""


def warn_of_idle(idle: Idle, given: Collection[str]) -> None:
    for name, reason in idle.items():
        if name in given:
            warn(f"{spelled(name)} has no effect {reason}")
