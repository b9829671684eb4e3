"""Watching a scheduler's episodes for what was asked. It only reads, and draws no random number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.evaluation.explain import counterfactuals
from urllc_env.evaluation.explain.counterfactuals import CAUSES, PAST, Records
from urllc_env.evaluation.explain.details import Asked, Details
from urllc_env.evaluation.explain.drop_counts import BATCHES, DropCounts, Roster, added
from urllc_env.evaluation.explain.histograms import Deliveries, count_deliveries, count_pieces
from urllc_env.evaluation.explain.links import links_of
from urllc_env.evaluation.explain.tracer import Tracer, failed_tries
from urllc_env.evaluation.tally import LATENCY_STEPS
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.network.source import NetworkEpisode, NetworkSource
from urllc_env.physics.problem import require_packets

_MOST_DEVICE_ROWS, _MOST_DELAY_BINS = 1_000_000, 20_000_000
"""Of one scheduler, over all drops. A long run on ever new drops keeps only the first."""


class Pasts(NamedTuple):
    """What the undelivered packets of n episodes, or of n copies, would have gathered."""

    records: Records

    def copy_rows(self, rows: Ints) -> "Pasts":
        return Pasts(self.records[rows])


class Rows(NamedTuple):
    """The n rows of a `Network`."""

    starts: Ints
    """(n,) each one's place among the collector's episodes."""
    weights: Floats
    pasts: Pasts


class Collector:
    """For one scheduler.

    Args:
        asked: What to collect.
        source: It drew the `episodes`.
        indices: Their numbers in the run.
        warm_up: The slots before the counted ones.
        knows_luck: The episodes are counted. If not, they are split, and losses are chances.
    """

    def __init__(
        self,
        asked: Asked,
        source: NetworkSource,
        episodes: Sequence[NetworkEpisode],
        indices: range,
        warm_up: int,
        *,
        knows_luck: bool,
    ) -> None:
        self._asked = asked
        self._source = source
        self._episodes = episodes
        self._indices = indices
        self._warm_up = warm_up
        self._knows_luck = knows_luck
        self._finds_causes = asked.causes or (asked.trace > 0 and "link" not in source.own_stages)
        self._longest_deadline = int(source.deadlines.max())
        self._started = 0
        size = (len(episodes), len(source.station_of))
        self._causes = np.zeros((*size, len(CAUSES)))
        delays = self._longest_deadline if asked.per_user else 0
        steps = 1 if source.frame is None else LATENCY_STEPS
        self._deliveries = Deliveries.none(*size, delays, steps)
        self._tracer = Tracer(asked.trace, source.size[2]) if asked.trace else None

    @property
    def watches_slots(self) -> bool:
        """If not, the devices' losses are all that is asked for, and `note` need not be called."""
        return self._asked.per_user or self._finds_causes or self._tracer is not None

    def next_rows(self, network: Network) -> Rows:
        """For a `network` that has just started the next of the episodes."""
        count = network.shape[0]
        records = np.zeros(network.processes.shape if self._finds_causes else (count, 0, 0), PAST)
        records["arrival"] = np.nan
        self._started += count
        return Rows(np.arange(self._started - count, self._started), np.ones(count), Pasts(records))

    def play_slot(self, network: Network, action: Floats, rows: Rows) -> NetworkReport:
        """`Network.play_slot` of counted episodes, under watch."""
        # A joint processor predicts all interference from its estimates, and needs no report.
        is_reported = self._source.cluster_size is None
        reported = network.knowledge.interference * is_reported if self._tracer else None
        report = network.play_slot(action)
        if self.watches_slots:
            self.note(network, report, rows, report.missed.astype(np.float64), reported)
        return report

    def note(
        self,
        network: Network,
        report: NetworkReport,
        rows: Rows,
        lost: Floats,
        reported: Floats | None = None,
    ) -> None:
        """Take in every slot, before the next opens.

        Args:
            lost: (n, U) each user's chance of having lost a packet in it.
            reported: For a trace, the interference that the stations knew of as it began.
        """
        slot = int(network.slot[0]) - 1
        is_counted = slot >= self._warm_up
        if is_counted and self._asked.per_user:
            fates = report.packets
            count_deliveries(
                self._deliveries,
                rows.starts,
                rows.weights,
                fates.served,
                fates.delay,
                fates.latency,
            )
            count_pieces(self._deliveries.sinr, rows.weights, report.sinr, report.power)
        # Packets that wait in earlier slots fall due within the warm-up.
        if slot > self._warm_up - self._longest_deadline and (self._finds_causes or self._tracer):
            self._follow(network, report, rows, lost, reported)
            if is_counted and lost.any():
                self._note_lost(network, rows, lost, slot)

    def details(self, missed: Floats | Ints, due: Floats | Ints) -> Details:
        """`missed` and `due` (E, U) are each user's packets in each episode."""
        asked, source = self._asked, self._source
        keeps_devices = asked.per_user or asked.judges_devices
        rosters = [Roster.of(own.drop) for own in self._episodes if keeps_devices or self._tracer]
        rounds, drops = _rounds_and_drops(source, self._indices)
        by_drop = [
            {drops[row]: self._counts(row, roster, rounds[row], np.array([missed[row], due[row]]))}
            for row, roster in enumerate(rosters)
            if asked.judges_devices or (asked.per_user and drops[row] < most_drops_kept(source))
        ]
        return Details(
            asked,
            added(*by_drop),
            self._causes.sum(axis=(0, 1)),
            self._deliveries.latencies,
            self._deliveries.sinr,
            self._tracer.trace(self._indices, drops, rosters) if self._tracer else None,
        )

    def _follow(
        self,
        network: Network,
        report: NetworkReport,
        rows: Rows,
        lost: Floats,
        reported: Floats | None,
    ) -> None:
        slot, budget = int(network.slot[0]) - 1, network.problems.power
        if not network.queues.packets.any() and not lost.any():
            return
        links = links_of(network, report)
        if self._finds_causes:
            pasts, packets = rows.pasts.records, require_packets(network.problems.packets)
            counterfactuals.follow_waiting(
                pasts, network.processes, slot, lost, links, packets, budget
            )
            counterfactuals.follow_tries(pasts, report.tries, report.served, lost, links, packets)
        if self._tracer:
            assert reported is not None
            place = (rows.starts, slot, self._longest_deadline)
            shares = report.power / budget
            tries = failed_tries(report.tries, report.served, *place, links, shares, reported)
            self._tracer.note_tries(tries, rows.starts, slot)

    def _note_lost(self, network: Network, rows: Rows, lost: Floats, slot: int) -> None:
        if self._finds_causes:
            packets = require_packets(network.problems.packets)
            copies, users, chances = counterfactuals.causes_of_lost(
                rows.pasts.records, network.processes, slot, lost, packets, self._knows_luck
            )
            weights = rows.weights[copies] * lost[copies, users]
            np.add.at(self._causes, (rows.starts[copies], users), weights[:, None] * chances)
            causes = chances.argmax(axis=1)
        else:
            copies, users = np.nonzero(lost)
            causes = np.full(len(users), -1)
        if self._tracer:
            arrivals = network.processes["arrival"][copies, users, slot % self._longest_deadline]
            self._tracer.note_lost(rows.starts[copies], users, slot, arrivals, causes)

    def _counts(self, row: int, roster: Roster, round_number: int, packets: Floats) -> DropCounts:
        """Of one episode, whose `packets` (2, U) were lost and due."""
        users, deliveries = roster.users, self._deliveries
        return DropCounts(
            roster,
            episodes=1,
            batches={round_number % BATCHES: packets[:, users].astype(np.float64)},
            largest_loss=float(packets[0].max()),
            delays=deliveries.delays[row, users],
            total_latency=deliveries.total_latency[row, users],
            longest_latency=deliveries.longest_latency[row, users],
            causes=self._causes[row, users, : len(CAUSES) if self._asked.causes else 0],
        )


def most_drops_kept(source: NetworkSource) -> int:
    """The devices of later drops get no result of their own."""
    devices = source.scenario.total_devices
    rows = min(_MOST_DEVICE_ROWS, _MOST_DELAY_BINS // int(source.deadlines.max()))
    return max(rows // devices, 1)


def _rounds_and_drops(source: NetworkSource, indices: range) -> tuple[list[int], list[int]]:
    """For each episode, how often its drop was played before, and that drop's number."""
    if source.stored_drops is None:
        return [0] * len(indices), list(indices)
    rounds, drops = np.divmod(np.array(indices), len(source.stored_drops))
    return rounds.tolist(), drops.tolist()
