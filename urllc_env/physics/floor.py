"""A factory floor with many stations: where all stand, and the mean gains between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Floats, Ints, as_positive

_HEIGHT_DIFFERENCE = 8.0 - 1.5
_SHADOWING_DB = 4.0
MAX_METRES = 1e7
"""Of any length or coordinate. Map coordinates fit, and no path gain underflows."""
_CARRIERS = (1e8, 1e12)  # Hz; a wide margin around the standard's 0.5 to 100 GHz
_MOST_BATCHES = 200  # of twice the devices needed; a grid of stations takes one or two
_DEVICES_FOR_MEDIAN = 101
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
    device_names: tuple[str, ...] | None = None
    """U names from a survey, with "" for an empty place."""
    station_names: tuple[str, ...] | None = None
    """S names from a survey."""
    bits: Floats | None = None
    """(U,) each device's own packet size. Here and below, NaN leaves the scenario's value."""
    periods: Floats | None = None
    """(U,) seconds between each device's packets, in an NR frame."""
    latencies: Floats | None = None
    """(U,) seconds within which each device's packets must arrive, in an NR frame."""


NetworkModel = Callable[[np.random.Generator, int, int, int, int], NetworkDrop | Floats]
"""Draws a drop, or only its path gains, from `rng`, S, K, B and Nt."""
Places = tuple[tuple[float, float], ...]
"""(x, y) in metres."""


@dataclass(frozen=True)
class Floor:
    """Stations and devices on a flat floor whose corner is the origin. Lengths in metres.

    The path loss is that of 3GPP TR 38.901's InF-DH without line of sight, from stations at 8 m to
    devices at 1.5 m, with independent shadowing on each link.

    Attributes:
        spacing: Without a `size`, each station stands in the middle of a square of this side.
        carrier: In Hz.
        size: Length and width. Stations stand in rows of cells that are as square as can be.
        stations: Their own places.
        devices: Their own places, in place of uniform ones.
        num_devices: In all. Without it, devices are drawn until each station has K.
    """

    spacing: float
    carrier: float
    size: tuple[float, float] | None = None
    stations: Places | None = None
    devices: Places | None = None
    num_devices: int | None = None

    def __post_init__(self) -> None:
        if as_positive("station_spacing", self.spacing) > MAX_METRES:
            raise ValueError(
                f"station_spacing must be at most {MAX_METRES:g} m, got {self.spacing:g}"
            )
        if not _CARRIERS[0] <= self.carrier <= _CARRIERS[1]:
            raise ValueError(
                "the floor's path loss needs a carrier from {:g} to {:g} Hz, got {:g}".format(
                    *_CARRIERS, self.carrier
                )
            )
        if self.size is None:
            if self.stations is not None and self.devices is None:
                raise ValueError("station_positions needs a floor_size, or device_positions")
            return
        length, width = self.size
        for kind, places in (("station", self.stations), ("device", self.devices)):
            for x, y in places or ():
                if not (0 <= x <= length and 0 <= y <= width):
                    raise ValueError(
                        f"{kind}_positions has [{x:g}, {y:g}], outside the floor_size of "
                        f"{length:g} by {width:g} m, whose corner is [0, 0]"
                    )

    def __call__(
        self,
        rng: np.random.Generator,
        num_stations: int,
        num_users: int,
        num_blocks: int,
        num_antennas: int,
        /,
    ) -> NetworkDrop:
        """Each device joins its strongest station. A station has `num_users` places."""
        stations = self.station_places(num_stations)
        if self.num_devices is None:
            return self._with_full_stations(rng, stations, num_users)
        if self.devices is None:
            positions = self._scatter(rng, stations, self.num_devices)
        else:
            positions = as_complex(self.devices)
        gains = self._path_gains(rng, positions, stations)
        return seated(gains, positions, stations, join_strongest(gains, num_users))

    def station_places(self, count: int) -> Complexes:
        """(count,) x + iy."""
        if self.stations is not None:
            return as_complex(self.stations)
        if self.size is None:
            return self.spacing * grid_places(count)
        return places_in_rows(*self.size, count) + complex(*self.size) / 2

    def median_loss_db(self, num_stations: int) -> float:
        """The path loss of a typical device to its nearest station."""
        stations = self.station_places(num_stations)
        if self.devices is None:
            positions = self._scatter(np.random.default_rng(0), stations, _DEVICES_FOR_MEDIAN)
        else:
            positions = as_complex(self.devices)
        nearest = _distances(positions, stations).min(axis=1)
        return float(np.median(path_loss_db(nearest, self.carrier)))

    def _with_full_stations(
        self, rng: np.random.Generator, stations: Complexes, num_users: int
    ) -> NetworkDrop:
        num_stations = len(stations)
        gains = np.empty((0, num_stations))
        positions = np.empty(0, np.complex128)
        for _ in range(_MOST_BATCHES):
            batch = self._scatter(rng, stations, 2 * num_stations * num_users)
            gains = np.concatenate([gains, self._path_gains(rng, batch, stations)])
            positions = np.append(positions, batch)
            homes = gains.argmax(axis=1)
            if np.bincount(homes, minlength=num_stations).min() >= num_users:
                users = first_of_each(homes, num_stations, num_users).ravel()
                return NetworkDrop(gains[users], positions[users], stations)
        raise ValueError(
            "a station is the strongest for hardly any place on this floor, so it cannot get "
            f"{num_users} users; give num_devices, or other station_positions"
        )

    def _scatter(self, rng: np.random.Generator, stations: Complexes, count: int) -> Complexes:
        """(count,) uniform over the floor."""
        if self.size is not None:
            return np.asarray(rng.random((count, 2)) * self.size @ [1, 1j])
        offsets = self.spacing * (rng.random((count, 2)) - 0.5) @ [1, 1j]
        return np.asarray(stations[rng.integers(len(stations), size=count)] + offsets)

    def _path_gains(
        self, rng: np.random.Generator, positions: Complexes, stations: Complexes
    ) -> Floats:
        distances = _distances(positions, stations)
        shadowing_db = rng.normal(0, _SHADOWING_DB, distances.shape)
        return 10 ** (-(path_loss_db(distances, self.carrier) + shadowing_db) / 10)


def _distances(positions: Complexes, stations: Complexes) -> Floats:
    """(n, S) between the antennas."""
    return np.asarray(np.hypot(np.abs(positions[:, None] - stations), _HEIGHT_DIFFERENCE))


def as_complex(places: Places) -> Complexes:
    return np.array([complex(x, y) for x, y in places])


def first_of_each(homes: Ints, num_stations: int, num_users: int) -> Ints:
    """(S, K) the first devices whose station in `homes` (n,) is each of them."""
    return np.array([np.flatnonzero(homes == s)[:num_users] for s in range(num_stations)])


def join_strongest(gains: Floats, num_users: int) -> Ints:
    """(S·K,) the device in each place, or −1, from the path gains (n, S).

    Devices join in their order. One whose strongest station is full joins the next strongest.
    """
    num_stations = gains.shape[1]
    places = np.full((num_stations, num_users), -1)
    taken = [0] * num_stations
    for device, ranking in enumerate(np.argsort(-gains, axis=1, kind="stable").tolist()):
        station = next(station for station in ranking if taken[station] < num_users)
        places[station, taken[station]] = device
        taken[station] += 1
    return places.ravel()


def seated(gains: Floats, positions: Complexes, stations: Complexes, devices: Ints) -> NetworkDrop:
    """The drop with `devices` (U,) in its places. An empty one has no gain and no position."""
    is_there = devices >= 0
    return NetworkDrop(
        gains[devices] * is_there[:, None],
        np.where(is_there, positions[devices], complex(np.nan, np.nan)),
        stations,
        devices=devices,
    )


def places_in_rows(length: float, width: float, count: int) -> Complexes:
    """(count,) from a rectangle's middle, in rows of cells that are as square as can be."""
    rows = min(count, max(1, round(np.sqrt(count * width / length))))
    sizes = [len(part) for part in np.array_split(np.arange(count), rows)]
    places = [
        length * ((column + 0.5) / size - 0.5) + 1j * width * ((row + 0.5) / rows - 0.5)
        for row, size in enumerate(sizes)
        for column in range(size)
    ]
    return np.array(places)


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
