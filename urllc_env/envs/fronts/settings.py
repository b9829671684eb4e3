"""Refusing settings that would have no effect: unknown keywords, and late assignments."""

from collections.abc import Collection, Iterable
from typing import Any

from urllc_env.instances.factory import FIELDS, OPTIONS
from urllc_env.instances.traffic import TRAFFIC_FIELDS
from urllc_env.names import require_known
from urllc_env.pictures import require_render_mode

_FIXED = frozenset({
    *FIELDS, *OPTIONS, *TRAFFIC_FIELDS, "scenario", "power", "sinr_targets", "checker", "solver",
    "infeasible", "penalty", "fairness", "reward", "real_info", "max_episode_steps",
    "num_envs", "autoreset_mode",
}) - {"name"}  # fmt: skip


class UnknownKeyword(TypeError, ValueError):
    """Libraries that probe for a keyword expect Python's TypeError. Bad options are ValueErrors."""


def require_keywords(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `given` that is not `known`, in Python's own words and with a hint."""
    for name in given:
        try:
            require_known("option", name, known)
        except ValueError as error:
            hint = error if known else "it takes no options"
            raise UnknownKeyword(
                f"{owner} got an unexpected keyword argument {name!r}: {hint}"
            ) from None


class FixedSettings:
    """Makes `env.snr_db = 30` an error. It would only add an attribute that nothing reads."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and not isinstance(getattr(type(self), name, None), property):
            raise AttributeError(
                f"{name} cannot be set on an environment that is already made; make another"
            )
        if name == "render_mode":
            require_render_mode(value)
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As Gymnasium's, but a setting is refused here before a wrapper can absorb it."""
        if found := force or name in _FIXED or hasattr(self, name):
            setattr(self, name, value)
        return found
