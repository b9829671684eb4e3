"""Queues of packets with deadlines, and what a scheduler over time may know."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.physics.problem import ProblemBatch
from urllc_env.simulation.arrivals import NEVER
from urllc_env.simulation.traffic import Traffic


@dataclass(frozen=True, eq=False)
class TrafficState:
    """The present and past of N episodes, at the start of a slot."""

    problems: ProblemBatch
    """This slot's `channels` (N, K, Nt), `sinr_targets` (N, K) and `power`.

    Under estimation error, `channels` are the estimates, and `error_variance` (N, K) is theirs.
    """
    queue: Bools
    """(N, K, D): entry d is a packet that may wait d more slots after this one."""
    deadlines: Ints
    """(K,) in slots."""
    delivered: Ints
    """(N, K) packets so far, as is `missed`."""
    missed: Ints
    waited: Ints
    """(N, K) slots since each user was last served."""
    mean_snr: Floats
    """(N, K) linear P‖hₖ‖², averaged over the slots so far."""
    _: KW_ONLY
    quiet: Ints | None = None
    """(N, K) slots since each user's last packet arrived."""
    traffic: Traffic | None = None
    """The statistics of arrivals and fading."""

    def __getitem__(self, rows: int | Ints) -> Self:
        """Some episodes. One keeps its axis, with N = 1."""
        each = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray | ProblemBatch)}
        del each["deadlines"]
        picked: dict[str, Any] = {name: value[np.atleast_1d(rows)] for name, value in each.items()}
        return replace(self, **picked)

    @property
    def backlog(self) -> Ints:
        """(N, K) packets queued."""
        return count_packets(np.ascontiguousarray(self.queue))

    @property
    def slots_left(self) -> Ints:
        """(N, K) slots for the oldest packet, this one included; 0 for an empty queue."""
        return oldest(np.ascontiguousarray(self.queue))

    @property
    def miss_share(self) -> Floats:
        """(N, K) missed over missed and delivered, 0 before either."""
        share: Floats = self.missed / np.maximum(self.missed + self.delivered, 1)
        return share


@runtime_checkable
class TrafficScheduler(Protocol):
    def select(self, state: TrafficState) -> Bools:
        """(N, K) the users to serve in this slot."""


@compiled
def count_packets(queue: Bools) -> Ints:
    """(N, K) `TrafficState.backlog` of `queue` (N, K, D)."""
    counts = np.zeros(queue.shape[:2], np.int64)
    for row in range(len(queue)):
        for user in range(queue.shape[1]):
            count = 0
            for wait in range(queue.shape[2]):
                count += queue[row, user, wait]
            counts[row, user] = count
    return counts


@compiled
def oldest(queue: Bools) -> Ints:
    """(N, K) `TrafficState.slots_left` of `queue` (N, K, D)."""
    slots = np.zeros(queue.shape[:2], np.int64)
    for row in range(len(queue)):
        for user in range(queue.shape[1]):
            left = 0
            for wait in range(queue.shape[2], 0, -1):
                left = wait if queue[row, user, wait - 1] else left
            slots[row, user] = left
    return slots


class Queues:
    """The packets of K users in N episodes, and what has become of them.

    Args:
        count: N.
        deadlines: (K,) in slots.
    """

    BY_EPISODE = (
        "packets",
        "delivered",
        "missed",
        "waited",
        "quiet",
        "_usual_deadlines",
        "_oldest",
    )
    """The attributes that have a row for each episode."""

    def __init__(self, count: int, deadlines: Ints) -> None:
        shape = (count, len(deadlines))
        self.deadlines = deadlines
        self.packets = np.zeros((*shape, int(deadlines.max())), np.bool_)
        """(N, K, D) as `TrafficState.queue`. The next four are as in that state too."""
        self.delivered = np.zeros(shape, np.int64)
        self.missed = np.zeros(shape, np.int64)
        self.waited = np.zeros(shape, np.int64)
        self.quiet = np.zeros(shape, np.int64)
        self._usual_deadlines = np.tile(deadlines, (count, 1))
        self._oldest = np.zeros(shape, np.int64)

    def clear(self, rows: Ints) -> None:
        self.packets[rows] = False
        self.quiet[rows] = NEVER
        self.clear_counts(rows)

    def clear_counts(self, rows: Ints) -> None:
        self.delivered[rows] = self.missed[rows] = self.waited[rows] = 0

    def admit(self, rows: Ints, arrived: Bools, deadlines: Ints | None = None) -> None:
        """Queue the packets `arrived` (N, K) in `rows`, perhaps with shorter `deadlines`."""
        deadlines = self._usual_deadlines if deadlines is None else deadlines
        _admit(rows, arrived, deadlines, self.packets, self.quiet)

    def pass_slot(self, served: Bools, places: Ints | None = None) -> tuple[Ints, Ints]:
        """Take each `served` user's oldest packet, or the one at its `places`, and age the rest.

        Returns (N, K) each: the misses, and the delays in slots, 0 for users not served.
        """
        places = self._oldest if places is None else places
        counts = (self.delivered, self.missed, self.waited)
        return _pass_slot(self.packets, served, places, self.deadlines, *counts)

    def shown(self) -> dict[str, Any]:
        """Copies, as the keywords of a state."""
        names = ("deadlines", "delivered", "missed", "waited", "quiet")
        return {"queue": self.packets.copy()} | {name: getattr(self, name).copy() for name in names}


@compiled
def _admit(rows: Ints, arrived: Bools, deadlines: Ints, queue: Bools, quiet: Ints) -> None:
    for row in rows:
        for user in range(arrived.shape[1]):
            if arrived[row, user]:
                queue[row, user, deadlines[row, user] - 1] = True
                quiet[row, user] = 0
            else:
                quiet[row, user] = min(quiet[row, user] + 1, NEVER)


@compiled
def _pass_slot(
    queue: Bools,
    served: Bools,
    places: Ints,
    deadlines: Ints,
    delivered: Ints,
    all_missed: Ints,
    waited: Ints,
) -> tuple[Ints, Ints]:
    missed = np.zeros(served.shape, np.int64)
    delays = np.zeros(served.shape, np.int64)
    for row in range(len(served)):
        for user in range(served.shape[1]):
            deadline = deadlines[user]
            waited[row, user] += 1
            if served[row, user]:
                delivered[row, user] += 1
                waited[row, user] = 0
                for place in range(places[row, user], deadline):
                    if queue[row, user, place]:
                        queue[row, user, place] = False
                        delays[row, user] = deadline - place
                        break
            missed[row, user] = queue[row, user, 0]
            all_missed[row, user] += missed[row, user]
            for place in range(1, deadline):
                queue[row, user, place - 1] = queue[row, user, place]
            queue[row, user, deadline - 1] = False
    return missed, delays
