"""What the stations know of their packets and of the interference, from the feedback so far."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.mac.harq import NO_PACKET
from urllc_env.network.mac.history import History
from urllc_env.network.rows import with_rows

_NEWEST_SHARE = 0.25
"""The last report's weight in the running mean of the interference."""


class Report(NamedTuple):
    """What the users tell their stations of one slot, in N episodes."""

    step: int
    """The simulation's own count of slots, by which the stations know a report's age."""
    due_slots: Ints
    """(N, U) names the packet that was sent, by the slot in which it falls due, or is −1."""
    acknowledged: Bools
    """(N, U) that packet is decoded."""
    information: Floats
    """(N, U) what it has gathered, as a share of its size."""
    served: Bools
    """(N, U) for the counts: it was decoded in this very slot."""
    missed: Ints
    """(N, U) for the counts: packets whose deadline passed."""
    interference: Floats
    """(N, B, U) from other stations, over the noise power."""

    def of_rows(self, rows: Ints) -> "Report":
        """A copy that holds only those episodes."""
        arrays: tuple[Any, ...] = self[1:]
        return Report(self.step, *(array[rows] for array in arrays))


class StationKnowledge:
    """Of N episodes. A packet stays in `queue` until its acknowledgement comes, or its deadline.

    Args:
        shape: N, B and U.
        longest_deadline: D, in slots.
        memory: The slots that the histories cover.
    """

    def __init__(self, shape: tuple[int, int, int], longest_deadline: int, memory: int) -> None:
        count, blocks, users = shape
        by_packet = (count, users, longest_deadline)
        self.queue = np.zeros(by_packet, np.bool_)
        """(N, U, D) by the slots that a packet may still wait, as is `awaiting`."""
        self.awaiting = np.zeros(by_packet, np.bool_)
        self.next_places = np.full((count, users), NO_PACKET)
        """(N, U) where in `queue` the packet stands that each user's blocks would carry."""
        self.gathered = np.zeros((count, users))
        # These two go by HARQ process.
        self._unanswered_tries = np.zeros(by_packet, np.int64)
        self._information = np.zeros(by_packet)
        self.delivered = np.zeros((count, users), np.int64)
        self.missed = np.zeros((count, users), np.int64)
        self.waited = np.zeros((count, users), np.int64)
        self.failed_tries = np.zeros((count, users), np.int64)
        self.interference = np.zeros(shape)
        self.last_interference = np.zeros(shape)
        self.past_reports = History((count, memory, blocks, users), np.zeros(count, np.int64))
        self.past_powers = self.past_reports
        self._step = 0
        self._first_steps = np.zeros(count, np.int64)
        self._first_counted_step = 0

    def start(self, rows: Ints) -> None:
        """New episodes begin in `rows`. Reports of the old ones will be ignored."""
        counts = (self.delivered, self.missed, self.waited, self.failed_tries)
        reports = (self.interference, self.last_interference)
        for array in (self.queue, self.awaiting, *reports, *counts):
            array[rows] = 0
        self.past_reports = self.past_reports.restarted(rows)
        self.past_powers = self.past_powers.restarted(rows)
        self._first_steps[rows] = self._step

    def clear_counts(self) -> None:
        for counts in (self.delivered, self.missed, self.waited, self.failed_tries):
            counts[:] = 0
        self._first_counted_step = self._step

    def open_slot(self, rows: Ints, slots: Ints, arrived: Bools, deadlines: Ints) -> None:
        """Queue the packets that `arrived` in `rows` with their `deadlines`, both (N, U)."""
        _open_slot(
            rows,
            slots,
            arrived,
            deadlines,
            self.queue,
            self._unanswered_tries,
            self._information,
            self.awaiting,
            self.next_places,
            self.gathered,
        )

    def close_slot(self, due_slots: Ints, powers: Floats) -> int:
        """The packets `due_slots` (N, U) were sent at `powers` (N, B, U). Returns this step."""
        _close_slot(due_slots, self.next_places, self.queue, self._unanswered_tries, self.waited)
        self.past_powers = self.past_powers.after(powers, self.past_powers.lengths + 1)
        self._step += 1
        return self._step - 1

    def hear(self, report: Report, slots: Ints) -> None:
        """Take in a report that arrives before the `slots` (N,) begin."""
        is_current = self._first_steps <= report.step
        heard = self.past_reports.lengths + is_current
        self.past_reports = self.past_reports.after(report.interference, heard)
        _hear_interference(
            is_current, heard, report.interference, self.interference, self.last_interference
        )
        _hear_outcomes(
            is_current,
            slots,
            report.due_slots,
            report.acknowledged,
            report.information,
            self.queue,
            self._unanswered_tries,
            self._information,
        )
        if report.step >= self._first_counted_step:
            age = self._step - 1 - report.step
            counts = (self.delivered, self.missed, self.waited)
            _hear_counts(is_current, age, report.served, report.missed, *counts)
            has_failed = (report.due_slots != NO_PACKET) & ~report.acknowledged
            self.failed_tries += has_failed & is_current[:, None]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Those that a `NetworkState` shows, by its names."""
        return {name: getattr(self, name) for name in _SHOWN}

    def copy_rows(self, rows: Ints) -> Self:
        hidden = (
            "_unanswered_tries",
            "_information",
            "past_reports",
            "past_powers",
            "_first_steps",
        )
        return with_rows(self, rows, *_SHOWN, "next_places", *hidden)


_SHOWN = (
    "queue",
    "awaiting",
    "gathered",
    "delivered",
    "missed",
    "waited",
    "failed_tries",
    "interference",
    "last_interference",
)


@compiled
def next_places(queue: Bools, awaiting: Bools) -> Ints:
    """(N, U) each user's oldest packet that awaits no feedback, or else its oldest, or −1."""
    places = np.full(queue.shape[:2], NO_PACKET)
    for row in range(len(queue)):
        for user in range(queue.shape[1]):
            # From the newest to the oldest, with no early exit, which would be hard to predict.
            oldest = oldest_ready = NO_PACKET
            for place in range(queue.shape[2] - 1, -1, -1):
                is_queued = queue[row, user, place]
                oldest = place if is_queued else oldest
                oldest_ready = place if is_queued & ~awaiting[row, user, place] else oldest_ready
            places[row, user] = oldest if oldest_ready == NO_PACKET else oldest_ready
    return places


@compiled
def _open_slot(
    rows: Ints,
    slots: Ints,
    arrived: Bools,
    deadlines: Ints,
    queue: Bools,
    unanswered_tries: Ints,
    information: Floats,
    awaiting: Bools,
    places: Ints,
    gathered: Floats,
) -> None:
    _, users, depth = queue.shape
    for row in rows:
        processes = (slots[row] + np.arange(depth)) % depth
        for user in range(users):
            if arrived[row, user]:
                place = deadlines[row, user] - 1
                queue[row, user, place] = True
                unanswered_tries[row, user, processes[place]] = 0
                information[row, user, processes[place]] = 0.0
            elif places[row, user] == NO_PACKET:
                continue  # its queue was empty, and still is
            for place in range(depth):
                is_unanswered = unanswered_tries[row, user, processes[place]] > 0
                awaiting[row, user, place] = queue[row, user, place] & is_unanswered
        places[row] = next_places(queue[row : row + 1], awaiting[row : row + 1])[0]
        for user in range(users):
            if places[row, user] == NO_PACKET:
                gathered[row, user] = 0.0
            else:
                gathered[row, user] = information[row, user, processes[places[row, user]]]


@compiled
def _close_slot(
    due_slots: Ints, places: Ints, queue: Bools, unanswered_tries: Ints, waited: Ints
) -> None:
    count, users, depth = queue.shape
    for row in range(count):
        for user in range(users):
            waited[row, user] += 1
            if places[row, user] == NO_PACKET:
                continue
            if due_slots[row, user] != NO_PACKET:
                unanswered_tries[row, user, due_slots[row, user] % depth] += 1
            for place in range(1, depth):
                queue[row, user, place - 1] = queue[row, user, place]
            queue[row, user, depth - 1] = False


@compiled
def _hear_interference(
    is_current: Bools, heard: Ints, reported: Floats, mean: Floats, last: Floats
) -> None:
    for row in np.flatnonzero(is_current):
        # The first reports count as in a plain mean, so that it does not start from nothing.
        newest = max(_NEWEST_SHARE, 1 / heard[row])
        for block in range(mean.shape[1]):
            for user in range(mean.shape[2]):
                level = reported[row, block, user]
                mean[row, block, user] += newest * (level - mean[row, block, user])
                last[row, block, user] = level


@compiled
def _hear_outcomes(
    is_current: Bools,
    slots: Ints,
    due_slots: Ints,
    acknowledged: Bools,
    reported_information: Floats,
    queue: Bools,
    unanswered_tries: Ints,
    information: Floats,
) -> None:
    for row in np.flatnonzero(is_current):
        for user in range(queue.shape[1]):
            place = due_slots[row, user] - slots[row]
            if place < 0:  # nothing was sent, or its deadline has passed since
                continue
            process = due_slots[row, user] % queue.shape[2]
            unanswered_tries[row, user, process] -= 1
            information[row, user, process] = reported_information[row, user]
            if acknowledged[row, user]:
                queue[row, user, place] = False


@compiled
def _hear_counts(
    is_current: Bools,
    age: int,
    served: Bools,
    missed: Ints,
    all_delivered: Ints,
    all_missed: Ints,
    waited: Ints,
) -> None:
    for row in np.flatnonzero(is_current):
        for user in range(served.shape[1]):
            all_missed[row, user] += missed[row, user]
            if served[row, user]:
                all_delivered[row, user] += 1
                waited[row, user] = age
