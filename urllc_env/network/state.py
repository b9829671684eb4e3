"""What a network's stations know at the start of a slot."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.network.mac.history import History
from urllc_env.network.mac.knowledge import next_places
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.packets import BLOCKLENGTH, GAP, NATS
from urllc_env.physics.problem import require_packets
from urllc_env.simulation.queues import TrafficState, count_packets

OWN_STATION, ALL_STATIONS = "its station", "all stations"
"""What a scheduler may state as its attribute `knows`: whose users a station's choice rests on."""


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkState(TrafficState):
    """All that a network's scheduler may know at the start of a slot, for N episodes side by side.

    There are S stations with K places each, so U = S·K users, on B blocks with Nt antennas. A
    station knows the entries of its own users. Nothing stops a scheduler from reading the others,
    but it is then a centralised one. A place that holds no device has path gains of 0, and never
    a packet. `state[n]` is one episode, with N = 1.

    Powers are linear and over the noise power in one block. A beam w brings a user the power
    `|h·w|²`, and a station may spend `problems.power` in each block. So a user who has a block to
    itself, with a share p of that budget, gets about the SINR

        p · problems.snr / (1 + interference)

    and its packet gathers n·ln(1 + SINR/gap) nats there. It needs about `bits`·ln 2 over all its
    blocks and tries. `blocklength` is n, and `coding_gap` the gap.

    The fields that one cell has too:

    - `problems.channels` (N, B, U, Nt): the estimates from each user's own station.
    - `problems.error_variance` (N, B, U): their error per antenna, or None for known channels.
    - `problems.snr` (N, B, U): `problems.power` times ‖h‖².
    - `problems.sinr_targets` (N, U): what a packet needs in a single block, at its `error_prob`.
    - `queue` (N, U, D): entry d is a packet that may wait d more slots after this one.
    - `backlog` (N, U): the packets in the queue.
    - `deadlines` (U,): in slots, for a packet that comes at a slot's start.
    - `delivered`, `missed` (N, U): packets so far, by the feedback that has come.
    - `waited`, `quiet` (N, U): the slots since the last known delivery, and the last arrival.
    - `mean_snr` (N, U): the mean of `problems.snr`, from the path gain.
    - `traffic`: the settings, such as `traffic.feedback_delay` and `traffic.slot_length`.

    With a `feedback_delay` of d, what happened in slot t shows here from slot t + d + 1 on.

    Under joint transmission one processor decides for all, from `joint_channels`.
    """

    station_of: Ints
    """(N, U). Each station's K users stand together, in the order of the stations."""
    path_gains: Floats
    """(N, U, S) linear, per antenna, and without the transmit power."""
    interference: Floats
    """(N, B, U) from other stations: a running mean, in which the last report counts a quarter."""
    last_interference: Floats
    """(N, B, U) the last report alone."""
    gathered: Floats
    """(N, U) the information that the packet to be sent has gathered in its reported tries, as a
    share of its size."""
    closeness: Floats
    """(N, S, S) how near the stations stand, as known when the network is planned: 1/m², or
    without positions the mean path gain to each other's users."""
    cooperation: str
    """The setting of that name."""
    awaiting: Bools | None = None
    """(N, U, D) the packets of `queue` that were sent, and whose feedback has yet to come."""
    slot: Ints | None = None
    """(N,) the slots that each episode has played, its warm-up included."""
    periods: Floats | None = None
    """(N, U) the slots between a periodic user's packets, which need not be whole, and infinity
    for other users. With `quiet`, it tells when the next one comes."""
    phases: Floats | None = None
    """(N, U) when each user's first packet came, on the clock of `slot`, or infinity till then."""
    failed_tries: Ints | None = None
    """(N, U) the tries so far that were reported as not decoded (NACKs)."""
    serving: Bools | None = None
    """(N, U, S) each user's own station, or its cluster under joint transmission."""
    cluster_size: int = 1
    """The stations that serve each user."""
    joint_channels: Complexes | None = None
    """(N, B, U, S, Nt) the estimates from every station, under joint transmission."""
    joint_error_variance: Floats | None = None
    """(N, B, U, S) their error per antenna, which is 0 for known channels."""
    phase_error_deg: float = 0.0
    """The setting of that name. The phases themselves are unknown."""
    past_reports: History | None = None
    """Read it as `interference_history`."""
    past_powers: History | None = None
    """Read it as `share_history`."""

    def __getitem__(self, rows: int | Ints) -> Self:
        picked = super().__getitem__(rows)
        if self.past_reports is None or self.past_powers is None:
            return picked
        rows = np.atleast_1d(rows)
        return replace(
            picked, past_reports=self.past_reports[rows], past_powers=self.past_powers[rows]
        )

    @property
    def num_stations(self) -> int:
        return int(self.path_gains.shape[2])

    @property
    def beam_budget(self) -> float:
        """The power of a beam whose share is 1: a station's, or all S under joint transmission."""
        return self.problems.power * (self.num_stations if self.cooperation == "joint" else 1)

    @property
    def ready(self) -> Ints:
        """(N, U) the queued packets that await no feedback. Sending to others repeats blindly."""
        return self.backlog if self.awaiting is None else count_packets(self.queue & ~self.awaiting)

    @property
    def slots_left(self) -> Ints:
        """(N, U) the slots for the packet to be sent, this one included; 0 for an empty queue.

        That is the oldest packet that awaits no feedback, or the oldest if all do.
        """
        if self.awaiting is None:
            return super().slots_left
        queue, awaiting = np.ascontiguousarray(self.queue), np.ascontiguousarray(self.awaiting)
        return next_places(queue, awaiting) + 1

    @property
    def bits(self) -> Floats:
        """(N, U) each user's packet size."""
        return np.asarray(self._packet_column(NATS) * self.blocklength / np.log(2))

    @property
    def blocklength(self) -> Floats:
        """(N, U) the complex channel uses in one block of one slot."""
        return self._packet_column(BLOCKLENGTH)

    @property
    def coding_gap(self) -> Floats:
        """(N, U) linear: the factor by which the decoder needs more SINR than an ideal code."""
        return self._packet_column(GAP)

    @property
    def own_gains(self) -> Floats:
        """(N, U) the path gain from each user's own station."""
        assert self.problems.path_gains is not None
        return self.problems.path_gains

    @property
    def geometry(self) -> Floats:
        """(N, U) the mean SINR per antenna if all stations sent at full power, unfocused."""
        others = np.einsum("nus->nu", self.path_gains) - self.own_gains
        return np.asarray(self.own_gains / (np.maximum(others, 0) + 1 / self.problems.power))

    @property
    def interference_history(self) -> Floats:
        """(N, H, B, U) the last H reports, newest first, and 0 where there was none yet.

        Entry h is of the slot that lies h + 1 + `feedback_delay` before this one. H covers two
        periods of an NR frame's traffic, within 8 to 64 slots.
        """
        return np.asarray(self.past_reports, np.float64)

    @property
    def share_history(self) -> Floats:
        """(N, H, B, U) the share of the budget that each beam had, h + 1 slots before this one."""
        return np.asarray(self.past_powers, np.float64) / self.beam_budget

    def _packet_column(self, column: int) -> Floats:
        return require_packets(self.problems.packets)[..., column]


class NetworkScheduler(Protocol):
    def select(self, state: NetworkState) -> NDArray[Any]:
        """(N, B, U): floats are each beam's share of its block's budget, and booleans a mask."""


def refuse_under_joint(cooperation: str, what: str) -> None:
    """For `what` takes each station's decisions apart from the others'."""
    if cooperation == "joint":
        raise ValueError(
            f"{what} works station by station, and under cooperation='joint' one processor decides "
            "for all stations"
        )


def closeness_of(drop: NetworkDrop) -> Floats:
    """(S, S) `NetworkState.closeness`."""
    places = drop.station_positions
    if places is not None:
        # The small term keeps a station's closeness to itself finite.
        return np.asarray(1 / (np.abs(np.subtract.outer(places, places)) ** 2 + 1e-9))
    stations = drop.path_gains.shape[1]
    gains = drop.path_gains.reshape(stations, -1, stations).mean(axis=1)
    return np.asarray(gains + gains.T)
