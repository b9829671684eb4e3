"""A factory floor with many stations: where all stand, and the mean gains between them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Floats, Ints, as_positive

_HEIGHT_DIFFERENCE = 8.0 - 1.5
_SHADOWING_DB = 4.0
MAX_NETWORK_BYTES = 2 << 30
_BYTES_PER_GAIN = 64


class NetworkDrop(NamedTuple):
    """One placement of U = S·K users. Users s·K to (s + 1)·K − 1 belong to station s."""

    path_gains: Floats
    """(U, S) mean power gain per antenna, linear, without the transmit power."""
    positions: Complexes | None = None
    """(U,) x + iy in metres. Pictures use it, with the next."""
    station_positions: Complexes | None = None
    """(S,)."""
    channels: Complexes | None = None
    """(T, B, U, S, Nt) to replay, in place of Rayleigh fading around the path gains."""
    devices: Ints | None = None
    """(U,) each user's number in its file. Those of −1 only fill up a station, with no packets."""
    track: NDArray[np.complex64] | None = None
    """(P, B, U, S, Nt) a hall's fading, of mean gain 1, at the places of a `Track`."""


@dataclass(frozen=True)
class Floor:
    """Stations on a square grid, each in the middle of its own square. Lengths in metres.

    The path loss is that of 3GPP TR 38.901's InF-DH without line of sight, from stations at 8 m to
    devices at 1.5 m, with independent shadowing on each link.
    """

    spacing: float
    carrier: float

    def __post_init__(self) -> None:
        as_positive("station_spacing", self.spacing)

    def __call__(
        self, rng: np.random.Generator, num_stations: int, num_users: int, num_blocks: int,
        num_antennas: int, /,
    ) -> NetworkDrop:  # fmt: skip
        """Devices are uniform, and each joins its strongest station, until each has `num_users`."""
        stations, count = self.spacing * grid_places(num_stations), 2 * num_stations * num_users
        gains, positions = np.empty((0, num_stations)), np.empty(0, np.complex128)
        while np.bincount(gains.argmax(axis=1), minlength=num_stations).min() < num_users:
            offsets = self.spacing * (rng.random((count, 2)) - 0.5) @ [1, 1j]
            places = stations[rng.integers(num_stations, size=count)] + offsets
            distances = np.hypot(np.abs(places[:, None] - stations), _HEIGHT_DIFFERENCE)
            losses = path_loss_db(distances, self.carrier) + rng.normal(
                0, _SHADOWING_DB, distances.shape
            )
            gains = np.concatenate([gains, 10 ** (-losses / 10)])
            positions = np.append(positions, places)
        homes = gains.argmax(axis=1)
        users = np.concatenate(
            [np.flatnonzero(homes == s)[:num_users] for s in range(num_stations)]
        )
        return NetworkDrop(gains[users], positions[users], stations)


def path_loss_db(distances: Floats, carrier: float) -> Floats:
    """From metres and Hz."""
    return 33.63 + 21.9 * np.log10(distances) + 20 * math.log10(carrier / 1e9)


def grid_places(count: int) -> Complexes:
    """(count,) the middles of unit squares, in full rows if those are not too long."""
    rows = max(r for r in range(1, math.isqrt(count) + 1) if count % r == 0)
    columns = count // rows if count <= 3 * rows**2 else math.ceil(math.sqrt(1.5 * count))
    row, column = np.divmod(np.arange(count), columns)
    return np.asarray(column + 0.5 + 1j * (row + 0.5), np.complex128)


def network_bytes(num_stations: int, num_users: int, num_blocks: int, num_antennas: int) -> int:
    """For one episode: a gain from each antenna of each station to each user, in each block."""
    return _BYTES_PER_GAIN * num_stations**2 * num_users * num_blocks * num_antennas


def require_network_memory(what: str, needed: float) -> None:
    if needed > MAX_NETWORK_BYTES:
        raise ValueError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory; the limit is "
            f"{MAX_NETWORK_BYTES >> 30} GiB"
        )
