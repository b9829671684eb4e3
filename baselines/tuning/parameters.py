"""How a rule declares what may be tuned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from urllc_env.arrays import as_floats, as_positive

# Far beyond any useful change of a logarithm. It only keeps the exponential finite.
_MOST_LOG_CHANGE = 50


@dataclass(frozen=True)
class Parameter:
    """One entry of a rule's class attribute `tunable`, a dict by the parameter's name.

    The rule takes that name as a keyword, and holds its value as an attribute.
    """

    scale: float
    """A change that is worth trying: of the value, or with `log` of its natural logarithm."""
    low: float = -math.inf
    high: float = math.inf
    """The limits of the value, both allowed."""
    log: bool = False
    """Whether the search multiplies the value, which must then be above 0."""

    def __post_init__(self) -> None:
        as_positive("a parameter's scale", self.scale)
        if not self.low < self.high:
            raise ValueError(f"a parameter's low, {self.low}, must lie below its high, {self.high}")

    def moved(self, value: float, steps: float) -> float:
        """`value` after so many steps of `scale`, within the limits, to four digits."""
        change = steps * self.scale
        if self.log:
            moved = value * math.exp(min(max(change, -_MOST_LOG_CHANGE), _MOST_LOG_CHANGE))
        else:
            moved = value + change
        return float(min(max(float(f"{moved:.4g}"), self.low), self.high))


def parameters_of(rule: Any) -> dict[str, Parameter]:
    """Those that `rule` declares. A plain number stands for a `Parameter` of that scale."""
    declared = getattr(_innermost(rule), "tunable", {})
    if not isinstance(declared, Mapping):
        raise ValueError(f"tunable must be a dict of baselines.Parameter, got {declared!r}")
    return {
        name: entry if isinstance(entry, Parameter) else Parameter(entry)
        for name, entry in declared.items()
    }


def values_of(rule: Any) -> dict[str, float]:
    """The present values of its declared parameters, checked."""
    values = {}
    for name, parameter in parameters_of(rule).items():
        value = as_floats(name, getattr(_innermost(rule), name, "no such attribute"))
        is_inside = not value.ndim and parameter.low <= value <= parameter.high
        if not is_inside or not math.isfinite(value) or (parameter.log and value <= 0):
            span = f"one number in [{parameter.low:g}, {parameter.high:g}]"
            if parameter.log:
                span += ", above 0"
            raise ValueError(f"{name} must be {span}; got {value}")
        values[name] = float(value)
    return values


def identifying_values(rule: Any) -> dict[str, float]:
    """`values_of`, less any `later_parameters` at their defaults, which stored results lack."""
    kind = type(_innermost(rule))
    later = getattr(kind, "later_parameters", ())
    values = values_of(rule).items()
    return {name: at for name, at in values if name not in later or at != getattr(kind, name)}


def _innermost(rule: Any) -> Any:
    """Our adapters hold the rule as `method`."""
    while not hasattr(rule, "tunable") and hasattr(rule, "method"):
        rule = rule.method
    return rule
