"""Each device's own result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.evaluation.explain.counterfactuals import CAUSES
from urllc_env.evaluation.explain.drop_counts import DropCounts
from urllc_env.evaluation.loss_intervals import loss_limits, unseen_burst
from urllc_env.evaluation.verdicts import MEETS, MISSES, UNDECIDED, verdicts
from urllc_env.physics.frame import NRFrame

Texts = NDArray[np.str_]
_DELAY_PERCENTILES = (50, 95, 99)


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceResults:
    """One method's result for each of n devices, by drop and then in the order of the survey.

    Each array is (n,) unless it says otherwise. Under splitting, the counts are weighted.
    """

    drop: Ints
    """From 0. Where every episode has a new drop, it is the episode's number."""
    device: Texts
    """The survey's name, or else the device's number in its drop."""
    station: Texts
    """The name or number of its own station."""
    user: Ints
    """Its place among the U users of a `NetworkState`, an action or an `info`."""
    position: Floats
    """(n, 2) x and y in metres, and NaN where they are not known."""
    path_gain_db: Floats
    """From its own station."""
    episodes: Ints
    """Those played on its drop."""
    packets: Floats
    missed: Floats
    miss_rate: Floats
    """0 for a device with no packets."""
    low95: Floats
    """With `high95`, its 95 % interval. A single episode gives none, and so the limits 0 and 1."""
    high95: Floats
    target: float
    verdict: Texts
    """Whether its loss "meets" the `target`, "misses" it, or is "undecided"."""
    stations: dict[int, dict[str, tuple[float, float]]]
    """For each drop, each station's x and y by its name."""
    delays: Floats | None = None
    """(n, D) entry d holds the packets delivered after d + 1 slots. It needs `per_user`."""
    mean_latency_ms: Floats | None = None
    """In an NR frame, with the wait for the first slot and the processing. NaN with no delivery."""
    max_latency_ms: Floats | None = None
    causes: dict[str, Floats] | None = None
    """For each cause, its share of each device's lost packets. It needs `causes`."""

    def __len__(self) -> int:
        return len(self.device)

    @property
    def labels(self) -> list[str]:
        """Each device's name, after its drop if there are several."""
        names: list[str] = self.device.tolist()
        if len(self.stations) == 1:
            return names
        return [f"drop {drop}: {name}" for drop, name in zip(self.drop, names, strict=True)]

    @property
    def main_cause(self) -> Texts:
        """The cause of most of each device's losses, and "" where it has none."""
        if self.causes is None:
            return np.full(len(self), "")
        shares = np.column_stack(list(self.causes.values()))
        return np.where(shares.any(axis=1), np.array(list(self.causes))[shares.argmax(axis=1)], "")

    def delay_quantile(self, share: float) -> Floats:
        """The slots that `share` of each device's delivered packets keep to, or NaN with none."""
        if self.delays is None:
            raise ValueError("the devices' delays need per_user=True")
        so_far = np.cumsum(self.delays, axis=1)
        slots = 1 + (so_far < share * so_far[:, -1:]).sum(axis=1)
        return np.where(so_far[:, -1] > 0, slots, np.nan)

    def weakest(self, count: int) -> Ints:
        """The places of the `count` devices with the highest loss. Ties go to the weaker link."""
        return np.lexsort((self.path_gain_db, -self.miss_rate))[:count]

    def by_verdict(self) -> dict[str, list[str]]:
        """The `labels` under each verdict."""
        names: dict[str, list[str]] = {MEETS: [], MISSES: [], UNDECIDED: []}
        for label, verdict in zip(self.labels, self.verdict.tolist(), strict=True):
            names[verdict].append(label)
        return names

    def columns(self) -> dict[str, NDArray[Any]]:
        """A flat table, as `pandas.DataFrame` takes it."""
        first = ("drop", "device", "station", "packets", "miss_rate", "low95", "high95")
        columns = {name: getattr(self, name) for name in (*first, "missed", "verdict")}
        columns["target"] = np.full(len(self), self.target)
        columns["x"], columns["y"] = self.position.T
        columns |= {name: getattr(self, name) for name in ("path_gain_db", "user", "episodes")}
        if self.delays is not None:
            for percent in _DELAY_PERCENTILES:
                columns[f"delay_p{percent}"] = self.delay_quantile(percent / 100)
        if self.mean_latency_ms is not None:
            columns["mean_latency_ms"] = self.mean_latency_ms
            columns["max_latency_ms"] = self.max_latency_ms
        if self.causes is not None:
            columns |= {"cause": self.main_cause, **self.causes}
        return columns

    def records(self, places: Ints) -> list[dict[str, Any]]:
        """The `columns` of these devices, as JSON takes them. What is not known is None."""
        columns = {name: column[places].tolist() for name, column in self.columns().items()}
        return [
            dict(zip(columns, map(_finite_or_none, values), strict=True))
            for values in zip(*columns.values(), strict=True)
        ]


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not np.isfinite(value) else value


@dataclass(frozen=True, kw_only=True)
class Look:
    """How the devices' counts are judged."""

    target: float
    level: float
    """The confidence of the verdicts."""
    is_weighted: bool = False
    """The losses are splitting's, and can be trusted. A device's unseen loss is then taken to
    weigh no more than the most that any device lost in one start."""
    share_played: float = 1.0
    """Of the packets. It is less where splitting screened its starts."""


def device_results(
    by_drop: Mapping[int, DropCounts], look: Look, frame: NRFrame | None
) -> DeviceResults:
    """From one scheduler's counts, under each drop's number."""
    numbers = sorted(by_drop)
    drops = [by_drop[number] for number in numbers]
    rosters = [drop.roster for drop in drops]
    sizes = [len(roster.users) for roster in rosters]

    def joined(holders: list[Any], name: str) -> NDArray[Any]:
        return np.concatenate([getattr(holder, name) for holder in holders])

    largest = max(drop.largest_loss for drop in drops) if look.is_weighted else np.inf
    judged = [_judged(drop, look, largest) for drop in drops]
    missed, packets, low, high, verdict = map(np.concatenate, zip(*judged, strict=True))
    positions = joined(rosters, "positions")
    with np.errstate(divide="ignore"):
        path_gain_db = 10 * np.log10(joined(rosters, "own_gains"))
    optional: dict[str, Any] = {}
    if (delays := joined(drops, "delays")).size:
        optional["delays"] = delays
        if frame is not None:
            delivered = np.where(delays.any(axis=1), delays.sum(axis=1), np.nan)
            mean = joined(drops, "total_latency") / delivered
            longest = np.where(np.isnan(mean), np.nan, joined(drops, "longest_latency"))
            optional["mean_latency_ms"] = in_milliseconds(mean, frame)
            optional["max_latency_ms"] = in_milliseconds(longest, frame)
    if (causes := joined(drops, "causes")).size:
        optional["causes"] = dict(zip(CAUSES, shares_of(causes).T, strict=True))
    return DeviceResults(
        drop=np.repeat(numbers, sizes),
        device=np.array([name for roster in rosters for name in roster.names]),
        station=np.concatenate([np.array(own.station_names)[own.stations] for own in rosters]),
        user=joined(rosters, "users"),
        position=np.column_stack([positions.real, positions.imag]),
        path_gain_db=path_gain_db,
        episodes=np.repeat([drop.episodes for drop in drops], sizes),
        packets=packets,
        missed=missed,
        miss_rate=missed / np.where(packets > 0, packets, 1),
        low95=low,
        high95=high,
        target=look.target,
        verdict=verdict,
        stations={
            number: _by_name(roster.station_names, roster.station_positions)
            for number, roster in zip(numbers, rosters, strict=True)
        },
        **optional,
    )


def in_milliseconds(slots: Any, frame: NRFrame) -> Any:
    """A latency in `slots`, with the processing time added."""
    return 1e3 * (slots * frame.slot_length + frame.processing_time)


def shares_of(counts: Floats) -> Floats:
    """Over the last axis, and 0 where that holds nothing."""
    total = counts.sum(axis=-1, keepdims=True)
    return np.asarray(counts / np.where(total > 0, total, 1))


def _by_name(names: tuple[str, ...], positions: Complexes) -> dict[str, tuple[float, float]]:
    places = zip(names, positions.tolist(), strict=True)
    return {name: (place.real, place.imag) for name, place in places}


def _judged(drop: DropCounts, look: Look, largest_unseen: float) -> tuple[NDArray[Any], ...]:
    """(n,) each: the packets lost and due, the 95 % limits, and the verdicts."""
    missed, due = np.stack([drop.batches[number] for number in sorted(drop.batches)], axis=-1)
    totals = missed.sum(axis=1), due.sum(axis=1)
    if len(drop.batches) == 1:
        return *totals, np.zeros(len(due)), np.ones(len(due)), np.full(len(due), UNDECIDED)
    batches = np.count_nonzero(due, axis=1)
    unseen = unseen_burst(due.sum(axis=1) / np.maximum(batches, 1)) / look.share_played
    unseen = np.minimum(unseen, largest_unseen)
    shown = loss_limits(missed, due, unseen=unseen)
    strict = loss_limits(missed, due, level=look.level, unseen=unseen)
    found = verdicts(strict.low, strict.high, batches, look.target)
    return *totals, np.nan_to_num(shown.low, nan=0), np.nan_to_num(shown.high, nan=1), found
