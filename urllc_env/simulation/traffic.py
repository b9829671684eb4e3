"""The settings of traffic over time."""

import warnings
from dataclasses import KW_ONLY, asdict, dataclass, fields
from typing import Any

import numpy as np

from urllc_env.arrays import (
    as_floats,
    as_positive,
    require_count,
)
from urllc_env.instances.settings import Knowledge, PerUser, names_in
from urllc_env.names import require_known
from urllc_env.physics.channels import jakes_correlation
from urllc_env.simulation.arrivals import ARRIVALS, Arrivals

DEFAULT_LENGTH, _DEFAULT_CORRELATION = 200, 0.9


@dataclass(frozen=True)
class Traffic:
    """Traffic: arrivals, deadlines and fading over slots."""

    arrivals: str | tuple[str, ...] = "bernoulli"
    """bernoulli, periodic (with a random phase) or bursty (on and off): one, or one per user."""
    arrival_rate: PerUser = 0.35
    """Mean packets per slot and user, from 0 to 1, likewise."""
    deadline: int | tuple[int, ...] = 4
    """Slots in which a packet may be sent, counting the one it arrives in, likewise."""
    burst_length: float = 4.0
    """Mean slots in a burst of bursty arrivals, with one packet in each."""
    correlation: float | None = None
    """Of the fading between neighbouring slots, in place of a speed. (default: 0.9)"""
    speed: float | None = None
    """The same setting as the scenario's, as is `carrier`. Give it in either place."""
    carrier: float = Knowledge.carrier
    slot_length: float = 1e-3
    """In seconds, with a speed."""
    episode_length: int | None = None
    """In slots. Stored channels may run out sooner. (default: 200)"""
    _: KW_ONLY
    pilot_period: int = 1
    """Slots from one channel estimate to the next. In between, the estimate ages."""
    draw_errors: bool = False
    """Let each transmission fail with its error probability on the true channel, and try again."""
    fading: str | None = None
    """With a speed: jakes has the correlation J0 at every lag, and gauss-markov only between
    neighbouring slots. By default, jakes where estimates age between pilots."""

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
        if self.fading is not None:
            require_known("fading", self.fading, ("jakes", "gauss-markov"))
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

    def processes(self, num_users: int) -> Arrivals:
        return Arrivals(self.arrivals, self.arrival_rate, self.burst_length, num_users)

    def describe(self) -> dict[str, Any]:
        # Keyword fields are left out at their defaults, so that stored descriptions still match.
        usual = [f.name for f in fields(self) if f.kw_only and getattr(self, f.name) == f.default]
        return {k: np.asarray(v).tolist() for k, v in asdict(self).items() if k not in usual}


TRAFFIC_FIELDS = names_in(Traffic)
