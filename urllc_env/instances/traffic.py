"""The settings of traffic over time, and its arrival processes."""

import warnings
from dataclasses import KW_ONLY, asdict, dataclass, fields
from typing import Any

import numpy as np

from urllc_env.arrays import (
    Bools,
    Floats,
    as_floats,
    as_positive,
    require_count,
)
from urllc_env.instances.knowledge import PerUser
from urllc_env.names import require_known
from urllc_env.physics.channels import jakes_correlation

_DEFAULT_CORRELATION = 0.9


@dataclass(frozen=True)
class Traffic:
    """Arrivals, deadlines and fading over slots. The first three fields may be given per user."""

    arrivals: str | tuple[str, ...] = "bernoulli"
    """One of "bernoulli", "periodic" (random phase) and "bursty" (on and off)."""
    arrival_rate: PerUser = 0.35
    """Mean packets per slot, in [0, 1]."""
    deadline: int | tuple[int, ...] = 4
    """Slots in which a packet may be sent, counting the one it arrives in."""
    burst_length: float = 4.0
    """Mean slots in a burst, with one packet in each."""
    correlation: float | None = None
    """Of the fading between neighbouring slots. 0.9 unless given, or set by `speed`."""
    speed: float | None = None
    """In m/s."""
    carrier: float = 3.5e9
    """In Hz."""
    slot_length: float = 1e-3
    """In seconds."""
    episode_length: int | None = None
    """In slots. 200 unless given, or fewer if stored channels run out."""
    _: KW_ONLY
    pilot_period: int = 1
    """Slots from one channel estimate to the next. In between, the estimate ages."""
    draw_errors: bool = False
    """Each transmission fails with its error probability on the true channel, and is kept."""

    def __post_init__(self) -> None:
        for name in ("burst_length", "correlation", "speed", "carrier", "slot_length"):
            if np.ndim(getattr(self, name)):
                raise ValueError(f"{name} must be one value, got {getattr(self, name)!r}")
        for kind in np.ravel(self.arrivals).tolist():
            require_known("arrivals", kind, ARRIVALS)
        for deadline in np.ravel(self.deadline).tolist():
            require_count("deadline", deadline)
        require_count("pilot_period", self.pilot_period)
        if not isinstance(self.draw_errors, bool):
            raise ValueError(f"draw_errors must be True or False, got {self.draw_errors!r}")
        if self.episode_length is not None:
            require_count("episode_length", self.episode_length)
        rates = as_floats("arrival_rate", self.arrival_rate)
        if not np.all((rates >= 0) & (rates <= 1)):
            raise ValueError(f"arrival_rate must lie in [0, 1], got {self.arrival_rate}")
        if not 1 <= as_floats("burst_length", self.burst_length) < np.inf:
            raise ValueError(f"burst_length must be at least 1, got {self.burst_length}")
        if self.correlation is not None and self.speed is not None:
            raise ValueError("give correlation or speed, not both")
        if not abs(as_floats("correlation", self.fading_correlation)) <= 1:
            raise ValueError(f"correlation must lie in [-1, 1], got {self.correlation}")
        needs = {} if self.speed is not None else {"carrier": "a speed", "slot_length": "a speed"}
        if "bursty" not in np.ravel(self.arrivals):
            needs["burst_length"] = "bursty arrivals"
        for name, need in needs.items():
            if as_positive(name, getattr(self, name)) != getattr(Traffic, name):
                warnings.warn(f"{name} has no effect without {need}", stacklevel=1)

    @property
    def fading_correlation(self) -> float:
        if self.speed is not None:
            return jakes_correlation(self.speed, self.carrier, self.slot_length)
        return _DEFAULT_CORRELATION if self.correlation is None else self.correlation

    def describe(self) -> dict[str, Any]:
        # Keyword fields are left out at their defaults, so that stored descriptions still match.
        usual = [f.name for f in fields(self) if f.kw_only and getattr(self, f.name) == f.default]
        return {k: np.asarray(v).tolist() for k, v in asdict(self).items() if k not in usual}


TRAFFIC_FIELDS = tuple(field.name for field in fields(Traffic))


def part_traffic(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that are fields of `Traffic`, and the scenario's. Some may be both."""
    traffic = {name: value for name, value in options.items() if name in TRAFFIC_FIELDS}
    shared = ("speed", "carrier") if "estimate_age" in options else ()
    return traffic, {k: v for k, v in options.items() if k not in traffic or k in shared}


def _bernoulli(uniforms: Floats, rates: Floats, burst_length: float) -> Bools:
    return uniforms < rates


def _periodic(uniforms: Floats, rates: Floats, burst_length: float) -> Bools:
    due = np.floor(uniforms[0] + rates * np.arange(len(uniforms) + 1)[:, None])
    arrivals: Bools = np.diff(due, axis=0) > 0
    return arrivals


def _bursty(uniforms: Floats, rates: Floats, burst_length: float) -> Bools:
    stays_on, turns_on = 1 - 1 / burst_length, rates / (1 - rates) / burst_length
    on = uniforms < rates
    for slot in range(1, len(on)):
        on[slot] = uniforms[slot] < np.where(on[slot - 1], stays_on, turns_on)
    return on


ARRIVALS = {"bernoulli": _bernoulli, "periodic": _periodic, "bursty": _bursty}
