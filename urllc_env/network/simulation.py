"""The network's slot. Environments, evaluation and training all drive this."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from urllc_env.arrays import Bools, Complexes, Floats, Ints, as_bounded, as_mask
from urllc_env.feasibility.checkers import Check
from urllc_env.network.mac import harq
from urllc_env.network.mac.draws import DecodingLuck
from urllc_env.network.mac.harq import NO_PACKET, Settled, Tries
from urllc_env.network.mac.knowledge import Report, StationKnowledge
from urllc_env.network.phy.channels import Channels, own_links
from urllc_env.network.phy.clusters import serving_stations
from urllc_env.network.phy.estimates import Estimates
from urllc_env.network.rows import with_rows
from urllc_env.network.source import NetworkEpisode, NetworkSource
from urllc_env.network.stages.choice import choose_stages
from urllc_env.network.stages.precoder import Known
from urllc_env.network.stages.slot import Shape, Slot
from urllc_env.network.state import NetworkState, closeness_of
from urllc_env.physics.floor import NetworkDrop, require_network_memory
from urllc_env.physics.problem import ProblemBatch, require_packets
from urllc_env.simulation.queues import Queues

_BY_EPISODE = (
    "processes",
    "lost_last",
    "serving",
    "_qos",
    "_has_device",
    "_closeness",
    "_phases",
    "_deadlines",
    "_station_of",
    "_periods",
)


class NetworkReport(NamedTuple):
    """What truly happened in a slot of N episodes. The stations may learn of it later."""

    served: Bools  # (N, U)
    missed: Ints  # (N, U)
    delay: Ints  # (N, U) in slots, 0 for users not served
    arrived: Bools  # (N, U) for the next slot
    sinr: Floats  # (N, B, U) true, and before the coding gap
    beamformers: Complexes  # (N, B, Nt, U), or (N, B, S·Nt, U) under joint transmission
    power: Floats  # (N, B, U) of each beam, in units of the noise power
    interference: Floats  # (N, B, U) from other stations, likewise
    packets: Settled
    tries: Tries


class Network:
    """N episodes side by side. A slot opens, a scheduler reads `state`, and `send` plays it.

    Args:
        source: The setting, with any stages of the user's own.
        count: N.
        check: Designs the beams for masks.
        warm_up: The slots before those of `source.length`.
    """

    problems: ProblemBatch
    """The current slot, as each user's own station knows it."""
    true_channels: Channels
    """Of the current slot. Only the simulator may read them."""
    estimates: Estimates
    """What the stations know of them."""
    _shared_state: NetworkState | None = None

    def __init__(self, source: NetworkSource, count: int, check: Check, warm_up: int = 0) -> None:
        require_network_memory(f"{count:,} such networks at once", count * source.bytes_each)
        stations, users_per_station, blocks, antennas = source.size
        users = stations * users_per_station
        longest_deadline = int(source.deadlines.max())
        self.source = source
        self.length = warm_up + source.length
        self.shape = (count, blocks, users)
        """Of an action."""
        self._slot = Slot(Shape(count, blocks, users, stations, antennas))
        self.stages = choose_stages(source, self._slot.shape, check, warm_up)
        self.queues = Queues(count, source.deadlines)
        """The packets that are truly undelivered, and the true counts."""
        self.processes = np.zeros((count, users, longest_deadline), harq.PROCESS)
        self.knowledge = StationKnowledge(self.shape, longest_deadline, source.memory)
        self.lost_last = np.zeros((count, users), np.bool_)
        """(N, U) whether each user's last packet was lost."""
        self.serving = np.zeros((count, users, stations), np.bool_)
        """(N, U, S) each user's own station, or its cluster under joint transmission."""
        self._luck = DecodingLuck(count, users)
        self._has_device = np.ones((count, users), np.bool_)
        self._closeness = np.zeros((count, stations, stations))
        self._deadlines = np.tile(source.deadlines, (count, 1))
        self._station_of = np.tile(source.station_of, (count, 1))
        self._periods = np.tile(source.periods, (count, 1))
        self._phases = np.full((count, users), np.inf)

    @property
    def slot(self) -> Ints:
        """(N,) each episode's present slot, counted from the start of its warm-up."""
        return self._slot.numbers

    @property
    def drops(self) -> list[NetworkDrop]:
        return self._slot.drops

    @property
    def path_gains(self) -> Floats:
        """(N, U, S) linear."""
        return self._slot.path_gains

    def start(self, episodes: Sequence[NetworkEpisode], rows: Ints | None = None) -> Bools:
        """Start `episodes` in `rows`, or everywhere. Returns the first arrivals (N, U)."""
        qos = ProblemBatch.join([episode.packets for episode in episodes])
        self._qos: ProblemBatch = qos if rows is None else self._qos.with_rows(rows, qos)
        rows = np.arange(self.shape[0]) if rows is None else rows
        for row, (drop, _, seed) in zip(rows.tolist(), episodes, strict=True):
            self._slot.start(row, drop, seed)
            self._luck.start(row, seed)
            self.serving[row] = serving_stations(drop.path_gains, self.source.cluster_size)
            self._closeness[row] = closeness_of(drop)
            self._has_device[row] = True if drop.devices is None else drop.devices >= 0
        self._qos.path_gains = own_links(self._slot.path_gains, user_axis=1)
        self.queues.clear(rows)
        self.processes["is_open"][rows] = False
        self.lost_last[rows] = False
        self._phases[rows] = np.inf
        self.knowledge.start(rows)
        return self._open(rows, starting=rows.tolist())

    def state(self) -> NetworkState:
        """What the stations know now. Its arrays are the caller's own."""
        arrays = {name: array.copy() for name, array in self._known_arrays().items()}
        return self._as_state(self.problems[np.arange(self.shape[0])], arrays)

    def shared_state(self) -> NetworkState:
        """As `state`, with the network's own arrays. Change none, and keep none past the slot."""
        if self._shared_state is None:
            arrays = self._known_arrays()
            if not self.source.has_late_feedback:
                del arrays["awaiting"]  # it is all False, and the state is quicker without it
            self._shared_state = self._as_state(self.problems, arrays)
        return self._shared_state

    def send(self, action: NDArray[Any]) -> NetworkReport:
        """`play_slot`, and then `open_slot`."""
        report = self.play_slot(action)
        report.arrived[:] = self.open_slot()
        return report

    def open_slot(self) -> Bools:
        """Begin the next slot in all episodes. Returns its arrivals (N, U)."""
        return self._open(np.arange(self.shape[0]), starting=[])

    def _open(self, rows: Ints, starting: list[int]) -> Bools:
        slot = self._slot
        slot.rows = rows
        slot.starting = starting
        # 1. Packets arrive.
        arrived = self._admit(*self.stages.traffic.arrive(slot))
        # 2. The channels fade.
        channels = self.stages.fading.fade(slot)
        # 3. The stations estimate them.
        self.estimates, self.true_channels = self.stages.csi.estimate(slot, channels)
        self.problems = self._as_problems(self.estimates)
        self._shared_state = None
        return arrived

    def play_slot(self, action: NDArray[Any]) -> NetworkReport:
        """End the slot with what `as_action` returned. Users with no packet are ignored."""
        known, qos = self.knowledge, self._qos
        packets = require_packets(qos.packets)
        action = action * (known.next_places != NO_PACKET)[:, None]
        # 4. The stations design their beams, and the users receive them.
        links = (self.path_gains, self.serving)
        beams = self.stages.precoder.precode(
            action, Known(self.estimates, known.interference, qos.sinr_targets, qos.power, *links)
        )
        sinr, interference, power = self.true_channels.receive(beams)
        # 5. The users decode.
        sent = harq.sent_packets(known.next_places, self.slot, power)
        tries = Tries(*harq.combine(self.processes, self.slot, sent, sinr, packets))
        decoded = self.stages.link.decode(tries)
        fates = Settled(
            *harq.settle(self.processes, self.slot, sent, packets, decoded, self.lost_last)
        )
        missed, _ = self.queues.pass_slot(fates.served, known.next_places)
        # 6. Feedback reaches the stations.
        step = known.close_slot(sent, power)
        self._slot.numbers += 1
        report = Report(
            step, sent, fates.acknowledged, fates.information, fates.served, missed, interference
        )
        for heard in self.stages.feedback.relay(report):
            known.hear(heard, self.slot)
        nobody = np.zeros(fates.served.shape, np.bool_)
        return NetworkReport(
            fates.served,
            missed,
            fates.delay,
            nobody,
            sinr,
            beams,
            power,
            interference,
            fates,
            tries,
        )

    def forget(self) -> None:
        """Keep no counts of the slots so far."""
        self.queues.clear_counts(np.arange(self.shape[0]))
        self.knowledge.clear_counts()

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        """A network of copies of the episodes `rows`, between `play_slot` and `open_slot`.

        A row may be taken many times. From here on, each copy has draws of its own from `rng`.
        """
        copied = with_rows(self, rows, *_BY_EPISODE)
        copied.shape = (len(rows), *self.shape[1:])
        copied._slot = self._slot.copy_rows(rows, rng)
        copied.stages = self.stages.copy_rows(rows, rng)
        copied.queues = with_rows(self.queues, rows, *Queues.BY_EPISODE)
        copied.knowledge = self.knowledge.copy_rows(rows)
        copied._luck = self._luck.copy_rows(rows, rng)
        return copied

    def _known_arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {
            "deadlines": self.source.deadlines,
            "quiet": self.queues.quiet,
            "slot": self.slot,
            "periods": self._periods,
            "phases": self._phases,
            "station_of": self._station_of,
            "path_gains": self.path_gains,
            "closeness": self._closeness,
            "serving": self.serving,
            **self.knowledge.arrays(),
        }
        if self.source.cluster_size is not None:
            links = self.estimates.all_links()
            arrays["joint_channels"] = links.channels
            arrays["joint_error_variance"] = links.error_variance
        return arrays

    def _as_state(self, problems: ProblemBatch, arrays: dict[str, Any]) -> NetworkState:
        assert problems.path_gains is not None
        return NetworkState(
            problems,
            mean_snr=problems.power * self._slot.shape.antennas * problems.path_gains,
            traffic=self.source.traffic,
            cooperation=self.source.scenario.cooperation,
            cluster_size=self.source.cluster_size or 1,
            phase_error_deg=self.source.scenario.phase_error_deg,
            past_reports=self.knowledge.past_reports,
            past_powers=self.knowledge.past_powers,
            **arrays,
        )

    def _admit(self, arrived: Bools, waits: Floats | None) -> Bools:
        rows, slots = self._slot.rows, self.slot
        arrived = arrived & self._has_device
        if waits is None:
            deadlines = self._deadlines
            waits = np.zeros(arrived.shape)
        else:
            deadlines = self.source.timing.deadlines_after(waits)
        is_first = np.zeros_like(arrived)
        is_first[rows] = arrived[rows] & np.isinf(self._phases[rows])
        if is_first.any():
            self._phases[is_first] = (slots[:, None] - waits)[is_first]
        luck = self._luck.at(rows, slots)
        harq.admit(self.processes, rows, slots, arrived, deadlines, waits, luck)
        self.queues.admit(rows, arrived, deadlines)
        self.knowledge.open_slot(rows, slots, arrived, deadlines)
        return arrived

    def _as_problems(self, estimates: Estimates) -> ProblemBatch:
        qos = self._qos
        return ProblemBatch(
            estimates.channels,
            qos.sinr_targets,
            qos.power,
            rates=qos.rates,
            path_gains=qos.path_gains,
            error_variance=estimates.error_variance if self.source.has_error else None,
            packets=qos.packets,
        )


def as_action(action: ArrayLike, shape: tuple[int, ...], *, is_mask: bool) -> NDArray[Any]:
    """Booleans for a mask, or else each beam's share of its block's budget. Checked, and a copy."""
    array = np.asarray(action)
    if array.shape != shape:
        raise ValueError(
            f"the action must have shape {shape}, by block and user; got {array.shape}"
        )
    return as_mask(array, shape) if is_mask else as_bounded("share of the power", array, shape, 0)
