"""A scenario: the distribution that problems are drawn from."""

import warnings
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from urllc_env.arrays import Floats, Ints, as_floats, per_user, require_count
from urllc_env.instances.knowledge import Knowledge, PerUser
from urllc_env.instances.stored import StoredChannels
from urllc_env.physics.band import require_band_size
from urllc_env.physics.channels import ChannelModel, Drop, RayleighCell, over_blocks
from urllc_env.physics.factory_hall import NOISE_DBM, POWER_DBM, FactoryHall
from urllc_env.physics.packets import packet_table
from urllc_env.physics.problem import ProblemBatch, as_channels, require_schedulable
from urllc_env.physics.rate import min_sinr

QOS_FIELDS = ("bits", "blocklength", "error_prob")
_CHOICE_FIELDS = ("bits_choices", "error_prob_choices")
_LIST_FIELDS = (*QOS_FIELDS, *_CHOICE_FIELDS, "csi_error_db", "error_variance", "coding_gap_db")
_RAYLEIGH_FIELDS = tuple(field.name for field in fields(RayleighCell))
CELL_FIELDS = (*_RAYLEIGH_FIELDS, "block_correlation")
"""These belong to the built-in channel model."""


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
    _: KW_ONLY
    dispersion: str = "awgn"
    """The letter's, or "iid" for Gaussian codebooks with interference treated as noise."""
    coding_gap_db: PerUser = 0.0
    """What a real code loses against the normal approximation."""
    csi_error_db: PerUser | None = None
    """The estimation error's power over the estimate's."""
    error_variance: PerUser | None = None
    """Or its σ² per antenna, in the units of the channel gains."""
    pilot_snr_db: float | None = None
    """Or its causes: the pilots' SNR before path loss, and the next three."""
    speed: float | None = None
    """In m/s."""
    carrier: float = 3.5e9
    """In Hz."""
    estimate_age: float | None = None
    """Seconds from measuring a channel to using it."""
    num_blocks: int | None = None
    """B. With it, the scenario poses bands."""
    block_correlation: float = 0.9
    """Of the fading between neighbouring blocks."""
    hall: str | None = None
    """In place of the cell, a 3GPP factory hall at `carrier`: "SL", "DL", "SH" or "DH"."""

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
        require_schedulable(self.num_users)
        if not abs(as_floats("snr_db", self.snr_db)) <= 400:
            raise ValueError(f"snr_db must lie between -400 and 400, got {self.snr_db}")
        if self.num_blocks is not None:
            require_count("num_blocks", self.num_blocks)
            require_band_size(self.num_blocks, self.num_users)
        if not abs(as_floats("block_correlation", self.block_correlation)) <= 1:
            raise ValueError(f"block_correlation must lie in [-1, 1], got {self.block_correlation}")
        for checks_its_fields in ("_qos_tables", "_model", "has_error"):
            getattr(self, checks_its_fields)
        if isinstance(self.channel_model, StoredChannels):
            self.channel_model.require_size(self.num_users, self.num_antennas, self.num_blocks)
        self._warn_of_idle_fields()

    @property
    def power(self) -> float:
        return float(10 ** (self.snr_db / 10))

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge(**{field.name: getattr(self, field.name) for field in fields(Knowledge)})

    @cached_property
    def has_error(self) -> bool:
        """Whether the channels are only estimated."""
        return self.knowledge.has_error(self.num_users)

    @property
    def has_cell(self) -> bool:
        """Whether the built-in Rayleigh cell draws the channels."""
        return self.channel_model is None and self.hall is None

    @property
    def factory_hall(self) -> FactoryHall | None:
        return self._model if isinstance(self._model, FactoryHall) else None

    def without_error(self) -> "Scenario":
        """The same draws, before estimation."""
        if not self.has_error:
            return self
        names = [f.name for f in fields(Knowledge) if f.name != "carrier" or self.hall is None]
        usual: dict[str, Any] = {name: getattr(Scenario, name) for name in names}
        return replace(self, **usual)

    def picks_of(self, problems: ProblemBatch) -> Ints | None:
        """(N, K) which of the packet choices each user has. None if there are no choices."""
        table = self._qos_tables[2]
        if len(table) == 1 or problems.packets is None:
            return None
        picks: Ints = (problems.packets[:, None] == table).all(axis=3).argmax(axis=1)
        return picks

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        return self.pose(rng, self.drop(rng, count))

    def drop(self, rng: np.random.Generator, count: int) -> Drop:
        """The channels of `count` problems, before any estimation."""
        drawn = self._model(rng, count, self.num_users, self.num_antennas)
        drop = drawn if isinstance(drawn, Drop) else Drop(drawn)
        if not self.has_cell:
            return self._checked(drop, count)
        if self.num_blocks is None:
            return drop
        return over_blocks(rng, drop, self.num_blocks, self.block_correlation)

    def pose(self, rng: np.random.Generator, drop: Drop, picks: Ints | None = None) -> ProblemBatch:
        """Problems on the channels of `drop`, with this scenario's budget, packets and error."""
        count, channels, gains = len(drop.channels), drop.channels, drop.path_gains
        if len(self._qos_tables[0]) == 1:
            targets, rates, packets = (table.repeat(count, axis=0) for table in self._qos_tables)
        else:
            if picks is None:
                picks = rng.integers(len(self._qos_tables[0]), size=(count, self.num_users))
            users = np.arange(self.num_users)
            targets, rates, packets = (table[picks, users] for table in self._qos_tables)
        if (channels.ndim == 4) != (self.num_blocks is not None):
            channels = channels[:, 0].copy() if channels.ndim == 4 else channels[:, None]
        variances = None
        if self.has_error:
            per_block = gains[:, None] if gains is not None and channels.ndim == 4 else gains
            channels, variances = self.knowledge.estimates(channels, per_block)
        return ProblemBatch(
            channels, targets, self.power, rates, gains, drop.positions, variances, packets
        )

    def describe(self) -> dict[str, Any]:
        """The fields in force, as JSON values."""
        # Keyword fields are left out at their defaults, so that stored descriptions still match.
        values = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if not field.kw_only or getattr(self, field.name) != field.default
        }
        if self.num_blocks is not None:
            values["block_correlation"] = self.block_correlation
        model = values.pop("channel_model")
        for name in ("bits", "error_prob"):
            del values[name if values[f"{name}_choices"] else f"{name}_choices"]
        if not self.has_cell:
            values = {name: value for name, value in values.items() if name not in CELL_FIELDS}
        if model is not None:
            name = getattr(model, "__qualname__", type(model).__qualname__)
            values["channel_model"] = (
                model.describe() if isinstance(model, StoredChannels) else name
            )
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
            return RayleighCell(*(getattr(self, name) for name in _RAYLEIGH_FIELDS))
        if not callable(self.channel_model):
            raise ValueError(f"channel_model must be callable, got {self.channel_model!r}")
        return self.channel_model

    @cached_property
    def _qos_tables(self) -> tuple[Floats, Floats, Floats]:
        """SINR targets and rates (combinations of choices, K), and packets with an axis more."""
        bits = self._options("bits", self.bits_choices)[:, None]
        error_prob = self._options("error_prob", self.error_prob_choices)
        blocklength, gap = (self._options(name, ()) for name in ("blocklength", "coding_gap_db"))
        targets = min_sinr(
            bits, blocklength, error_prob, dispersion=self.dispersion, coding_gap_db=gap
        )
        rates = np.broadcast_to(bits / blocklength, targets.shape)
        packets = packet_table(bits, blocklength, error_prob, self.dispersion, gap)
        shape = (-1, self.num_users)
        return targets.reshape(shape), rates.reshape(shape), packets.reshape(*shape, 5)

    def _warn_of_idle_fields(self) -> None:
        replaced_by = (
            {}
            if self.has_cell
            else dict.fromkeys(CELL_FIELDS, "your own channels" if self.hall is None else "a hall")
        )
        for name in _CHOICE_FIELDS:
            if getattr(self, name):
                replaced_by[name.removesuffix("_choices")] = name
        if self.has_cell and (self.num_blocks or 1) == 1:
            replaced_by["block_correlation"] = "a single block"
        if self.speed is None and self.hall is None:
            replaced_by["carrier"] = "users without a speed"
        for name, rival in replaced_by.items():
            if getattr(self, name) != getattr(Scenario, name):
                warnings.warn(f"the scenario's {name} has no effect beside {rival}", stacklevel=1)

    def _options(self, name: str, choices: tuple[float, ...]) -> Floats:
        if choices:
            column = as_floats(f"{name}_choices", choices).reshape(-1, 1)
            return column.repeat(self.num_users, axis=1)
        return per_user(name, as_floats(name, getattr(self, name)), self.num_users)[None]

    def _checked(self, drop: Drop, count: int) -> Drop:
        has_blocks = np.ndim(drop.channels) == 4
        channels = as_channels(
            drop.channels, ("sample", *["block"] * has_blocks, "user", "antenna")
        )
        blocks = [self.num_blocks or channels.shape[1]] * (has_blocks or (self.num_blocks or 1) > 1)
        if channels.shape != (shape := (count, *blocks, self.num_users, self.num_antennas)):
            raise ValueError(f"the channel model returned shape {channels.shape}, not {shape}")
        if has_blocks and self.num_blocks is None and not hasattr(self.channel_model, "describe"):
            warnings.warn("this environment takes the first of the model's blocks", stacklevel=1)
        for name, extra in (("path_gains", drop.path_gains), ("positions", drop.positions)):
            if extra is not None and np.shape(extra) != (users := (count, self.num_users)):
                raise ValueError(f"the channel model's {name} must have shape {users}")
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
        Scenario("band", num_users=32, cell_radius=50.0, num_blocks=8),
        Scenario("wide", num_users=64, cell_radius=50.0, num_blocks=16),
        Scenario(
            "factory", num_users=64, num_antennas=8, snr_db=POWER_DBM - NOISE_DBM, num_blocks=16,
            hall="DH", carrier=4e9,
        ),
    )
}  # fmt: skip
