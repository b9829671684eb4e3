"""What a search varies. Another quantity is another class that follows `Quantity`."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.limits import MOST_POINTS
from urllc_cli.experiments.loads import options_at_load, require_common_load
from urllc_env.arrays import as_positive

_DECIMALS = 9
"""Loads are rounded, so that two ways of stepping to one load name the same point."""


class Quantity(Protocol):
    """Values in numbered steps. Step 0 is the start, and a higher step loses more packets."""

    name: ClassVar[str]
    """Its column in points.csv."""
    title: ClassVar[str]
    """Its meaning, for the table's title."""
    settings: ClassVar[tuple[str, ...]]
    """The settings that it takes over, and that a user therefore cannot give."""
    start_flag: ClassVar[str]

    def require_variable(self, base: Experiment) -> None:
        """Refuse a setting in which it cannot be varied."""

    def value(self, step: int) -> float | None:
        """None beyond either end of its range."""

    def options(self, base: Experiment, value: float) -> dict[str, Any]:
        """The settings that put `base` at `value`."""

    def written(self, value: float) -> str:
        """As a table shows it."""


@dataclass(frozen=True)
class Load:
    """Packets per slot and user, from `first` in steps of `spacing`."""

    name: ClassVar[str] = "arrival_rate"
    title: ClassVar[str] = "Packets per slot and user"
    settings: ClassVar[tuple[str, ...]] = ("arrival_rate", "period")
    start_flag: ClassVar[str] = "--first-load"

    first: float
    spacing: float

    def __post_init__(self) -> None:
        as_positive("--first-load and --load-step", [self.first, self.spacing])
        if self.value(0) is None:
            raise ValueError(f"--first-load must lie between 1e-9 and 1, got {self.first:g}")
        if self.first / self.spacing > MOST_POINTS or self.spacing < 10**-_DECIMALS:
            raise ValueError(
                f"--load-step {self.spacing:g} is too small: it must be at least 1e-9, and leave "
                f"at most {MOST_POINTS:,} points below --first-load"
            )

    def require_variable(self, base: Experiment) -> None:
        require_common_load(base)

    def value(self, step: int) -> float | None:
        load = round(self.first + step * self.spacing, _DECIMALS)
        return load if 0 < load <= 1 else None

    def options(self, base: Experiment, value: float) -> dict[str, Any]:
        return options_at_load(base, value)

    def written(self, value: float) -> str:
        return f"{value:#.3g}"
