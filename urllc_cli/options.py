"""Groups of options that several commands share. One left at None keeps the scenario's value."""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import Annotated, Any

import tyro

Values = Annotated[str | None, tyro.conf.arg(metavar="X,...")]
File = Annotated[str | None, tyro.conf.arg(metavar="FILE")]
_LISTS = (
    "bits", "blocklength", "error_prob", "bits_choices", "error_prob_choices", "arrivals",
    "arrival_rate", "deadline",
)  # fmt: skip


@dataclass(frozen=True)
class Reading:
    """Reading a channel file.

    urllc inspect FILE suggests these.
    """

    var: str | None = None
    """The variable, in MATLAB's spelling: H, data.train.H, H{2}, or H_re,H_im."""
    axes: Annotated[str | None, tyro.conf.arg(metavar="AXIS,...")] = None
    """For each axis: sample, user, antenna, complex, or an index to pick."""
    layout: str | None = None
    """The tool that wrote the file, in place of --axes: deepmimo, sionna or sionna-rt."""
    conjugate: bool = False
    """The file follows y = h^H x, not y = Hx."""
    limit: int | None = None
    """Read only this many samples."""


@dataclass(frozen=True)
class Link:
    """Scenario, power and packets.

    The defaults shown are hotspot's. Other scenarios have their own.
    """

    scenario: str | None = None
    """paper, hotspot, mixed, dense, ultra-dense, or a TOML file. (default: hotspot)"""
    snr_db: float | None = None
    """Power budget over noise power in dB, applied to the gains as they are. (default: 10)"""
    power_dbm: float | None = None
    """The power budget. With --noise-dbm, in place of --snr-db."""
    noise_dbm: float | None = None
    """The noise power. Goes with --power-dbm."""
    bits: Values = None
    """Packet size: one value, or one per user. (default: 256)"""
    blocklength: Values = None
    """Channel uses per packet, likewise. (default: 128)"""
    error_prob: Values = None
    """Decoding error probability, likewise. (default: 1e-6)"""
    qos: File = None
    """A table of bits, blocklength and error probability, with one row per user."""


@dataclass(frozen=True)
class Cell:
    """The cell, or your own channels."""

    channels: File = None
    """A channel file to use in place of the simulated cell."""
    num_users: int | None = None
    """Candidate users, K. With --channels, so many are drawn per instance from the file's users.
    (default: 8)"""
    num_antennas: int | None = None
    """Antennas at the base station, Nt. (default: 4)"""
    cell_radius: float | None = None
    """In metres. (default: 30)"""
    min_distance: float | None = None
    """No user is nearer, in metres. (default: 0)"""
    placement: str | None = None
    """Users are uniform in area, or in distance. (default: area)"""
    reference_distance: float | None = None
    """d0 of the path loss, in metres. (default: 30)"""
    path_loss_exponent: float | None = None
    """How fast the gain falls with distance. (default: 3)"""
    bits_choices: Values = None
    """Draw each user's packet size from these."""
    error_prob_choices: Values = None
    """Draw each user's error probability from these."""


@dataclass(frozen=True)
class OverTime:
    """Traffic, with --env traffic."""

    arrivals: Annotated[str | None, tyro.conf.arg(metavar="NAME,...")] = None
    """bernoulli, periodic or bursty: one, or one per user. (default: bernoulli)"""
    arrival_rate: Values = None
    """Mean packets per slot and user: one value, or one per user. (default: 0.35)"""
    deadline: Values = None
    """Slots in which a packet may be sent, likewise. (default: 4)"""
    burst_length: float | None = None
    """Mean slots in a burst of bursty arrivals. (default: 4)"""
    correlation: float | None = None
    """Of the fading between neighbouring slots. (default: 0.9)"""
    speed: float | None = None
    """The users' speed in m/s, in place of --correlation."""
    carrier: float | None = None
    """In Hz, with --speed. (default: 3.5e9)"""
    slot_length: float | None = None
    """In seconds, with --speed. (default: 1e-3)"""
    episode_length: int | None = None
    """In slots. (default: 200)"""


@dataclass(frozen=True)
class World:
    """Everything that shapes the problems."""

    link: Link = field(default_factory=Link)
    cell: Cell = field(default_factory=Cell)
    reading: Reading = field(default_factory=Reading)
    traffic: OverTime = field(default_factory=OverTime)


def given(*groups: Any) -> dict[str, Any]:
    """The options that were set, as keyword arguments of `gym.make`."""
    options: dict[str, Any] = {}
    for group in groups:
        for name, value in ((f.name, getattr(group, f.name)) for f in fields(group)):
            if is_dataclass(value):
                options |= given(value)
            elif name in _LISTS and value is not None:
                values = parse_values(value)
                options[name] = values if len(values) != 1 or "choices" in name else values[0]
            elif value is not None and value is not False:
                options[name] = value
    return options


def parse_values(text: str) -> list[Any]:
    """Comma-separated whole numbers, other numbers and words."""
    return [_parse_value(word.strip()) for word in text.split(",")]


def _parse_value(word: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
