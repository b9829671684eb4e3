"""A scenario: the distribution that problems are drawn from."""

import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints, as_floats, require_count
from urllc_env.instances.hall_drops import HallDrops
from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.instances.settings import Knowledge, Packets, Radio, Site, names_in
from urllc_env.instances.sources import ProblemSource
from urllc_env.names import lists_inherited, require_known, takes_in_order
from urllc_env.physics.channels import ChannelModel, Drop, RayleighCell, over_blocks
from urllc_env.physics.factory_hall import NOISE_DBM, POWER_DBM, FactoryHall
from urllc_env.physics.floor import network_bytes, require_network_memory
from urllc_env.physics.problem import ProblemBatch, as_channels, require_schedulable

_CHOICE_FIELDS = ("bits_choices", "error_prob_choices")
_LIST_FIELDS = {*names_in(Packets), "csi_error_db", "error_variance"} - {"dispersion"}
CELL_FIELDS = (*names_in(RayleighCell), "block_correlation")
"""These belong to the built-in channel model."""
_POSITIONAL = (
    "name", "num_users", "num_antennas", "snr_db", "bits", "blocklength", "error_prob",
    *_CHOICE_FIELDS, *names_in(RayleighCell), "channel_model",
)  # fmt: skip


@lists_inherited
@takes_in_order(_POSITIONAL)
@dataclass(frozen=True, kw_only=True)
class Scenario(Knowledge, Packets, Radio, Site, ProblemSource):
    """All settings of the four groups, as flat fields. The defaults are `hotspot`."""

    name: str = "custom"

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, list | tuple | np.ndarray):
                if field.name not in _LIST_FIELDS:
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
        self._check_network()
        require_schedulable(self.num_users)
        if not abs(as_floats("snr_db", self.snr_db)) <= 400:
            raise ValueError(f"snr_db must lie between -400 and 400, got {self.snr_db}")
        if self.num_blocks is not None:
            require_count("num_blocks", self.num_blocks)
            require_schedulable(self.num_users, self.num_blocks)
        if not abs(as_floats("block_correlation", self.block_correlation)) <= 1:
            raise ValueError(f"block_correlation must lie in [-1, 1], got {self.block_correlation}")
        Knowledge.__post_init__(self)
        for checks_its_fields in ("_qos_tables", "_model", "has_error"):
            getattr(self, checks_its_fields)
        if self.stored is not None:
            self.stored.require_size(self.num_users, self.num_antennas, self.num_blocks)
        self._warn_of_idle_fields()

    @property
    def power(self) -> float:
        return float(10 ** (self.snr_db / 10))

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge(**{name: getattr(self, name) for name in names_in(Knowledge)})

    @cached_property
    def has_error(self) -> bool:
        ones = np.ones(self.num_users)
        return self.estimates(ones[:, None].astype(complex), ones)[1] is not None

    @property
    def has_cell(self) -> bool:
        """Whether the built-in Rayleigh cell draws the channels."""
        return self.channel_model is None and self.hall is None and self.num_stations is None

    @property
    def has_floor(self) -> bool:
        """Whether the built-in floor places a network's stations and users."""
        return self.num_stations is not None and self.channel_model is None and self.hall is None

    @property
    def model_in_words(self) -> str:
        return "a hall" if self.hall else "a network" if self.has_floor else "your own channels"

    @property
    def factory_hall(self) -> FactoryHall | None:
        return self._model if isinstance(self._model, FactoryHall) else None

    @cached_property
    def kept_drops(self) -> KeptDrops | None:
        """A network's drops, where they come from a file or a hall."""
        if self.num_stations is not None and self.factory_hall is not None:
            return HallDrops(self.factory_hall, self.num_drops)
        return self.channel_model if isinstance(self.channel_model, KeptDrops) else None

    @property
    def idle_cell_fields(self) -> tuple[str, ...]:
        """Those that another model replaces. A network fades over its blocks as the cell does."""
        fades = self.num_stations and not getattr(self.kept_drops, "has_own_fading", False)
        return () if self.has_cell else CELL_FIELDS[: -1 if fades else None]

    def without_error(self) -> "Scenario":
        """The same draws, before estimation."""
        unset: dict[str, Any] = vars(Knowledge()) | (
            {"carrier": self.carrier} if self.hall or self.num_stations else {}
        )
        return replace(self, **unset) if self.has_error else self

    def with_blocks(self, has_blocks: bool) -> Self:
        """A band that names no `num_blocks` gets as many as its channel model returns."""
        self._require_one_cell()
        if has_blocks == (self.num_blocks is not None):
            return self
        if has_blocks:
            size = (np.random.default_rng(0), 1, self.num_users, self.num_antennas)
            shape = (
                np.shape(_as_drop(self.channel_model(*size)).channels) if self.channel_model else ()
            )
            return replace(self, num_blocks=shape[1] if len(shape) == 4 else 1)
        if self.num_blocks != 1:
            warnings.warn(
                f"this environment takes the first of num_blocks = {self.num_blocks}, so that and "
                "block_correlation have no effect; URLLC-Band-v0 (--env band) takes them all",
                stacklevel=1,
            )
        return replace(self, num_blocks=None, block_correlation=Site.block_correlation)

    def picks_of(self, problems: ProblemBatch) -> Ints | None:
        """(N, K) which of the packet choices each user has. None if there are no choices."""
        table = self._qos_tables[2]
        if len(table) == 1 or problems.packets is None:
            return None
        picks: Ints = (problems.packets[:, None] == table).all(axis=3).argmax(axis=1)
        return picks

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        return self.pose(rng, self.drop(rng, count))

    def draw_known(
        self, rng: np.random.Generator, count: int, drop: Drop | None = None
    ) -> ProblemBatch:
        return self._with_packets(rng, drop or self.drop(rng, count), None)

    def drop(self, rng: np.random.Generator, count: int) -> Drop:
        """The channels of `count` problems, before any estimation."""
        self._require_one_cell()
        drop = _as_drop(self._model(rng, count, self.num_users, self.num_antennas))
        if not self.has_cell:
            return self._checked(drop, count)
        if self.num_blocks is None:
            return drop
        return over_blocks(rng, drop, self.num_blocks, self.block_correlation)

    def pose(self, rng: np.random.Generator, drop: Drop, picks: Ints | None = None) -> ProblemBatch:
        """Problems on the channels of `drop`, with this scenario's budget, packets and error."""
        posed, gains = self._with_packets(rng, drop, picks), drop.path_gains
        if self.has_error:
            per_block = gains[:, None] if gains is not None and self.num_blocks else gains
            posed.channels, posed.error_variance = self.estimates(posed.channels, per_block)
        return posed

    def _with_packets(
        self, rng: np.random.Generator, drop: Drop, picks: Ints | None
    ) -> ProblemBatch:
        count, (channels, gains, positions) = len(drop.channels), drop
        if len(self._qos_tables[0]) == 1:
            targets, rates, packets = (table.repeat(count, axis=0) for table in self._qos_tables)
        else:
            if picks is None:
                picks = rng.integers(len(self._qos_tables[0]), size=(count, self.num_users))
            users = np.arange(self.num_users)
            targets, rates, packets = (table[picks, users] for table in self._qos_tables)
        if (channels.ndim == 4) != (self.num_blocks is not None):
            channels = channels[:, 0].copy() if channels.ndim == 4 else channels[:, None]
        return ProblemBatch(channels, targets, self.power, rates, gains, positions, None, packets)

    def describe(self) -> dict[str, Any]:
        """The fields in force, as JSON values."""
        # Keyword fields are left out at their defaults, so that stored descriptions still match.
        values = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name in _POSITIONAL or getattr(self, field.name) != field.default
        }
        if self.num_blocks is not None:
            values["block_correlation"] = self.block_correlation
        model = values.pop("channel_model")
        for name in ("bits", "error_prob"):
            del values[name if values[f"{name}_choices"] else f"{name}_choices"]
        if not self.has_cell:
            values = {
                name: value for name, value in values.items() if name not in self.idle_cell_fields
            }
        if model is not None:
            name = getattr(model, "__qualname__", type(model).__qualname__)
            kept = self.kept_drops if self.stored is None else self.stored
            values["channel_model"] = name if kept is None else kept.describe()
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items()}

    @cached_property
    def _model(self) -> ChannelModel:
        if self.hall is not None:
            if self.channel_model is not None:
                raise ValueError("give a hall or your own channels, not both")
            return FactoryHall(
                self.hall, float(as_floats("carrier", self.carrier)), self.num_blocks
            )
        if self.channel_model is None:
            return RayleighCell(*(getattr(self, name) for name in names_in(RayleighCell)))
        if not callable(self.channel_model):
            raise ValueError(f"channel_model must be callable, got {self.channel_model!r}")
        return cast(ChannelModel, self.channel_model)

    @cached_property
    def _qos_tables(self) -> tuple[Floats, Floats, Floats]:
        return self.packet_tables(self.num_users)

    def _check_network(self) -> None:
        require_known("cooperation", self.cooperation, ("none", "beams"))
        require_count("num_drops", self.num_drops)
        if self.num_drops != Site.num_drops and None in (self.hall, self.num_stations):
            raise ValueError("num_drops needs a network in a hall, such as factory-network")
        if self.num_stations is None:
            for name in ("station_spacing", "cooperation"):
                if getattr(self, name) != getattr(Site, name):
                    raise ValueError(f"{name} needs a network: give num_stations")
            return
        blocks = 1 if self.num_blocks is None else self.num_blocks
        require_count("num_stations", self.num_stations)
        require_count("num_blocks", blocks)
        size = (self.num_stations, self.num_users, blocks, self.num_antennas)
        words = "{:,} stations × {:,} users each × {:,} blocks × {:,} antennas".format(*size)
        require_network_memory(words, network_bytes(*size))
        if self.stored is not None:
            raise ValueError("these channels are one cell's; a network's need an axis of stations")
        for name, size in getattr(self.channel_model, "sizes", {}).items():
            if (getattr(self, name) or 1) != size:
                raise ValueError(f"{name} is {getattr(self, name)}, but the file gives {size}")

    def _require_one_cell(self) -> None:
        if self.num_stations is not None:
            raise ValueError(
                "with num_stations, a scenario is a network: use URLLC-Network-v0 (--env network)"
            )

    def _warn_of_idle_fields(self) -> None:
        replaced_by = dict.fromkeys(self.idle_cell_fields, self.model_in_words)
        if self.num_stations and not self.has_floor:
            replaced_by["station_spacing"] = self.model_in_words
        for name in _CHOICE_FIELDS:
            if getattr(self, name):
                replaced_by[name.removesuffix("_choices")] = name
        if "block_correlation" not in replaced_by and (self.num_blocks or 1) == 1:
            replaced_by["block_correlation"] = "a single block"
        is_usual = self.num_stations and self.carrier == _NETWORK["carrier"]
        if self.speed is None and self.hall is None and not self.has_floor and not is_usual:
            replaced_by["carrier"] = "users without a speed"
        for name, rival in replaced_by.items():
            if getattr(self, name) != getattr(Scenario, name):
                warnings.warn(f"the scenario's {name} has no effect beside {rival}", stacklevel=1)

    def _checked(self, drop: Drop, count: int) -> Drop:
        has_blocks = np.ndim(drop.channels) == 4
        channels = as_channels(
            drop.channels, ("sample", *["block"] * has_blocks, "user", "antenna")
        )
        blocks = [self.num_blocks or channels.shape[1]] * (has_blocks or (self.num_blocks or 1) > 1)
        if channels.shape != (shape := (count, *blocks, self.num_users, self.num_antennas)):
            raise ValueError(f"the channel model returned shape {channels.shape}, not {shape}")
        if has_blocks and self.num_blocks is None and self.stored is None:
            warnings.warn("this environment takes the first of the model's blocks", stacklevel=1)
        for name, extra in (("path_gains", drop.path_gains), ("positions", drop.positions)):
            if extra is not None and np.shape(extra) != (users := (count, self.num_users)):
                raise ValueError(f"the channel model's {name} must have shape {users}")
        return drop._replace(channels=channels)


def _as_drop(drawn: Complexes | Drop) -> Drop:
    return drawn if isinstance(drawn, Drop) else Drop(drawn)


_NETWORK: dict[str, Any] = {
    "snr_db": POWER_DBM - NOISE_DBM, "carrier": 4e9, "block_correlation": 0.5,
    "csi_error_db": -15.0,
    "coding_gap_db": 2.0,
}  # fmt: skip
SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        Scenario(name="paper", cell_radius=300.0),
        Scenario(name="hotspot"),
        Scenario(
            name="mixed", num_users=12, bits_choices=(64, 128, 256),
            error_prob_choices=(1e-5, 1e-7, 1e-9),
        ),
        Scenario(name="dense", num_users=16, num_antennas=8),
        Scenario(name="ultra-dense", num_users=32, num_antennas=8),
        Scenario(name="band", num_users=32, cell_radius=50.0, num_blocks=8),
        Scenario(name="wide", num_users=64, cell_radius=50.0, num_blocks=16),
        Scenario(
            name="factory", num_users=64, num_antennas=8, snr_db=POWER_DBM - NOISE_DBM,
            num_blocks=16, hall="DH", carrier=4e9,
        ),
        Scenario(name="workshop", num_stations=6, num_users=10, num_blocks=4, **_NETWORK),
        Scenario(name="plant", num_stations=18, num_users=20, num_blocks=8, **_NETWORK),
        Scenario(
            name="factory-network", num_stations=18, num_users=10, num_blocks=4, hall="DH",
            **{name: value for name, value in _NETWORK.items() if name != "block_correlation"},
        ),
    )
}  # fmt: skip
