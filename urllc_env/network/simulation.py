"""The network's slot. Environments, evaluation and training all drive this."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from urllc_env.arrays import Bools, Complexes, Floats, Ints, as_bounded, as_mask
from urllc_env.feasibility.checkers import Check
from urllc_env.network.arrivals import PacketStream
from urllc_env.network.beams import beams_at_powers, beams_for_masks
from urllc_env.network.links import Links
from urllc_env.network.reception import decode, receive
from urllc_env.network.source import NetworkEpisode, NetworkSource
from urllc_env.network.state import NetworkState
from urllc_env.physics.floor import NetworkDrop, require_network_memory
from urllc_env.physics.packets import BLOCKLENGTH, NATS
from urllc_env.physics.problem import ProblemBatch, require_packets
from urllc_env.simulation.queues import Queues, oldest

_NEWEST_SHARE = 0.25
"""The last slot's weight in the running mean of the interference."""


class NetworkReport(NamedTuple):
    served: Bools  # (N, U)
    missed: Ints  # (N, U)
    delay: Ints  # (N, U) in slots, 0 for users not served
    arrived: Bools  # (N, U) for the next slot
    sinr: Floats  # (N, B, U) true, and before the coding gap
    beamformers: Complexes  # (N, B, Nt, U)
    power: Floats  # (N, B, U) of each beam, in units of the noise power


class Network:
    """N episodes of `source` side by side, each after `warm_up` slots. `check` serves masks."""

    problems: ProblemBatch
    """The current slot, as each user's own station knows it."""

    def __init__(self, source: NetworkSource, count: int, check: Check, warm_up: int = 0) -> None:
        require_network_memory(f"{count:,} such networks at once", count * source.bytes_each)
        stations, each, blocks, _ = source.size
        self.source, self.length, self._check = source, warm_up + source.length, check
        self.shape = (count, blocks, users := stations * each)
        """Of an action."""
        self.queues, self.slot = Queues(count, source.deadlines), np.zeros(count, np.int64)
        self.links = Links(source, count, warm_up)
        self._packets = PacketStream(source.arrivals, count)
        self.drops: dict[int, NetworkDrop] = {}
        self._rows, self._users = np.arange(count), np.arange(users)
        self._is_there = np.ones((count, users), np.bool_)
        self._gains = np.zeros((count, users, stations))
        self._closeness = np.zeros((count, stations, stations))
        self._interference, self._last_interference = np.zeros((2, *self.shape))
        self._information, self._variance = np.zeros((2, count, users))
        # A packet's z stands at its slot of arrival, modulo the longest deadline.
        self._draws = np.zeros((count, self.queues.packets.shape[2], users))

    def start(self, episodes: Sequence[NetworkEpisode], rows: Ints | None = None) -> Bools:
        """Start `episodes` in `rows`, or everywhere. Returns the first arrivals (N, U)."""
        fresh = ProblemBatch.join([episode.packets for episode in episodes])
        self._users_packets: ProblemBatch = (
            fresh if rows is None else self._users_packets.with_rows(rows, fresh)
        )
        rows = self._rows if rows is None else rows
        for row, (drop, _, seed) in zip(rows.tolist(), episodes, strict=True):
            self.drops[row], self._gains[row] = drop, drop.path_gains
            self._closeness[row] = _closeness(drop)
            self._is_there[row] = True if drop.devices is None else drop.devices >= 0
            self._packets.start(row, seed)
        self._users_packets.path_gains = self._gains[:, self._users, self.source.station_of]
        self.slot[rows] = self._interference[rows] = self._last_interference[rows] = 0
        self._information[rows] = self._variance[rows] = 0
        self.queues.clear(rows)
        self.links.start(episodes, rows)
        return self._open_slot(rows)

    def forget(self) -> None:
        """Keep no counts of the slots so far."""
        self.queues.clear_counts(self._rows)

    def state(self) -> NetworkState:
        problems, source = self.problems[self._rows], self.source
        packets, gains = require_packets(problems.packets), problems.path_gains
        assert gains is not None
        return NetworkState(
            problems, mean_snr=problems.power * source.size[3] * gains, traffic=source.traffic,
            station_of=np.tile(source.station_of, (len(problems), 1)),
            path_gains=self._gains.copy(), closeness=self._closeness.copy(),
            interference=self._interference.copy(),
            last_interference=self._last_interference.copy(),
            gathered=self._information / (packets[..., BLOCKLENGTH] * packets[..., NATS]),
            cooperation=source.source.cooperation, **self.queues.shown(),
        )  # fmt: skip

    def send(self, action: NDArray[Any]) -> NetworkReport:
        """Play the slot with what `as_action` returned. Users with no packet are ignored."""
        slots_left, problems = oldest(self.queues.packets), self.problems
        action = action * (slots_left > 0)[:, None]
        cooperates = self.source.source.cooperation == "beams"
        if action.dtype == np.bool_:
            beams = beams_for_masks(
                self.links, problems, action, self._interference, cooperates, self._check
            )
        else:
            beams = beams_at_powers(
                self.links, action, self._interference, problems.power, cooperates
            )
        sinr, self._last_interference, powers = receive(
            self.links.true, beams, self.source.station_of
        )
        # The first slots count as in a plain mean, so that it does not start from nothing.
        newest = np.maximum(_NEWEST_SHARE, 1 / (self.slot + 1))[:, None, None]
        self._interference += newest * (self._last_interference - self._interference)
        arrived_in = self.slot[:, None] - self.source.deadlines + slots_left
        draws = self._draws[self._rows[:, None], arrived_in % self._draws.shape[1], self._users]
        served = self.decoded(sinr, draws)
        missed, delay = self.queues.pass_slot(served)
        stays = ~served & (missed == 0)
        self._information *= stays
        self._variance *= stays
        self.slot += 1
        return NetworkReport(
            served, missed, delay, self._open_slot(self._rows), sinr, beams, powers
        )

    def decoded(self, sinr: Floats, draws: Floats) -> Bools:
        """(N, U) whose oldest packets get through with this slot's pieces."""
        packets = require_packets(self.problems.packets)
        return decode(sinr, packets, draws, self._information, self._variance)

    def _open_slot(self, rows: Ints) -> Bools:
        self.links.open_slot(rows, self.slot)
        channels, variances = self.links.own()
        known = variances if self.source.has_error else None
        self.problems = replace(self._users_packets, channels=channels, error_variance=known)
        arrived, self._draws[self._rows, self.slot % self._draws.shape[1]] = self._packets.at(
            rows, self.slot
        )
        arrived &= self._is_there
        self.queues.admit(rows, arrived)
        return arrived


def as_action(action: ArrayLike, shape: tuple[int, ...], *, is_mask: bool) -> NDArray[Any]:
    """Booleans for a mask, or else each beam's share of its block's budget. Checked, and a copy."""
    array = np.asarray(action)
    if array.shape != shape:
        raise ValueError(
            f"the action must have shape {shape}, by block and user; got {array.shape}"
        )
    return as_mask(array, shape) if is_mask else as_bounded("share of the power", array, shape, 0)


def _closeness(drop: NetworkDrop) -> Floats:
    """(S, S) 1/distance², or without positions the mean gain to each other's users."""
    stations, places = drop.path_gains.shape[1], drop.station_positions
    if places is not None:
        return np.asarray(1 / (np.abs(np.subtract.outer(places, places)) ** 2 + 1e-9))
    gains = drop.path_gains.reshape(stations, -1, stations).mean(axis=1)
    return np.asarray(gains + gains.T)
