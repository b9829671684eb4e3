"""The words of `--axes`, which a table's header can give too."""

from typing import TypeAlias

from urllc_env.names import require_known

# Per axis, one of ROLES or the index to pick.
Roles: TypeAlias = tuple[str | int, ...]

ROLES = ("sample", "user", "antenna", "complex")


def parse_axes(text: str) -> Roles:
    """`"sample,user,0,antenna"` gives ("sample", "user", 0, "antenna")."""
    roles: list[str | int] = []
    for word in (word.strip().lower() for word in text.split(",")):
        if word.isascii() and word.isdecimal():
            roles.append(int(word))
        else:
            require_known("axis (or an index from 0)", word, ROLES)
            roles.append(word)
    if roles.count("user") != 1 or roles.count("antenna") != 1 or roles.count("complex") > 1:
        raise ValueError(
            f"--axes {text!r} must name user once, antenna once and complex at most once"
        )
    return tuple(roles)


def spell(roles: Roles) -> str:
    return ",".join(map(str, roles))
