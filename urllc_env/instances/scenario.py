"""A scenario: the distribution that problems are drawn from."""

import warnings
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from urllc_env.arrays import Floats, as_floats, per_user, require_count
from urllc_env.instances.stored import StoredChannels
from urllc_env.physics.channels import ChannelModel, Drop, RayleighCell
from urllc_env.physics.problem import ProblemBatch, as_channels, require_schedulable
from urllc_env.physics.rate import min_sinr

PerUser = float | tuple[float, ...]
QOS_FIELDS = ("bits", "blocklength", "error_prob")
_CHOICE_FIELDS = ("bits_choices", "error_prob_choices")
CELL_FIELDS = tuple(field.name for field in fields(RayleighCell))


@dataclass(frozen=True)
class Scenario:
    """The cell, the power and each user's packet. The defaults are `hotspot`."""

    name: str = "custom"
    num_users: int = 8
    """K."""
    num_antennas: int = 4
    """Nt."""
    snr_db: float = 10.0
    """P/σ² in dB, before path loss."""
    bits: PerUser = 256
    """Packet size D: one value, or one per user."""
    blocklength: PerUser = 128
    """n, in complex channel uses."""
    error_prob: PerUser = 1e-6
    """ε, in (0, 0.5]."""
    bits_choices: tuple[float, ...] = ()
    """If given, each drop draws every user's D from these."""
    error_prob_choices: tuple[float, ...] = ()
    """If given, each drop draws every user's ε from these."""
    cell_radius: float = 30.0
    """Metres, as are the other distances."""
    min_distance: float = 0.0
    placement: str = "area"
    """Users are uniform over the "area", or in "distance"."""
    reference_distance: float = 30.0
    """d₀."""
    path_loss_exponent: float = 3.0
    """ϱ."""
    channel_model: ChannelModel | None = None
    """Replaces the cell above."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, list | tuple | np.ndarray):
                if field.name not in (*QOS_FIELDS, *_CHOICE_FIELDS):
                    raise ValueError(f"{field.name} must be one value, got {value!r}")
                if not isinstance(value, np.ndarray) and any(
                    isinstance(item, bool) or np.ndim(item) for item in value
                ):
                    raise ValueError(f"{field.name} must be a plain list of numbers, got {value!r}")
                object.__setattr__(self, field.name, tuple(np.ravel(value).tolist()))
            elif isinstance(value, np.generic):
                object.__setattr__(self, field.name, value.item())
        if not isinstance(self.name, str):
            raise ValueError(f"name must be text, got {self.name!r}")
        for name in _CHOICE_FIELDS:
            if not isinstance(choices := getattr(self, name), tuple):
                raise ValueError(f"{name} must be a list of numbers, got {choices!r}")
        require_count("num_users", self.num_users)
        require_count("num_antennas", self.num_antennas)
        require_schedulable(self.num_users)
        if not abs(as_floats("snr_db", self.snr_db)) <= 400:
            raise ValueError(f"snr_db must lie between -400 and 400, got {self.snr_db}")
        _ = self._qos_tables, self._model  # both check their fields
        if isinstance(self.channel_model, StoredChannels):
            self.channel_model.require_size(self.num_users, self.num_antennas)
        self._warn_of_idle_fields()

    @property
    def power(self) -> float:
        return float(10 ** (self.snr_db / 10))

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        drawn = self._model(rng, count, self.num_users, self.num_antennas)
        drop = drawn if isinstance(drawn, Drop) else Drop(drawn)
        if self.channel_model is not None:
            drop = self._checked(drop, count)
        return self.pose(rng, drop)

    def pose(self, rng: np.random.Generator, drop: Drop) -> ProblemBatch:
        """Problems on the channels of `drop`, with this scenario's budget and packets."""
        targets, rates = self._qos_tables
        count = len(drop.channels)
        if len(targets) == 1:
            targets, rates = targets.repeat(count, axis=0), rates.repeat(count, axis=0)
        else:
            picks = rng.integers(len(targets), size=(count, self.num_users))
            targets, rates = (np.take_along_axis(table, picks, 0) for table in (targets, rates))
        return ProblemBatch(drop.channels, targets, self.power, rates, *drop[1:])

    def describe(self) -> dict[str, Any]:
        """The fields in force, as JSON values."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        model = values.pop("channel_model")
        for name in ("bits", "error_prob"):
            del values[name if values[f"{name}_choices"] else f"{name}_choices"]
        if model is not None:
            values = {name: value for name, value in values.items() if name not in CELL_FIELDS}
            stored = isinstance(model, StoredChannels)
            name = getattr(model, "__qualname__", type(model).__qualname__)
            values["channel_model"] = model.describe() if stored else name
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items()}

    @cached_property
    def _model(self) -> ChannelModel:
        if self.channel_model is None:
            return RayleighCell(*(getattr(self, name) for name in CELL_FIELDS))
        if not callable(self.channel_model):
            raise ValueError(f"channel_model must be callable, got {self.channel_model!r}")
        return self.channel_model

    @cached_property
    def _qos_tables(self) -> tuple[Floats, Floats]:
        """SINR targets and rates, (combinations of choices, K) each."""
        bits = self._options("bits", self.bits_choices)[:, None]
        error_prob = self._options("error_prob", self.error_prob_choices)
        blocklength = self._options("blocklength", ())
        targets = min_sinr(bits, blocklength, error_prob)
        rates = np.broadcast_to(bits / blocklength, targets.shape)
        return targets.reshape(-1, self.num_users), rates.reshape(-1, self.num_users)

    def _warn_of_idle_fields(self) -> None:
        replaced_by = (
            {} if self.channel_model is None else dict.fromkeys(CELL_FIELDS, "your own channels")
        )
        for name in _CHOICE_FIELDS:
            if getattr(self, name):
                replaced_by[name.removesuffix("_choices")] = name
        for name, rival in replaced_by.items():
            if getattr(self, name) != getattr(Scenario, name):
                warnings.warn(f"the scenario's {name} has no effect beside {rival}", stacklevel=1)

    def _options(self, name: str, choices: tuple[float, ...]) -> Floats:
        if choices:
            column = as_floats(f"{name}_choices", choices).reshape(-1, 1)
            return column.repeat(self.num_users, axis=1)
        return per_user(name, as_floats(name, getattr(self, name)), self.num_users)[None]

    def _checked(self, drop: Drop, count: int) -> Drop:
        channels = as_channels(drop.channels, ("sample", "user", "antenna"))
        shape = (count, self.num_users, self.num_antennas)
        if channels.shape != shape:
            raise ValueError(f"the channel model returned shape {channels.shape}, not {shape}")
        for name, extra in (("path_gains", drop.path_gains), ("positions", drop.positions)):
            if extra is not None and np.shape(extra) != shape[:2]:
                raise ValueError(f"the channel model's {name} must have shape {shape[:2]}")
        return drop._replace(channels=channels)


SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        Scenario("paper", cell_radius=300.0),
        Scenario("hotspot"),
        Scenario(
            "mixed", num_users=12, bits_choices=(64, 128, 256),
            error_prob_choices=(1e-5, 1e-7, 1e-9),
        ),
        Scenario("dense", num_users=16, num_antennas=8),
        Scenario("ultra-dense", num_users=32, num_antennas=8),
    )
}  # fmt: skip
