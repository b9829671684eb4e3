"""A scenario's settings, in groups. Each is declared once, here.

Keywords, TOML keys and flags all have these flat names, and the docstrings are the flags' help.
`Traffic` is one more group.
"""

import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from urllc_env.arrays import Complexes, Floats, as_floats, as_positive, per_user
from urllc_env.physics.channels import jakes_correlation
from urllc_env.physics.estimation import error_variances, known_share, mean_gains
from urllc_env.physics.floor import Places
from urllc_env.physics.packets import packet_table
from urllc_env.physics.rate import min_sinr

PerUser = float | tuple[float, ...]
ERROR_FIELDS = {"csi_error_db", "error_variance", "pilot_snr_db", "estimate_age"}
"""Any one of them makes the channels estimates."""
_MOST_DECIBELS = 400  # products of such powers still fit a double


def names_in(group: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(group))


@dataclass(frozen=True, kw_only=True)
class Site:
    """Site: where the users are, and how their channels arise."""

    num_users: int = 8
    """Candidate users, K. With stored channels, so many are drawn from their users each time.
    Beside a number of devices, it is the most that a station takes: twice the mean unless given."""
    cell_radius: float = 30.0
    """In metres."""
    min_distance: float = 0.0
    """No user is nearer, in metres."""
    placement: str = "area"
    """Users are uniform in area, or in distance."""
    reference_distance: float = 30.0
    """d0 of the path loss, in metres."""
    path_loss_exponent: float = 3.0
    """How fast the gain falls with distance."""
    block_correlation: float = 0.9
    """Of the fading between neighbouring blocks of a band."""
    hall: str | None = None
    """A 3GPP factory hall in place of the cell: SL, DL, SH or DH, for sparse or dense clutter and
    a low or high base station. factory has DH."""
    channel_model: Any = None
    """Your own `ChannelModel` in place of the cell, or on a network one of `NetworkDrop`."""
    num_stations: int | None = None
    """Stations, S. With it, the scenario is a network, and each station has K users."""
    station_spacing: float = 20.0
    """On a network: metres from each station to the next."""
    floor_size: tuple[float, float] | None = None
    """On a network: the floor's length and width in metres, in place of a spacing."""
    station_positions: Places | None = None
    """On a network: each station's x and y in metres, from the floor's corner."""
    num_devices: int | None = None
    """On a network: the devices in all. Each joins its strongest station, so stations differ."""
    device_positions: Places | None = None
    """On a network: each device's x and y in metres, in place of random ones."""
    num_drops: int = 20
    """On a network in a hall: how many drops training, validation and test each keep."""
    cooperation: str = "none"
    """On a network: none; beams, where each station's beams avoid its neighbours' users; or joint,
    where several stations send each beam together."""
    cluster_size: int | None = None
    """Under joint transmission: each user is served by so many of its strongest stations. By
    default by all."""
    phase_error_deg: float = 0.0
    """Under joint transmission: the standard deviation of each station's phase, in degrees. It is
    drawn anew with each pilot, and the estimates do not show it."""


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Radio: the base station's antennas, power and spectrum."""

    num_antennas: int = 4
    """Antennas at the base station, Nt."""
    snr_db: float = 10.0
    """Power budget over noise power in dB, applied to the gains as they are."""
    num_blocks: int | None = None
    """Resource blocks, B. With it, the scenario poses bands."""


@dataclass(frozen=True, kw_only=True)
class Frame:
    """5G NR frame: a network's radio and timing in physical units.

    They set the blocks, the blocklength, the SNR and the traffic's timing. Once one is given,
    the others default to those of the scenario nr-factory.
    """

    bandwidth: float | None = None
    """Of the carrier in Hz, such as 10e6."""
    subcarrier_spacing: float | None = None
    """15e3, 30e3 or 60e3 Hz."""
    slot_symbols: int | None = None
    """OFDM symbols in a scheduling slot: 2, 4, 7 or 14."""
    block_prbs: int | None = None
    """Physical resource blocks of 12 subcarriers in each block that is scheduled."""
    overhead: float | None = None
    """The share of the resource elements that pilots and control take."""
    total_power_dbm: float | None = None
    """A station's power over the whole band."""
    noise_figure_db: float | None = None
    """Of the devices."""
    latency: float | None = None
    """Seconds within which a packet must be decoded, such as 1e-3."""
    period: float | None = None
    """Seconds between a device's packets. Each device has its own phase."""
    pilot_interval: float | None = None
    """Seconds from one channel estimate to the next, rounded to slots."""


@dataclass(frozen=True, kw_only=True)
class Packets:
    """Packets: their size, reliability and code."""

    bits: PerUser = 256
    """Packet size D: one value, or one per user."""
    blocklength: PerUser = 128
    """Complex channel uses per packet, n, likewise."""
    error_prob: PerUser = 1e-6
    """Decoding error probability, above 0 and up to 0.5, likewise."""
    bits_choices: tuple[float, ...] = ()
    """Each drop draws every user's packet size from these."""
    error_prob_choices: tuple[float, ...] = ()
    """Each drop draws every user's error probability from these."""
    dispersion: str = "awgn"
    """awgn, as in the letter, or iid, for Gaussian codebooks under interference."""
    coding_gap_db: PerUser = 0.0
    """What a real code loses against the normal approximation: one value, or one per user."""

    def packet_tables(self, num_users: int) -> tuple[Floats, Floats, Floats]:
        """SINR targets and rates (combinations of choices, K), and packets with an axis more."""

        def options(name: str, choices: tuple[float, ...] = ()) -> Floats:
            if choices:
                return as_floats(f"{name}_choices", choices)[:, None].repeat(num_users, axis=1)
            return per_user(name, as_floats(name, getattr(self, name)), num_users)[None]

        bits, blocklength = options("bits", self.bits_choices)[:, None], options("blocklength")
        error_prob, gap = options("error_prob", self.error_prob_choices), options("coding_gap_db")
        targets = min_sinr(
            bits, blocklength, error_prob, dispersion=self.dispersion, coding_gap_db=gap
        )
        rates = np.broadcast_to(bits / blocklength, targets.shape)
        packets = packet_table(bits, blocklength, error_prob, self.dispersion, gap)
        shape = (-1, num_users)
        return targets.reshape(shape), rates.reshape(shape), packets.reshape(*shape, 5)


@dataclass(frozen=True, kw_only=True)
class Motion:
    """How fast the channels change. A scenario and its traffic share these."""

    speed: float | None = None
    """The users' speed in m/s. Over time, as with --env traffic, it stands in for --correlation."""
    carrier: float = 3.5e9
    """In Hz, with a speed, in a hall or on a network."""

    def __post_init__(self) -> None:
        as_positive("carrier", self.carrier)
        if self.speed is not None and not 0 <= as_floats("speed", self.speed) < speed_of_light:
            raise ValueError(f"speed must be at least 0 m/s and below light's, got {self.speed}")


@dataclass(frozen=True, kw_only=True)
class CSI(Motion):
    """Channel state information (CSI): how well the base station knows the channels.

    The estimation error has a level, and causes that add to it: pilot noise and age. Without
    any, the channels are known.
    """

    csi_error_db: PerUser | None = None
    """The error's power over the estimate's, such as -20: one value, or one per user."""
    error_variance: PerUser | None = None
    """Or its variance per antenna, in the units of the gains, likewise."""
    pilot_snr_db: float | None = None
    """The pilots' SNR before path loss."""
    estimate_age: float | None = None
    """Seconds from measuring a channel to using it. Goes with a speed."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimate_age is not None:
            if self.speed is None:
                raise ValueError("estimate_age needs a speed")
            if not 0 <= as_floats("estimate_age", self.estimate_age) < np.inf:
                raise ValueError(
                    f"estimate_age must be at least 0 s and finite, got {self.estimate_age}"
                )
        if self.pilot_snr_db is not None:
            require_decibels("pilot_snr_db", self.pilot_snr_db)

    @property
    def correlation(self) -> float:
        """ρ = J₀(2π·f_D·τ) between the channel when it was measured and when it is used."""
        if self.speed is None or not self.estimate_age:
            return 1.0
        return jakes_correlation(self.speed, self.carrier, self.estimate_age)

    def share(self, path_gains: Floats) -> Floats:
        """Of each path gain, what the estimate holds after pilot noise and age."""
        return known_share(path_gains, self.pilot_snr_db, self.correlation)

    def estimates(
        self, channels: Complexes, path_gains: Floats | None
    ) -> tuple[Complexes, Floats | None]:
        """The estimates (..., K, Nt) and their σ² (..., K). `path_gains` broadcasts to the latter.

        Under a level alone, the drawn channels are the estimates. Causes scale them down to the
        share of the path gain that an estimate holds, and the error gets the rest. A level adds
        to that. It refers to the estimate as it was measured, so it does not fade with age.
        """
        if self.pilot_snr_db is None and self.correlation == 1:
            return channels, error_variances(channels, self.csi_error_db, self.error_variance)
        if path_gains is None:
            warnings.warn(
                "these channels come without path gains, so each user's own mean gain per antenna "
                "stands for its path gain in the estimation error",
                stacklevel=1,
            )
            path_gains = mean_gains(channels)
        gains = np.broadcast_to(path_gains, channels.shape[:-1])
        share = self.share(gains)
        variances = gains * (1 - share)
        if self.csi_error_db is not None or self.error_variance is not None:
            measured = channels * np.sqrt(known_share(gains, self.pilot_snr_db, 1.0))[..., None]
            level = error_variances(measured, self.csi_error_db, self.error_variance)
            if level is not None:
                variances += level
        return channels * np.sqrt(share)[..., None], variances


def require_decibels(name: str, value: float) -> None:
    if not abs(as_floats(name, value)) <= _MOST_DECIBELS:
        raise ValueError(
            f"{name} must lie between -{_MOST_DECIBELS} and {_MOST_DECIBELS}, got {value}"
        )
