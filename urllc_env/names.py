"""Names: a suggestion for an unknown one, plurals, and those that a class lists and takes."""

import inspect
from collections.abc import Callable, Collection, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def require_known(kind: str, name: object, known: Collection[str]) -> None:
    """Raise a ValueError that lists `known`, and the nearest one, unless `name` is among them."""
    if isinstance(name, str) and name in known:
        return
    nearest = get_close_matches(str(name), list(known), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def lists_inherited(cls: Class) -> Class:
    """Puts inherited public members in the class's own namespace, where `vars` has shown them."""
    for base in cls.__mro__[1:-1]:
        for name, member in vars(base).items():
            if not name.startswith("_") and name not in vars(cls):
                setattr(cls, name, member)
    return cls


def takes_in_order(
    names: Sequence[str], complete: Callable[[dict[str, Any]], dict[str, Any]] = dict
) -> Callable[[Class], Class]:
    """Lets a keyword-only dataclass take the fields `names` by position too.

    `complete` gets the arguments that were given, and may add those that follow from them.
    """

    def decorate(cls: Any) -> Any:
        by_keyword, rest = cls.__init__, dict(inspect.signature(cls).parameters)
        leading = [rest.pop(n).replace(kind=inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
        cls.__signature__ = signature = inspect.Signature([*leading, *rest.values()])

        def initialise(self: Any, *values: Any, **keywords: Any) -> None:
            by_keyword(self, **complete(signature.bind(*values, **keywords).arguments))

        cls.__init__ = initialise
        return cls

    return decorate
