"""What was counted in some episodes, in forms that can be added up in any process."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.evaluation.explain.details import Details
from urllc_env.evaluation.judge import CallLog
from urllc_env.evaluation.warm_up import Backlogs
from urllc_env.simulation.episodes import Episode

Columns = TypeVar("Columns", bound=tuple[Any, ...])
POWER_STEPS = 1e6
"""Power is summed in whole millionths, so that no sum depends on how the episodes are grouped."""
LATENCY_STEPS = 64
"""A latency is rounded down to these parts of a slot, so that none seems past its deadline."""


class Scores(NamedTuple):
    """One scheduler's, (N,) each for N episodes. Users with no packet due take no part."""

    missed: Floats
    """The packets that missed their deadline."""
    double_missed: Floats
    """Those that did so right after their user's packet before them."""
    worst_user_miss_rate: Floats
    jain: Floats
    """Jain's index (Σx)² / (n·Σx²) of the n users' delivered shares x."""
    users_meeting_target: Floats
    users_with_packets: Floats

    @classmethod
    def of(cls, missed: Ints, due: Ints, double_missed: Ints, user_target: float) -> "Scores":
        """From each user's packets (N, K) that were `missed`, `due` and `double_missed`."""
        has_packets = due > 0
        users = has_packets.sum(axis=1)
        miss_rates = missed / np.maximum(due, 1)
        shares = np.where(has_packets, 1 - miss_rates, 0.0)
        spread = users * (shares**2).sum(axis=1)
        # Shares that are all 0 are equal.
        jain = np.divide(shares.sum(axis=1) ** 2, spread, out=np.ones(len(due)), where=spread > 0)
        meeting = (has_packets & (miss_rates <= user_target)).sum(axis=1)
        return cls(
            missed=missed.sum(axis=1).astype(np.float64),
            double_missed=double_missed.sum(axis=1).astype(np.float64),
            worst_user_miss_rate=miss_rates.max(axis=1),
            jain=jain,
            users_meeting_target=meeting.astype(np.float64),
            users_with_packets=users.astype(np.float64),
        )


class PacketCounts(NamedTuple):
    """The same for every scheduler, (N,) each for N episodes. NaN where it is not known."""

    due: Floats
    unservable: Floats
    """Those whose user does not fit even alone before their deadline."""
    missed_by_bound: Floats


@dataclass
class Counts:
    """What was sent in the counted slots. Only a network has stations, blocks and pieces."""

    transmissions: int = 0
    """Packets sent, once for each slot in which they were."""
    retries: int = 0
    """Transmissions of packets that had been sent before."""
    delays: Counter[int] = field(default_factory=Counter)
    """The packets delivered with each delay in slots."""
    latencies: Counter[int] = field(default_factory=Counter)
    """In an NR frame, the same with the wait for the first slot, in `LATENCY_STEPS`."""
    packets_played: int = 0
    """Under splitting: those due in the starts that were played to their end."""
    station_blocks: int = 0
    """Blocks on offer, over all stations and slots."""
    used_blocks: int = 0
    """Those in which the station sent."""
    pieces: int = 0
    """Packets sent, once for each block in which they were."""
    power_steps: int = 0
    """The power spent, where one block's budget is `POWER_STEPS`."""

    def add(self, other: "Counts") -> None:
        for name in (each.name for each in fields(self)):
            setattr(self, name, getattr(self, name) + getattr(other, name))


@dataclass
class Record:
    """One scheduler's totals over some episodes."""

    calls: CallLog = field(default_factory=CallLog)
    seconds: float = 0.0
    timed_slots: int = 0
    """The slots that `seconds` covers. A first decision is left out, as it may compile."""
    counts: Counts = field(default_factory=Counts)

    def add(self, other: "Record") -> None:
        self.calls.add(other.calls)
        self.counts.add(other.counts)
        self.seconds += other.seconds
        self.timed_slots += other.timed_slots


class Played(NamedTuple):
    """One scheduler's part of a `Tally`."""

    scores: Scores
    backlogs: Backlogs
    record: Record
    details: Details | None = None

    @classmethod
    def join(cls, parts: Sequence["Played"]) -> "Played":
        record = Record()
        for part in parts:
            record.add(part.record)
        scores = concatenated([part.scores for part in parts])
        backlogs = concatenated([part.backlogs for part in parts])
        details = [part.details for part in parts if part.details is not None]
        return cls(scores, backlogs, record, Details.join(details) if details else None)


class Tally(NamedTuple):
    """The consecutive episodes `indices`, as each named scheduler played them."""

    indices: range
    packets: PacketCounts
    played: dict[str, Played]

    @classmethod
    def join(cls, tallies: Iterable["Tally"]) -> "Tally":
        """Those of consecutive episodes, in any order."""
        parts = sorted(tallies, key=lambda tally: tally.indices.start)
        indices = range(parts[0].indices.start, parts[-1].indices.stop)
        played = {
            name: Played.join([part.played[name] for part in parts]) for name in parts[0].played
        }
        return cls(indices, concatenated([part.packets for part in parts]), played)


def concatenated(parts: Sequence[Columns]) -> Columns:
    """Named tuples of arrays that have a row for each episode, joined field by field."""
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def due_packets(episode: Episode, deadlines: Ints) -> Bools:
    """(T, K) the arrivals whose last slot lies inside the episode."""
    length = len(episode.arrivals) - 1
    return episode.arrivals[:-1] & (np.arange(length)[:, None] + deadlines <= length)


def delay_quantile(delays: Counter[int], share: float) -> int | None:
    """The least delay that `share` of the delivered packets keep to. None if there are none."""
    if not delays.total():
        return None
    so_far = np.cumsum([delays[delay] for delay in range(max(delays) + 1)])
    return int(np.searchsorted(so_far, share * so_far[-1]))
