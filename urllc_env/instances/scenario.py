"""A scenario: the distribution that problems are drawn from."""

import warnings
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from urllc_env.arrays import Floats, Ints, as_floats, require_count
from urllc_env.instances.checks import (
    CHOICE_FIELDS,
    as_plain_values,
    check_network,
    check_size,
    warn_of_idle_fields,
)
from urllc_env.instances.derived import with_derived
from urllc_env.instances.file_drops import FileDrops
from urllc_env.instances.hall_drops import HallDrops
from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.instances.model_drops import as_drop, checked_drop, has_block_axis
from urllc_env.instances.named import NAMED_SETTINGS
from urllc_env.instances.settings import (
    CSI,
    Frame,
    Packets,
    Radio,
    Site,
    names_in,
    require_decibels,
)
from urllc_env.instances.sources import ProblemSource
from urllc_env.names import lists_inherited, takes_in_order
from urllc_env.physics.channels import ChannelModel, Drop, RayleighCell, over_blocks
from urllc_env.physics.factory_hall import BLOCK_WIDTH, FactoryHall
from urllc_env.physics.floor import Floor, NetworkModel, as_complex
from urllc_env.physics.frame import NRFrame
from urllc_env.physics.problem import ProblemBatch, require_schedulable

RAYLEIGH_FIELDS = names_in(RayleighCell)
CELL_FIELDS = (*RAYLEIGH_FIELDS, "block_correlation")
"""These belong to the built-in channel model."""
_POSITIONAL = (
    "name",
    "num_users",
    "num_antennas",
    "snr_db",
    "bits",
    "blocklength",
    "error_prob",
    *CHOICE_FIELDS,
    *RAYLEIGH_FIELDS,
    "channel_model",
)


def _completed(given: dict[str, Any]) -> dict[str, Any]:
    return with_derived(as_plain_values(given))


@lists_inherited
@takes_in_order(_POSITIONAL, complete=_completed)
@dataclass(frozen=True, kw_only=True)
class Scenario(CSI, Packets, Frame, Radio, Site, ProblemSource):
    """All settings of the five groups, as flat fields. The defaults are `hotspot`."""

    name: str = "custom"
    derived: InitVar[Mapping[str, Any] | None] = None
    """The fields that followed from others, with their values. Never give it: `replace` hands it
    on, so that they follow again."""

    def __post_init__(self, derived: Mapping[str, Any] | None) -> None:
        object.__setattr__(self, "derived", derived)
        require_count("num_users", self.num_users)
        require_count("num_antennas", self.num_antennas)
        check_network(self)
        require_schedulable(self.num_users)
        require_decibels("snr_db", self.snr_db)
        if self.num_blocks is not None:
            require_count("num_blocks", self.num_blocks)
        check_size(self)
        require_schedulable(self.num_users, self.num_blocks or 1)
        if not abs(as_floats("block_correlation", self.block_correlation)) <= 1:
            raise ValueError(f"block_correlation must lie in [-1, 1], got {self.block_correlation}")
        CSI.__post_init__(self)
        if self.speed is not None and self.estimate_age is None and self.num_stations is None:
            raise ValueError("speed needs estimate_age (--estimate-age), or --env traffic")
        for checks_its_fields in ("_qos_tables", "_model", "has_error", "floor", "kept_drops"):
            getattr(self, checks_its_fields)
        if self.stored is not None:
            self.stored.require_size(self.num_users, self.num_antennas, self.num_blocks)
        warn_of_idle_fields(self)

    @property
    def derived_fields(self) -> tuple[str, ...]:
        """The names of the fields that follow from others."""
        return tuple(vars(self).get("derived") or ())

    @cached_property
    def frame(self) -> NRFrame | None:
        """The 5G NR frame, if the scenario has one."""
        if self.bandwidth is None:
            return None
        return NRFrame(**{name: getattr(self, name) for name in names_in(Frame)})

    @property
    def total_devices(self) -> int:
        """Over all stations, without the empty places that make unequal stations one size."""
        if isinstance(self.channel_model, FileDrops):
            return self.channel_model.num_devices
        return self.num_devices or (self.num_stations or 1) * self.num_users

    @property
    def power(self) -> float:
        return float(10 ** (self.snr_db / 10))

    @cached_property
    def csi(self) -> CSI:
        """The settings of how well the base station knows the channels."""
        return CSI(**{name: getattr(self, name) for name in names_in(CSI)})

    @property
    def knowledge(self) -> CSI:
        """Another name for `csi`."""
        return self.csi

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
            return HallDrops(self.factory_hall, self.num_drops, num_devices=self.num_devices)
        model = self.channel_model
        if isinstance(model, FileDrops) and self.station_positions is not None:
            places = as_complex(self.station_positions)
            return replace(model, drops=[d._replace(station_positions=places) for d in model.drops])
        return model if isinstance(model, KeptDrops) else None

    @cached_property
    def floor(self) -> Floor | None:
        """The built-in floor, if it places the network."""
        if not self.has_floor:
            return None
        return Floor(
            self.station_spacing,
            self.carrier,
            self.floor_size,
            self.station_positions,
            self.device_positions,
            self.num_devices,
        )

    @property
    def network_model(self) -> NetworkModel:
        """What draws a network's drops: the built-in floor, a hall, a file or the user's model."""
        if self.num_stations is None:
            raise ValueError("only a scenario with num_stations has a network_model")
        if self.kept_drops is not None:
            return self.kept_drops
        return cast(NetworkModel, self.floor or self.channel_model)

    @property
    def idle_cell_fields(self) -> tuple[str, ...]:
        """Those that another model replaces. A network fades over its blocks as the cell does."""
        if self.has_cell:
            return ()
        has_own_fading = self.kept_drops is not None and self.kept_drops.has_own_fading
        return CELL_FIELDS if self.num_stations is None or has_own_fading else RAYLEIGH_FIELDS

    def without_error(self) -> "Scenario":
        """The same draws, before estimation."""
        if not self.has_error:
            return self
        unset: dict[str, Any] = dict(vars(CSI()))
        if self.hall or self.num_stations:
            del unset["carrier"]  # the path loss depends on it
        if self.frame is not None:
            del unset["speed"]
        return replace(self, **unset)

    def with_blocks(self, has_blocks: bool) -> Self:
        """A band that names no `num_blocks` gets as many as its channel model returns."""
        self._require_one_cell()
        if has_blocks == (self.num_blocks is not None):
            return self
        if has_blocks:
            return replace(self, num_blocks=self._blocks_of_model())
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
        return self.make_problems(rng, self.drop(rng, count))

    def draw_known(
        self, rng: np.random.Generator, count: int, drop: Drop | None = None
    ) -> ProblemBatch:
        return self._with_packets(rng, drop or self.drop(rng, count), None)

    def drop(self, rng: np.random.Generator, count: int) -> Drop:
        """The channels of `count` problems, before any estimation."""
        self._require_one_cell()
        drop = as_drop(self._model(rng, count, self.num_users, self.num_antennas))
        if not self.has_cell:
            drop = checked_drop(drop, count, self.num_blocks, self.num_users, self.num_antennas)
            if has_block_axis(drop) and self.num_blocks is None and self.stored is None:
                warnings.warn(
                    "this environment takes the first of the model's blocks", stacklevel=1
                )
            return drop
        if self.num_blocks is None:
            return drop
        return over_blocks(rng, drop, self.num_blocks, self.block_correlation)

    def make_problems(
        self, rng: np.random.Generator, drop: Drop, picks: Ints | None = None
    ) -> ProblemBatch:
        """Problems on the channels of `drop`, with this scenario's budget, packets and error."""
        posed = self._with_packets(rng, drop, picks)
        gains = drop.path_gains
        if self.has_error:
            per_block = gains[:, None] if gains is not None and self.num_blocks else gains
            posed.channels, posed.error_variance = self.estimates(posed.channels, per_block)
        return posed

    pose = make_problems  # its released name

    def _with_packets(
        self, rng: np.random.Generator, drop: Drop, picks: Ints | None
    ) -> ProblemBatch:
        channels, gains, positions = drop
        count = len(channels)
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
        return {name: _as_lists(value) for name, value in values.items()}

    @cached_property
    def _model(self) -> ChannelModel:
        if self.hall is not None:
            if self.channel_model is not None:
                raise ValueError("give a hall or your own channels, not both")
            width = BLOCK_WIDTH if self.frame is None else self.frame.block_width
            return FactoryHall(self.hall, float(self.carrier), self.num_blocks, width)
        if self.channel_model is None:
            return RayleighCell(*(getattr(self, name) for name in RAYLEIGH_FIELDS))
        if not callable(self.channel_model):
            raise ValueError(f"channel_model must be callable, got {self.channel_model!r}")
        return cast(ChannelModel, self.channel_model)

    @cached_property
    def _qos_tables(self) -> tuple[Floats, Floats, Floats]:
        return self.packet_tables(self.num_users)

    def _blocks_of_model(self) -> int:
        if not self.channel_model:
            return 1
        rng = np.random.default_rng(0)
        drop = as_drop(self.channel_model(rng, 1, self.num_users, self.num_antennas))
        return int(np.shape(drop.channels)[1]) if has_block_axis(drop) else 1

    def _require_one_cell(self) -> None:
        if self.num_stations is not None:
            raise ValueError(
                "with num_stations, a scenario is a network: use URLLC-Network-v0 (--env network)"
            )


def _as_lists(value: Any) -> Any:
    return [_as_lists(part) for part in value] if isinstance(value, tuple) else value


SCENARIOS = {name: Scenario(name=name, **settings) for name, settings in NAMED_SETTINGS.items()}
