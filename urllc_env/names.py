"""Names in messages: a suggestion for an unknown one, and plurals."""

from collections.abc import Collection
from difflib import get_close_matches


def require_known(kind: str, name: object, known: Collection[str]) -> None:
    """Raise a ValueError that lists `known`, and the nearest one, unless `name` is among them."""
    if isinstance(name, str) and name in known:
        return
    nearest = get_close_matches(str(name), list(known), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
