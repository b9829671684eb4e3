"""Traffic over time: its settings, checked, and the arrivals and fading that they describe."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from urllc_env.arrays import as_floats, as_positive, require_count
from urllc_env.instances.settings import names_in
from urllc_env.instances.traffic_settings import TrafficSettings
from urllc_env.names import lists_inherited, require_known, takes_in_order
from urllc_env.physics.channels import jakes_correlation
from urllc_env.simulation.arrivals import ARRIVALS, Arrivals

DEFAULT_LENGTH = 200
_DEFAULT_CORRELATION = 0.9
_LONGEST_SLOT = 3600  # seconds
_POSITIONAL = (
    "arrivals",
    "arrival_rate",
    "deadline",
    "burst_length",
    "correlation",
    "speed",
    "carrier",
    "slot_length",
    "episode_length",
)
_MOST_SLOTS = {
    "deadline": 10_000,
    "pilot_period": 1_000_000,
    "feedback_delay": 10_000,
    "episode_length": 1_000_000_000,
}
"""Far beyond any study. Arrays have so many entries for each user, so larger ones do not fit."""


@lists_inherited
@takes_in_order(_POSITIONAL)
@dataclass(frozen=True, kw_only=True)
class Traffic(TrafficSettings):
    """Arrivals, deadlines and fading over slots. `speed` and `carrier` are the scenario's too."""

    def __post_init__(self) -> None:
        for name in ("burst_length", "correlation", "speed", "carrier", "slot_length"):
            if np.ndim(getattr(self, name)):
                raise ValueError(f"{name} must be one value, got {getattr(self, name)!r}")
        super().__post_init__()
        self._check_arrivals()
        self._check_slots()
        self._check_fading()
        if not isinstance(self.draw_errors, bool):
            raise ValueError(f"draw_errors must be True or False, got {self.draw_errors!r}")
        if self.speed is None and self.slot_length != Traffic.slot_length:
            warnings.warn("slot_length has no effect without a speed", stacklevel=1)
        if "bursty" not in np.ravel(self.arrivals) and self.burst_length != Traffic.burst_length:
            warnings.warn("burst_length has no effect without bursty arrivals", stacklevel=1)

    @property
    def fading_correlation(self) -> float:
        """Between neighbouring slots."""
        if self.speed is not None:
            return jakes_correlation(self.speed, self.carrier, self.slot_length)
        return _DEFAULT_CORRELATION if self.correlation is None else self.correlation

    def processes(self, num_users: int) -> Arrivals:
        return Arrivals(self.arrivals, self.arrival_rate, self.burst_length, num_users)

    def describe(self) -> dict[str, Any]:
        """The fields in force, as JSON values."""
        # Keyword fields are left out at their defaults, so that stored descriptions still match.
        changed = [name for name in TRAFFIC_FIELDS if _differs(self, name)]
        return {name: np.asarray(getattr(self, name)).tolist() for name in (*_POSITIONAL, *changed)}

    def _check_arrivals(self) -> None:
        kinds = np.ravel(self.arrivals)
        if kinds.dtype.kind != "U" and not any(isinstance(kind, str) for kind in kinds):
            raise ValueError(
                f"Traffic takes arrivals by name ({', '.join(ARRIVALS)}); give your own array or "
                "function to gym.make or make_network, as arrivals=..."
            )
        for kind in kinds.tolist():
            require_known("arrivals", kind, ARRIVALS)
        rates = as_floats("arrival_rate", self.arrival_rate)
        if not np.all((rates >= 0) & (rates <= 1)):
            raise ValueError(f"arrival_rate must lie in [0, 1], got {self.arrival_rate}")
        if not 1 <= as_floats("burst_length", self.burst_length) < np.inf:
            raise ValueError(f"burst_length must be at least 1, got {self.burst_length}")

    def _check_slots(self) -> None:
        if as_positive("slot_length", self.slot_length) > _LONGEST_SLOT:
            raise ValueError(f"slot_length must be at most an hour, got {self.slot_length:g} s")
        for deadline in np.ravel(self.deadline).tolist():
            _require_slots("deadline", deadline)
        _require_slots("pilot_period", self.pilot_period)
        _require_slots("feedback_delay", self.feedback_delay, least=0)
        if self.episode_length is not None:
            _require_slots("episode_length", self.episode_length)

    def _check_fading(self) -> None:
        if self.correlation is not None and self.speed is not None:
            raise ValueError("give correlation or speed, not both")
        if not abs(as_floats("correlation", self.fading_correlation)) <= 1:
            raise ValueError(f"correlation must lie in [-1, 1], got {self.correlation}")
        if self.fading is not None:
            require_known("fading", self.fading, ("jakes", "gauss-markov"))


def _differs(traffic: Traffic, name: str) -> bool:
    return name not in _POSITIONAL and getattr(traffic, name) != getattr(Traffic, name)


def _require_slots(name: str, slots: int, least: int = 1) -> None:
    require_count(name, slots, least)
    if slots > _MOST_SLOTS[name]:
        raise ValueError(f"{name} must be at most {_MOST_SLOTS[name]:,} slots, got {slots:,}")


TRAFFIC_FIELDS = names_in(Traffic)
