"""The flags that set a method, and which methods take each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from urllc_cli.flags import spelled
from urllc_cli.methods.names import AGENTS, Method
from urllc_env.arrays import require_count


@dataclass(frozen=True)
class MethodOptions:
    """Settings of single methods.

    Each is refused unless a chosen method takes it.
    """

    beam_width: int | None = None
    """For beam: the sets kept at each size. (default: 16)"""
    solver: str | None = None
    """For sca, sca-tuned and shannon: compiled or cvxpy solves the convex steps.
    (default: compiled)"""
    infeasible: str | None = None
    """For agents: take the policy's own mask, and treat one that does not fit as the environment
    does with zero, penalty or repair. Give the rule that the agent was trained under."""

    def __post_init__(self) -> None:
        if self.beam_width is not None:
            require_count("--beam-width", self.beam_width)


class Setting(NamedTuple):
    keyword: str
    """Its name in the library."""
    methods: tuple[str, ...]
    default: Any = None


Settings = Mapping[str, Setting]
"""By the name of the flag."""
SETTINGS: Settings = {
    "time_limit": Setting("time_limit", ("optimal",)),
    "seed": Setting("seed", ("random",)),
    "beam_width": Setting("width", ("beam",), 16),
    "solver": Setting("solver", ("sca", "sca-tuned", "shannon"), "compiled"),
    "infeasible": Setting("infeasible", AGENTS),
}


def in_force(
    settings: Settings, methods: Iterable[Method], values: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of `values` that one of `methods` takes, with defaults in place of None."""
    names = {method.name for method in methods if method.is_ours}
    taken = {
        name: settings[name].default if value is None else value
        for name, value in values.items()
        if names & set(settings[name].methods)
    }
    return {name: value for name, value in taken.items() if value is not None}


def untaken(settings: Settings, methods: Iterable[Method]) -> dict[str, str]:
    """The settings that none of `methods` takes, each with words to follow "has no effect"."""
    names = {method.name for method in methods if method.is_ours}
    return {
        name: f"without the method {' or '.join(setting.methods)}"
        for name, setting in settings.items()
        if not names & set(setting.methods)
    }


def require_taken(settings: Settings, methods: Iterable[Method], options: MethodOptions) -> None:
    for name, reason in untaken(settings, methods).items():
        if getattr(options, name, None) is not None:
            raise ValueError(f"{spelled(name)} has no effect {reason}")
