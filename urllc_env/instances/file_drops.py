"""A network's drops from the user's own file: channels, a site survey, or `urllc draw`'s."""

import hashlib
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Self

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.files import read_channels
from urllc_env.files.axis_words import parse_axes
from urllc_env.files.drawn import read_drawn, read_per_user
from urllc_env.files.survey import (
    SURVEY_KEYWORDS,
    is_survey,
    log_account,
    read_survey,
    refuse_survey_keywords,
)
from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.instances.splits import SampleGrid
from urllc_env.instances.stored import SPLIT_RULE
from urllc_env.names import counted
from urllc_env.physics.floor import NetworkDrop, network_bytes, require_network_memory
from urllc_env.physics.sinr import gains_of

_LOG = logging.getLogger("urllc_env")
_PLAUSIBLE_SNR_DB = (0.0, 100.0)
_PADDING = {
    "positions": complex(np.nan, np.nan),
    "bits": np.nan,
    "periods": np.nan,
    "latencies": np.nan,
}
"""What an empty place holds, in each array with one value per user."""


@dataclass(frozen=True, eq=False)
class FileDrops(KeptDrops):
    """`drops` have their users in the file's order, and `homes` (N, users) says whose they are."""

    drops: list[NetworkDrop]
    homes: Ints
    grid: SampleGrid
    origin: str | None
    shape: tuple[int, int] | None
    """B and Nt, where the file fixes them."""
    split: str | None = None
    keeps_order: bool = False
    """Its users are grouped by station as drawn, so a setting may have a value for each."""

    @property
    def has_own_fading(self) -> bool:  # type: ignore[override]
        return self.drops[0].channels is not None or self.drops[0].track is not None

    @property
    def is_one_site(self) -> bool:
        return self.grid.is_few

    @property
    def num_devices(self) -> int:
        """The real devices of a drop, without the places that fill up a station."""
        return int(self.homes.shape[1])

    @property
    def counts(self) -> Ints:
        """(N, S) each station's users."""
        stations = self.drops[0].path_gains.shape[1]
        return np.array([np.bincount(homes, minlength=stations) for homes in self.homes])

    @property
    def sizes(self) -> dict[str, int]:
        """The scenario's fields that the file fixes."""
        fixed = dict(zip(("num_blocks", "num_antennas"), self.shape or (), strict=False))
        return {"num_stations": self.counts.shape[1], "num_users": int(self.counts.max()), **fixed}

    @property
    def _part(self) -> range:
        return self.grid.samples("all" if self.is_one_site else self.split or "all")

    def __len__(self) -> int:
        return len(self._part)

    def in_split(self, split: str) -> Self:
        return replace(self, split=split)

    def with_stations(self, kept: Sequence[int]) -> "FileDrops":
        """A survey without its other stations. Each device joins the strongest that is left."""
        (drop,) = self.drops
        names = drop.station_names and tuple(drop.station_names[station] for station in kept)
        gains = np.ascontiguousarray(drop.path_gains[:, list(kept)])
        drop = drop._replace(path_gains=gains, station_names=names)
        return replace(self, drops=[drop], homes=_strongest(gains)[None])

    def drop(self, index: int, *size: int) -> NetworkDrop:
        """With each station's users together, and filled up to K by users who hear nothing."""
        drop, homes, (stations, users) = (
            self.drops[self._part[index]],
            self.homes[self._part[index]],
            size[:2],
        )
        devices = np.full((stations, users), -1)
        for station, row in enumerate(devices):
            row[: np.count_nonzero(homes == station)] = np.flatnonzero(homes == station)
        if np.array_equal(order := devices.ravel(), np.arange(len(homes))):
            return drop._replace(devices=order)
        return _reordered(drop, order)

    def describe(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for drop in self.drops:
            # Names and a survey's positions change no result, so runs resume without them.
            positions = drop.positions if self.keeps_order else None
            arrays = (drop.path_gains, positions, drop.station_positions, drop.channels, drop.track)
            for array in (array for array in arrays if array is not None):
                digest.update(np.ascontiguousarray(array).data)
            for name in ("bits", "periods", "latencies"):
                if (values := getattr(drop, name)) is not None:
                    digest.update(name.encode() + np.nan_to_num(values).tobytes())
        return {
            "origin": self.origin,
            "split": self.split or "all",
            "drops": len(self),
            "sha256": digest.hexdigest(),
            "split_rule": SPLIT_RULE,
        }

    def report(self, snr_db: float, has_error: bool) -> None:
        """Say what was read, because a misread file gives plausible numbers."""
        best = np.concatenate([drop.path_gains.max(axis=1) for drop in self.drops])
        median, counts = snr_db + 10 * np.log10(np.median(best[best > 0])), self.counts
        channels = self.drops[0].channels
        sizes = {"drop": len(self.drops), "station": counts.shape[1], "user": self.homes.shape[1]}
        sizes |= dict(zip(("block", "antenna"), self.shape or (), strict=False))
        sizes |= {} if channels is None else {"slot": len(channels)}
        remarks = {
            "a drop's one slot lasts the whole episode": channels is not None
            and len(channels) == 1,
            "the channels count as estimates, with the scenario's error around them": (
                channels is not None and has_error
            ),
            f"fading is Rayleigh around the path gains, and snr_db ({snr_db:g}), the blocks, the "
            "antennas and the estimation error are the scenario's": not self.has_own_fading,
            "too few drops to split, so training and test share them, and intervals hold for "
            "them alone": self.is_one_site,
        }
        _LOG.warning(
            "read %s: %s; %d to %d users a station; median SNR %.1f dB per antenna%s",
            self.origin or "the array",
            ", ".join(counted(n, noun) for noun, n in sizes.items()),
            counts.min(),
            counts.max(),
            median,
            "".join(f"; {r}" for r in remarks if remarks[r]),
        )
        if unreached := int(np.count_nonzero(best == 0)):
            warnings.warn(
                f"no station reaches {counted(unreached, 'user')}, whose packets are all missed",
                stacklevel=4,
            )
        if not _PLAUSIBLE_SNR_DB[0] < median < _PLAUSIBLE_SNR_DB[1]:
            warnings.warn(
                f"at snr_db {snr_db:g}, the median user's SNR is {median:.0f} dB. Give --snr-db "
                "for normalised gains, or --power-dbm with --noise-dbm for raw ones",
                stacklevel=4,
            )


def _reordered(drop: NetworkDrop, order: Ints) -> NetworkDrop:
    """With user `order[u]` in place u, and an empty place where that is −1."""
    is_there = order >= 0
    moved: dict[str, Any] = {
        name: np.where(is_there, values[order], padding)
        for name, padding in _PADDING.items()
        if (values := getattr(drop, name)) is not None
    }
    for name in ("channels", "track"):
        if (fading := getattr(drop, name)) is not None:
            moved[name] = fading[:, :, order] * is_there[:, None, None]
    if (names := drop.device_names) is not None:
        moved["device_names"] = tuple(names[user] if user >= 0 else "" for user in order)
    gains = drop.path_gains[order] * is_there[:, None]
    return drop._replace(path_gains=gains, devices=order, **moved)


def read_drops(source: Any, **reading: Any) -> FileDrops:
    """`reading` goes to `read_survey` or to `read_channels`."""
    origin = str(source) if isinstance(source, str | PathLike) else None
    stated = {name for name, value in reading.items() if value is not None and value is not False}
    drawn = read_drawn(source)
    if drawn is not None and "num_stations" in drawn.scenario and stated <= {"limit"}:
        return _as_drawn(source, "hall" in drawn.scenario, reading.get("limit"))
    chosen = {name: reading.get(name) for name in ("var", "axes")}
    if drawn is None and "layout" not in stated and is_survey(source, **chosen):
        if idle := stated - {*chosen, *SURVEY_KEYWORDS}:
            raise ValueError(
                f"{origin or 'the array'} is a site survey, on which {min(idle)} has no effect"
            )
        return _as_surveyed(source, origin, {name: reading[name] for name in stated})
    reading = refuse_survey_keywords(reading, f"{origin or 'the array'} is read as channels")
    grids = []

    def whole(lengths: tuple[int, ...]) -> range:
        grids.append(SampleGrid(lengths, SPLIT_RULE))
        return range(grids[0].total)

    read = read_channels(source, part=whole, is_network=True, **reading)
    if len(read) < grids[0].total:
        grids = [SampleGrid((len(read),), SPLIT_RULE)]
        warnings.warn("a network's splits are of the drops that limit keeps", stacklevel=4)
    count, slots, blocks, cells, users, stations, antennas = read.shape
    roles = parse_axes(reading["axes"]) if reading.get("axes") else ()
    if "cell" in roles and cells != stations:
        raise ValueError(f"there are {cells} cells but {stations} stations; check --axes")
    if count > 1 and "drop" not in roles and "slot" not in roles:
        _LOG.warning("each sample is read as a drop of its own; if they are times, name them slot")
    each: Complexes = read.reshape(count, slots, blocks, cells * users, stations, antennas)
    drops = [NetworkDrop(gains_of(h).mean(axis=(0, 1)) / antennas, channels=h) for h in each]
    homes = np.arange(cells).repeat(users) if "cell" in roles else None
    return _joined(drops, homes, grids[0], origin, (blocks, antennas))


def _as_surveyed(source: Any, origin: str | None, reading: dict[str, Any]) -> FileDrops:
    survey = read_survey(source, **reading)
    log_account(survey, origin or "the array")
    drop = NetworkDrop(
        survey.gains,
        survey.positions,
        device_names=survey.device_names,
        station_names=survey.station_names,
        bits=survey.bits,
        periods=survey.periods,
        latencies=survey.latencies,
    )
    return _joined([drop], None, SampleGrid((1,), SPLIT_RULE), origin, None)


def _joined(
    drops: list[NetworkDrop],
    homes: Ints | None,
    grid: SampleGrid,
    origin: str | None,
    shape: tuple[int, int] | None,
) -> FileDrops:
    if not any(drop.path_gains.any() for drop in drops):
        raise ValueError(f"all gains of {origin or 'the array'} are 0")
    if homes is None:
        _LOG.warning("each user joins the station from which its mean gain is strongest")
    each = [_strongest(drop.path_gains) if homes is None else homes for drop in drops]
    kept = FileDrops(drops, np.array(each), grid, origin, shape)
    stations, users, *_ = kept.sizes.values()
    needed = network_bytes(stations, users, *shape or (1, 1))
    require_network_memory(
        f"{stations:,} stations of up to {users:,} users; check the axes. They", needed
    )
    return kept


def _strongest(gains: Floats) -> Ints:
    """(users,) their stations. Those whom none reaches go where they add least to the size."""
    homes, is_reached = gains.argmax(axis=1), gains.any(axis=1)
    counts = np.bincount(homes[is_reached], minlength=gains.shape[1])
    for user in np.flatnonzero(~is_reached):
        homes[user] = counts.argmin()
        counts[homes[user]] += 1
    return np.asarray(homes)


def _as_drawn(path: Any, is_hall: bool, limit: int | None) -> FileDrops:
    """A floor's file gives only its path gains: its fading follows from each episode's seed."""
    channels = read_channels(path, limit=limit, is_network=True)[:, :, :, 0]
    parts = read_per_user(path, NetworkDrop._fields[:3])
    count, _, blocks, users, stations, antennas = channels.shape
    shapes = [array[:count].shape for array in parts.values()]
    if shapes != [(count, users, stations), (count, users), (count, stations)]:
        raise ValueError(f"{path} is damaged: its arrays do not fit its channels")
    drops = [NetworkDrop(*(array[n] for array in parts.values())) for n in range(count)]
    for n, drop in enumerate(drops if is_hall else ()):
        track = channels[n] / np.sqrt(drop.path_gains)[..., None]
        drops[n] = drop._replace(track=track.astype(np.complex64))
    homes = np.tile(np.arange(stations).repeat(users // stations), (count, 1))
    shape = (blocks, antennas) if is_hall else None
    grid = SampleGrid((count,), SPLIT_RULE)
    return FileDrops(drops, homes, grid, str(path), shape, keeps_order=True)
