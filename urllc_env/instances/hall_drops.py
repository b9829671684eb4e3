"""A hall's drops, each drawn by Sionna once and then kept in the user's cache folder."""

import hashlib
import itertools
import logging
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from urllc_env.arrays import Complexes
from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.names import require_known
from urllc_env.physics.factory_hall import FactoryHall
from urllc_env.physics.floor import NetworkDrop, first_of_each, join_strongest, seated
from urllc_env.physics.hall_network import Placement, draw_track, place, station_places
from urllc_env.physics.track import PLACES
from urllc_env.storage import atomic_file

_STREAMS = {"train": 0, "validation": 1, "test": 2}
_VERSION = 2
"""Rises whenever the same names would give other drops."""
# Devices come in tiers of so many a station, so that a fuller hall only adds to an emptier one.
_TIER = 5
_CANDIDATES_PER_TIER = 3
_SAMPLED_LINKS = 1500
_Key = tuple[int, ...]
"""The stream, the drop, the number of stations, one of these kinds of part, and which part."""
_PLACEMENTS, _TIER_TRACKS, _DEVICE_TRACKS = range(3)
_LOG = logging.getLogger("urllc_env.hall")


@dataclass(frozen=True)
class HallDrops(KeptDrops):
    """`count` drops in each split. Each device joins its strongest station.

    There are `num_devices` in all, or else as many as give each station K.
    """

    hall: FactoryHall
    count: int
    split: str | None = None
    num_devices: int | None = None
    has_own_fading = True

    def __len__(self) -> int:
        return self.count

    def in_split(self, split: str) -> Self:
        require_known("split of a hall", split, _STREAMS)
        return replace(self, split=split)

    def describe(self) -> dict[str, Any]:
        return {}

    def drop(self, index: int, *size: int) -> NetworkDrop:
        stations, users, _, antennas = size
        name = (_STREAMS[self.split or "train"], index, stations)
        places = station_places(self.hall.kind, stations)
        if self.num_devices is None:
            return self._with_full_stations(name, places, users, antennas)
        return self._with_unequal_stations(name, places, self.num_devices, users, antennas)

    def sample_track(self, num_stations: int) -> NDArray[np.complex64]:
        """(P, links) the fading of many links along their tracks, to measure this hall by."""
        places = station_places(self.hall.kind, num_stations)
        hall = replace(self.hall, num_blocks=1)

        def draw(rng: np.random.Generator) -> tuple[Any, ...]:
            devices = place(hall, rng, places, max(100, _SAMPLED_LINKS // num_stations))
            return (draw_track(hall, rng, places, devices, 1).reshape(PLACES, -1),)

        track: NDArray[np.complex64] = self._kept((len(_STREAMS), num_stations), draw)[0]
        return track

    def _with_full_stations(
        self, name: _Key, places: Complexes, users: int, antennas: int
    ) -> NetworkDrop:
        stations = len(places)
        in_whole_tiers = _TIER * -(-users // _TIER)
        for devices in self._ever_more_devices(name, places):
            homes = devices.path_gains.argmax(axis=1)
            if np.bincount(homes, minlength=stations).min() >= in_whole_tiers:
                break
        members = first_of_each(homes, stations, in_whole_tiers)
        tiers = []
        for first in range(0, users, _TIER):
            tier = devices.of(members[:, first : first + _TIER].ravel())
            track = self._track((*name, _TIER_TRACKS, first), places, tier, antennas)
            tiers.append(track.reshape(*track.shape[:2], stations, _TIER, stations, antennas))
        track = np.concatenate(tiers, axis=3)[:, :, :, :users]
        own = devices.of(members[:, :users].ravel())
        track = track.reshape(*track.shape[:2], -1, stations, antennas)
        return NetworkDrop(own.path_gains, own.positions, places, track=track)

    def _with_unequal_stations(
        self, name: _Key, places: Complexes, count: int, users: int, antennas: int
    ) -> NetworkDrop:
        devices = next(
            d for d in self._ever_more_devices(name, places) if len(d.positions) >= count
        )
        step, parts = _TIER * len(places), []
        for first in range(0, count, step):
            some = devices.of(slice(first, first + step))
            parts.append(self._track((*name, _DEVICE_TRACKS, first), places, some, antennas))
        seats = join_strongest(devices.path_gains[:count], users)
        track = np.concatenate(parts, axis=2).take(seats, axis=2)
        track[:, :, seats < 0] = 0
        return seated(devices.path_gains, devices.positions, places, seats)._replace(track=track)

    def _ever_more_devices(self, name: _Key, places: Complexes) -> Iterator[Placement]:
        """A drop's devices, with one more batch each time."""
        size = _TIER * _CANDIDATES_PER_TIER * len(places)
        devices: Placement | None = None
        for batch in itertools.count():
            draw = partial(place, self.hall, stations=places, count=size, earlier=devices)
            more = Placement(*self._kept((*name, _PLACEMENTS, batch), draw))
            devices = more if devices is None else devices.followed_by(more)
            yield devices

    def _track(
        self, key: _Key, places: Complexes, devices: Placement, antennas: int
    ) -> NDArray[np.complex64]:
        (track,) = self._kept(
            (*key, antennas, self.hall.num_blocks or 1),
            lambda rng: (draw_track(self.hall, rng, places, devices, antennas),),
        )
        return np.asarray(track)

    def _kept(self, key: _Key, draw: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        """What `draw` makes from the seed `key`. A file that is gone or damaged is drawn again."""
        hall = self.hall
        words = (_VERSION, _sionna_version(), hall.kind, hall.carrier, hall.block_width, key)
        path = _folder(os.environ.get("URLLC_CACHE"))
        path /= f"{hashlib.sha256(repr(words).encode()).hexdigest()[:24]}.npz"
        with FileLock(path.with_suffix(".lock")):
            with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as file:
                return tuple(file.values())
            _say_once(path.parent)
            arrays = draw(np.random.default_rng(np.random.SeedSequence(0, spawn_key=key)))
            with atomic_file(path) as out:
                np.savez(out, *arrays)
        return arrays


@cache
def _sionna_version() -> str:
    for package in ("sionna-no-rt", "sionna"):
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(package)
    raise ValueError("a factory hall needs Sionna: pip install 'urllc-env[sionna]'")


@cache
def _folder(given: str | None) -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "urllc-env")
    folder = Path(given or usual, "halls").absolute()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    _LOG.warning("cannot write in %s; set URLLC_CACHE to keep a hall's drops", folder)
    return Path(tempfile.mkdtemp(prefix="urllc-halls-"))


@cache
def _say_once(folder: Path) -> None:
    _LOG.warning("drawing the hall: some seconds a drop, once; drops are kept in %s", folder)
