"""A hall's drops, each drawn by Sionna once and then kept in the user's cache folder."""

import hashlib
import logging
import os
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock

from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.names import require_known
from urllc_env.physics.factory_hall import FactoryHall
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.hall_network import Placement, draw_track, place, station_places
from urllc_env.storage import atomic_file

_STREAMS = {"train": 0, "validation": 1, "test": 2}
_VERSION = 1
"""Rises whenever the same names would give other drops."""
# Devices come in tiers of so many a station, so that a fuller hall only adds to an emptier one.
_TIER, _CANDIDATES_PER_TIER = 5, 3
_LOG = logging.getLogger("urllc_env.hall")


@dataclass(frozen=True)
class HallDrops(KeptDrops):
    """`count` drops in each split. Each device joins its strongest station, until each has K."""

    hall: FactoryHall
    count: int
    split: str | None = None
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
        devices, members = self._devices(name, places, _TIER * -(-users // _TIER))
        tracks = []
        for first in range(0, users, _TIER):
            tier = Placement(*(part[members[:, first : first + _TIER].ravel()] for part in devices))
            (track,) = self._kept(
                (*name, 1, first, antennas, self.hall.num_blocks or 1),
                lambda rng, tier=tier: (draw_track(self.hall, rng, places, tier, antennas),),
            )
            tracks.append(track.reshape(*track.shape[:2], stations, _TIER, stations, antennas))
        track = np.concatenate(tracks, axis=3)[:, :, :, :users]
        own = members[:, :users].ravel()
        return NetworkDrop(
            devices.path_gains[own], devices.positions[own], places,
            track=track.reshape(*track.shape[:2], -1, stations, antennas),
        )  # fmt: skip

    def _devices(self, name: tuple[int, ...], places: Any, users: int) -> tuple[Placement, Any]:
        """Enough devices for each station to have `users`, and (S, users) which those are."""
        batches: list[tuple[Any, ...]] = []
        count = _TIER * _CANDIDATES_PER_TIER * len(places)
        while True:
            key = (*name, 0, len(batches))
            batches.append(self._kept(key, lambda rng: place(self.hall, rng, places, count)))
            devices = Placement(*map(np.concatenate, zip(*batches, strict=True)))
            homes = devices.path_gains.argmax(axis=1)
            if np.bincount(homes, minlength=len(places)).min() >= users:
                each = [np.flatnonzero(homes == s)[:users] for s in range(len(places))]
                return devices, np.array(each)

    def _kept(self, key: tuple[int, ...], draw: Callable[..., tuple[Any, ...]]) -> tuple[Any, ...]:
        """What `draw` makes from the seed `key`. A file that is gone or damaged is drawn again."""
        words = (_VERSION, _sionna_version(), self.hall.kind, self.hall.carrier, key)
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
