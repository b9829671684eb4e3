"""The words of `--axes`, which a table's header can give too."""

import math
from typing import TypeAlias

from urllc_env.files.parts.joining import CARTESIAN, FORMS
from urllc_env.names import require_known

# Per axis, one of ROLES or the index to pick.
Roles: TypeAlias = tuple[str | int, ...]

# An axis of length 2, and what its two entries hold.
PARTS = {"complex" if form == CARTESIAN else "+".join(form): form for form in FORMS}
NETWORK_ROLES = ("station", "cell", "slot")
"""The station that sends; the one that a user belongs to; and time within a drop."""
ROLES = ("sample", "user", "antenna", "drop", "block", *NETWORK_ROLES, *PARTS)
INNER_ROLES = ("slot", "block", "cell", "user", "station", "antenna")
"""The order in which a sample's axes are read."""


def parse_axes(text: str) -> Roles:
    """`"sample,user,0,antenna"` gives ("sample", "user", 0, "antenna")."""
    roles: list[str | int] = []
    for word in (word.strip().lower() for word in text.split(",")):
        if word.isascii() and word.isdecimal():
            roles.append(int(word))
        else:
            require_known("axis (or an index from 0)", word, ROLES)
            roles.append(word)
    optional = max(
        *map(roles.count, ("drop", "block", *NETWORK_ROLES)), sum(role in PARTS for role in roles)
    )
    if roles.count("user") != 1 or roles.count("antenna") != 1 or optional > 1:
        raise ValueError(
            f"--axes {text!r} must name user once, antenna once, and drop, block, station, "
            "cell, slot and complex at most once"
        )
    return tuple(roles)


def spell(roles: Roles) -> str:
    return ",".join(map(str, roles))


def parts_word(roles: Roles | None) -> str | None:
    """The word for the axis that holds the two parts of each gain, if there is one."""
    return next((str(role) for role in roles or () if role in PARTS), None)


def sample_axes(roles: Roles) -> list[int]:
    """The axes that count as samples, outermost first: `drop`, then each `sample` as named."""
    return [axis for kind in ("drop", "sample") for axis, role in enumerate(roles) if role == kind]


def outcome(roles: Roles, shape: tuple[int, ...]) -> str:
    """How many samples, users and antennas `roles` make of `shape`."""
    samples = math.prod(shape[axis] for axis in sample_axes(roles))
    users, antennas = shape[roles.index("user")], shape[roles.index("antenna")]
    more = (role for role in ("block", *NETWORK_ROLES) if role in roles)
    blocks = "".join(f"{role}s {shape[roles.index(role)]}, " for role in more)
    return f"samples {samples}, {blocks}users {users}, antennas {antennas}"
