"""Groups of options that several commands share. One left at None keeps the scenario's value."""

from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Annotated

import tyro

from urllc_cli.environments.table import ENVIRONMENTS
from urllc_cli.values import File, Values, given, parse_values

__all__ = ["Cell", "Link", "Reading", "World", "given", "parse_values"]


@dataclass(frozen=True)
class Reading:
    """Reading a channel file.

    urllc inspect FILE suggests these.
    """

    var: str | None = None
    """The variable, in MATLAB's spelling: H, data.train.H, H{2}, or H_re,H_im."""
    axes: Annotated[str | None, tyro.conf.arg(metavar="AXIS,...")] = None
    """For each axis: sample, block, user, antenna, complex, or an index to pick."""
    layout: str | None = None
    """The tool that wrote the file, in place of --axes, such as deepmimo, sionna or quadriga."""
    block_size: int | None = None
    """Make a block of each so many subcarriers. The middle one stands for it."""
    conjugate: bool = False
    """The file follows y = h^H x, not y = Hx."""
    limit: int | None = None
    """Read only this many samples."""


@dataclass(frozen=True)
class Knowledge:
    """Estimation error.

    Give its level or its causes. Without either, the channels are known.
    """

    csi_error_db: Values = None
    """The error's power over the estimate's, as in --csi-error-db=-20: one, or one per user."""
    error_variance: Values = None
    """Or its variance per antenna, in the units of the gains, likewise."""
    pilot_snr_db: float | None = None
    """The pilots' SNR before path loss."""
    estimate_age: float | None = None
    """Seconds from measuring a channel to using it. Goes with --speed."""
    speed: float | None = None
    """The users' speed in m/s. With --env traffic it also stands in for --correlation."""
    carrier: float | None = None
    """In Hz, with --speed or in a hall. (default: 3.5e9)"""


@dataclass(frozen=True)
class Link:
    """Scenario, power and packets.

    The defaults shown are hotspot's. Other scenarios have their own.
    """

    scenario: str | None = None
    """paper, hotspot, mixed, dense, ultra-dense, band, wide, factory, or a TOML file.
    (default: hotspot)"""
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
    """A table of packets and estimation errors, with one row per user."""
    dispersion: str | None = None
    """awgn, as in the letter, or iid, for Gaussian codebooks under interference. (default: awgn)"""
    coding_gap_db: Values = None
    """What a real code loses: one value, or one per user. (default: 0)"""
    knowledge: Knowledge = field(default_factory=Knowledge)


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
    hall: str | None = None
    """A 3GPP factory hall in place of the cell: SL, DL, SH or DH, for sparse or dense clutter and
    a low or high base station. factory has DH."""


if TYPE_CHECKING:
    OwnOptions = object
else:
    OwnOptions = make_dataclass(
        "OwnOptions",
        [
            (name, env.options, field(default_factory=env.options))
            for name, env in ENVIRONMENTS.items()
            if env.options
        ],
        namespace={"__module__": __name__},
        frozen=True,
    )


@dataclass(frozen=True)
class World:
    """Everything that shapes the problems."""

    link: Link = field(default_factory=Link)
    cell: Cell = field(default_factory=Cell)
    reading: Reading = field(default_factory=Reading)
    own: OwnOptions = field(default_factory=OwnOptions)
    """Each environment's own group."""
