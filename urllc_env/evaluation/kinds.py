"""All that evaluation must know of the difference between a cell and a network."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from urllc_env.arrays import Ints
from urllc_env.evaluation.cell_packets import counted_part, unservable_packets
from urllc_env.evaluation.explain.details import Asked
from urllc_env.evaluation.explain.devices import in_milliseconds
from urllc_env.evaluation.explain.drop_counts import BATCHES
from urllc_env.evaluation.players import CellPlayer, NetworkPlayer, Player
from urllc_env.evaluation.sites import is_one_site, with_fixed_drops
from urllc_env.evaluation.tally import (
    LATENCY_STEPS,
    POWER_STEPS,
    Counts,
    PacketCounts,
    delay_quantile,
    due_packets,
)
from urllc_env.evaluation.traffic_result import COUNT, SPLITTING, NetworkResult, TrafficResult
from urllc_env.evaluation.warm_up import enough_slots, filling_slots, first_try
from urllc_env.instances.streams import held_out_part
from urllc_env.names import require_known
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import ALL_STATIONS, OWN_STATION
from urllc_env.physics.floor import require_network_memory
from urllc_env.physics.frame import NRFrame
from urllc_env.simulation.episodes import Episode, EpisodeSource

MissBound = Callable[[Episode, Ints], float]
"""The fewest misses possible in an episode, given the deadlines (K,)."""


class Kind(ABC):
    """A source of held-out episodes, and how they are played and counted."""

    source: EpisodeSource | NetworkSource
    player: ClassVar[type[Player]]
    has_bound: ClassVar[bool]
    """Whether a `MissBound` applies, and packets can be counted with no scheduler."""
    keeps_counted_slots: ClassVar[bool]
    """Whether they are the same after any warm-up. If not, all methods must share one warm-up."""

    @property
    def frame(self) -> NRFrame | None:
        """Only a network may have one."""
        return self.source.frame if isinstance(self.source, NetworkSource) else None

    def enough_warm_up(self) -> int:
        """The slots after which even the slowest queues have settled."""
        one_cell = slice(self.source.scenario.num_users)
        return enough_slots(self.source.arrivals.rates[one_cell], self.source.deadlines[one_cell])

    def first_warm_up(self) -> int:
        """The slots to begin with, before it is seen whether the queues still fill."""
        return first_try(self.enough_warm_up(), self.source.deadlines)

    def prepared(self, estimator: str, fixed_drops: int | None, rng: np.random.Generator) -> Self:
        """For these arguments of `evaluate_traffic`. `rng` is its stream of episodes."""
        require_known("estimator", estimator, (COUNT, SPLITTING))
        if estimator == SPLITTING:
            raise ValueError("the estimator splitting needs a network (--env network)")
        if fixed_drops is not None:
            raise ValueError("fixed_drops needs a network (--env network)")
        return self

    def settled(self, asked: Asked, estimator: str, has_target: bool) -> Asked:
        """What to collect beyond the mean. It refuses what cannot be."""
        for name, value in vars(asked).items():
            if value:
                raise ValueError(f"{name} needs a network (--env network)")
        return asked

    def labelled(self, result: TrafficResult, scheduler: Any) -> TrafficResult:
        """With what its `scheduler` states of itself."""
        return result

    @abstractmethod
    def episodes_at_once(self, warm_up: int) -> int:
        """How many are played side by side. It refuses a `warm_up` that memory cannot hold."""

    @abstractmethod
    def skip(self, rng: np.random.Generator, indices: range) -> None:
        """Move `rng` past the episodes `indices`."""

    @abstractmethod
    def count_packets(
        self, episodes: Sequence[Any], warm_up: int, due: Ints | None, bound: MissBound | None
    ) -> PacketCounts:
        """Of `episodes` drawn with `warm_up`. `due` (N, K) is what a player saw, if one played."""

    @abstractmethod
    def completed(self, result: TrafficResult, counts: Counts) -> TrafficResult:
        """A played method's `result`, with the figures that only this kind has."""


class CellKind(Kind):
    """One cell. Its episodes are drawn whole, and its warm-up backwards in time."""

    source: EpisodeSource
    player = CellPlayer
    has_bound = True
    keeps_counted_slots = True
    _MOST_AT_ONCE = 250
    _GAINS_AT_ONCE = 2**23  # 128 MiB for each copy of the channels
    _MOST_GAINS = 2**27  # 2 GiB for each copy of a single episode's

    def __init__(self, source: EpisodeSource, split: str | None) -> None:
        part = held_out_part(source.scenario, split)
        self.source = source if part is source.scenario else EpisodeSource(part, source.traffic)

    def episodes_at_once(self, warm_up: int) -> int:
        scenario = self.source.scenario
        gains_per_slot = scenario.num_users * scenario.num_antennas
        if warm_up * gains_per_slot > self._MOST_GAINS:
            raise ValueError(
                f"a warm_up of {warm_up:,} slots does not fit in memory; with these users and "
                f"antennas it can be at most {self._MOST_GAINS // gains_per_slot:,}"
            )
        gains = (warm_up + self.source.length + 1) * gains_per_slot
        return int(np.clip(self._GAINS_AT_ONCE // gains, 1, self._MOST_AT_ONCE))

    def skip(self, rng: np.random.Generator, indices: range) -> None:
        for index in indices:  # the stream cannot be skipped, only drawn
            self.source.draw(rng, index)

    def count_packets(
        self, episodes: Sequence[Any], warm_up: int, due: Ints | None, bound: MissBound | None
    ) -> PacketCounts:
        deadlines = self.source.deadlines
        counts = PacketCounts(*np.zeros((len(PacketCounts._fields), len(episodes))))
        for row, episode in enumerate(episodes):
            part = counted_part(episode, deadlines, warm_up)
            counts.due[row] = due_packets(part, deadlines).sum()
            counts.unservable[row] = unservable_packets(part, deadlines)
            counts.missed_by_bound[row] = bound(part, deadlines) if bound else np.nan
        return counts

    def completed(self, result: TrafficResult, counts: Counts) -> TrafficResult:
        return result


class NetworkKind(Kind):
    """Many cells. An episode's slots are drawn as they are played, from the warm-up's first on."""

    source: NetworkSource
    player = NetworkPlayer
    has_bound = False
    keeps_counted_slots = False
    _SLOTS_TO_HEAR = 8  # the stations must first have heard each other
    _MOST_AT_ONCE = 25
    _BYTES_AT_ONCE = 2**27  # 128 MiB

    def __init__(self, source: NetworkSource, split: str | None) -> None:
        self.source = source.held_out(split)

    def prepared(self, estimator: str, fixed_drops: int | None, rng: np.random.Generator) -> Self:
        require_known("estimator", estimator, (COUNT, SPLITTING))
        if fixed_drops is None:
            return self
        prepared = copy.copy(self)
        prepared.source = with_fixed_drops(self.source, fixed_drops, rng)
        return prepared

    def settled(self, asked: Asked, estimator: str, has_target: bool) -> Asked:
        source = self.source
        if asked.causes and "link" in source.own_stages:
            raise ValueError(
                "causes need the built-in link stage, since your own cannot be asked what it "
                "would have decoded; per_user and trace work without them"
            )
        if asked.trace and estimator == SPLITTING:
            raise ValueError(
                "trace needs the estimator count, since splitting's losses are the chances of "
                "copies, which cannot be replayed"
            )
        if not has_target or not is_one_site(source):
            return asked
        places = len(source.stored_drops or ()) * len(source.station_of)
        require_network_memory("the verdicts on these devices", 16 * BATCHES * places)
        return replace(asked, judges_devices=True)

    def enough_warm_up(self) -> int:
        source = self.source
        # A station's answer to the first reports is itself reported a delay later.
        for_reports = self._SLOTS_TO_HEAR + 2 * source.traffic.feedback_delay
        if "arrivals" not in source.own_stages and not np.isnan(source.timing.periods).any():
            return filling_slots(source.deadlines) + source.memory + for_reports
        by_station = (source.size[0], -1)
        cells = zip(
            source.arrivals.rates.reshape(by_station),
            source.deadlines.reshape(by_station),
            strict=True,
        )
        return max(enough_slots(*cell) for cell in cells) + for_reports

    def episodes_at_once(self, warm_up: int) -> int:
        return int(np.clip(self._BYTES_AT_ONCE // self.source.bytes_each, 1, self._MOST_AT_ONCE))

    def skip(self, rng: np.random.Generator, indices: range) -> None:
        self.source.skip(rng, len(indices))

    def count_packets(
        self, episodes: Sequence[Any], warm_up: int, due: Ints | None, bound: MissBound | None
    ) -> PacketCounts:
        assert due is not None
        unknown = np.full(len(episodes), np.nan)
        return PacketCounts(due.sum(axis=1).astype(np.float64), unknown, unknown)

    def completed(self, result: TrafficResult, counts: Counts) -> TrafficResult:
        return NetworkResult(
            **vars(result),
            transmissions_per_packet=counts.transmissions / result.packets,
            blocks_per_packet=counts.pieces / result.packets,
            blocks_used=counts.used_blocks / counts.station_blocks,
            power=counts.power_steps / counts.station_blocks / POWER_STEPS,
            delay_p50_ms=self._delay_in_ms(counts, 0.5),
            delay_p95_ms=self._delay_in_ms(counts, 0.95),
            delay_p99_ms=self._delay_in_ms(counts, 0.99),
        )

    def labelled(self, result: TrafficResult, scheduler: Any) -> TrafficResult:
        assert isinstance(result, NetworkResult)
        # A one-block scheduler is given one station's users at a time.
        knows = getattr(scheduler, "knows", None if hasattr(scheduler, "select") else OWN_STATION)
        if self.source.cluster_size is not None:
            knows = ALL_STATIONS
        return replace(result, knows=knows if isinstance(knows, str) else None)

    def _delay_in_ms(self, counts: Counts, share: float) -> float | None:
        frame, steps = self.source.frame, delay_quantile(counts.latencies, share)
        if frame is None or steps is None:
            return None
        return float(in_milliseconds(steps / LATENCY_STEPS, frame))


def kind_of(source: EpisodeSource | NetworkSource, split: str | None) -> Kind:
    """For the part of `source` that `split` holds out."""
    if isinstance(source, NetworkSource):
        return NetworkKind(source, split)
    return CellKind(source, split)
