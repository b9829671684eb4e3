"""A HARQ process for each packet: what has truly become of it. No station may read this.

A user has at most one packet that falls due in any slot. So with D the longest deadline, the
packet that falls due in slot t has the process t mod D.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.normals import Singles
from urllc_env.physics.packets import BLOCKLENGTH, GAP, NATS, dispersion_at

PROCESS = np.dtype(
    [
        ("is_open", np.bool_),  # it holds a packet whose deadline has not passed
        ("is_decoded", np.bool_),
        ("was_sent", np.bool_),
        ("luck", np.float32),
        ("arrival", np.float64),  # in slots, and not whole if the packet waited for its first
        ("information", np.float64),
        ("variance", np.float64),
        ("failed_score", np.float64),
    ],
    align=True,
)
Processes = NDArray[Any]
"""(N, U, D) of `PROCESS`."""
NO_PACKET = -1
"""In place of a packet's place in its queue, or of the slot in which it falls due."""


class Tries(NamedTuple):
    """The n packets that are sent in one slot and were not decoded before. Each array is (n,)."""

    rows: Ints
    """The episode."""
    users: Ints
    processes: Ints
    """With the row and the user, it names the packet until its deadline."""
    is_first: Bools
    is_last: Bools
    """The deadline passes with this slot."""
    sinr: Floats
    """(n, B) true, linear and before the coding gap; 0 in the blocks that do not carry it."""
    size: Floats
    """D·ln 2, in nats."""
    information: Floats
    """Σ n·ln(1 + γ) over all its pieces so far, these included, in nats and after the gap."""
    variance: Floats
    """Σ n·V(γ), likewise."""
    luck: Floats
    """A standard normal z for each packet, the same in each try and under every scheduler."""
    failed_score: Floats
    """The highest (information − size)/√variance at which it has failed, or −∞."""


class Settled(NamedTuple):
    """(N, U) each, at the end of a slot."""

    sent: Bools
    served: Bools
    delay: Ints  # slots from the first in which the served packet could be sent, this one included
    latency: Floats  # the same with its wait for that first slot
    retried: Bools  # the packet that was sent had been sent before
    acknowledged: Bools  # the packet that was sent is decoded, now or earlier
    information: Floats  # that it has gathered, over its size
    due: Bools  # a packet's deadline passes, delivered or not
    double_missed: Bools  # it is lost, and so was the user's packet before it


@compiled
def admit(
    processes: Processes,
    rows: Ints,
    slots: Ints,
    arrived: Bools,
    deadlines: Ints,
    waits: Floats,
    luck: Singles,
) -> None:
    """Open a process for each packet that `arrived` (N, U) in `rows`. The others are (N, U) too."""
    for row in rows:
        for user in range(arrived.shape[1]):
            if arrived[row, user]:
                due_slot = slots[row] + deadlines[row, user] - 1
                packet = processes[row, user, due_slot % processes.shape[2]]
                packet.is_open = True
                packet.is_decoded = False
                packet.was_sent = False
                packet.luck = luck[row, user]
                packet.arrival = slots[row] - waits[row, user]
                packet.information = 0.0
                packet.variance = 0.0
                packet.failed_score = -math.inf


@compiled
def sent_packets(places: Ints, slots: Ints, powers: Floats) -> Ints:
    """(N, U) the slot in which each user's packet falls due, if it has a beam, or `NO_PACKET`.

    `places` (N, U) are the slots that each user's next packet may wait; `powers` is (N, B, U).
    """
    due_slots = np.full(places.shape, NO_PACKET)
    for row in range(len(places)):
        for user in range(places.shape[1]):
            if places[row, user] == NO_PACKET:
                continue
            for block in range(powers.shape[1]):
                if powers[row, block, user] > 0:
                    due_slots[row, user] = slots[row] + places[row, user]
    return due_slots


@compiled
def combine(
    processes: Processes, slots: Ints, due_slots: Ints, sinr: Floats, packets: Floats
) -> tuple[Any, ...]:
    """Add this slot's pieces to the packets of `sent_packets`. Returns the fields of `Tries`."""
    rows, users, numbers = _undecoded(processes, due_slots)
    count = len(rows)
    is_first = np.empty(count, np.bool_)
    is_last = np.empty(count, np.bool_)
    pieces = np.empty((count, sinr.shape[1]))
    size = np.empty(count)
    information = np.empty(count)
    variance = np.empty(count)
    luck = np.empty(count)
    failed_score = np.empty(count)
    for entry in range(count):
        row = rows[entry]
        user = users[entry]
        packet = processes[row, user, numbers[entry]]
        code = packets[row, user]
        for block in range(sinr.shape[1]):
            pieces[entry, block] = sinr[row, block, user]
            if sinr[row, block, user] > 0:
                capacity = math.log1p(sinr[row, block, user] / code[GAP])
                packet.information += code[BLOCKLENGTH] * capacity
                packet.variance += code[BLOCKLENGTH] * dispersion_at(capacity, code)
        is_first[entry] = not packet.was_sent
        is_last[entry] = due_slots[row, user] == slots[row]
        size[entry] = code[BLOCKLENGTH] * code[NATS]
        information[entry] = packet.information
        variance[entry] = packet.variance
        luck[entry] = packet.luck
        failed_score[entry] = packet.failed_score
    return (
        rows,
        users,
        numbers,
        is_first,
        is_last,
        pieces,
        size,
        information,
        variance,
        luck,
        failed_score,
    )


@compiled
def _undecoded(processes: Processes, due_slots: Ints) -> tuple[Ints, Ints, Ints]:
    """The rows, users and processes of the packets that are sent, but for needless repeats."""
    rows = np.empty(due_slots.size, np.int64)
    users = np.empty(due_slots.size, np.int64)
    numbers = np.empty(due_slots.size, np.int64)
    count = 0
    for row in range(len(due_slots)):
        for user in range(due_slots.shape[1]):
            if due_slots[row, user] == NO_PACKET:
                continue
            number = due_slots[row, user] % processes.shape[2]
            if not processes[row, user, number].is_decoded:
                rows[count] = row
                users[count] = user
                numbers[count] = number
                count += 1
    return rows[:count], users[:count], numbers[:count]


@compiled
def settle(
    processes: Processes,
    slots: Ints,
    due_slots: Ints,
    packets: Floats,
    decoded: Bools,
    lost_last: Bools,
) -> tuple[Any, ...]:
    """Note which `Tries` were `decoded` (n,), and close the processes that fall due.

    `lost_last` (N, U) says whether each user's last packet was lost, and is brought up to date.
    Returns the fields of `Settled`.
    """
    shape = due_slots.shape
    served = np.zeros(shape, np.bool_)
    delay = np.zeros(shape, np.int64)
    latency = np.zeros(shape)
    retried = np.zeros(shape, np.bool_)
    acknowledged = np.zeros(shape, np.bool_)
    information = np.zeros(shape)
    entry = 0
    for row in range(shape[0]):
        for user in range(shape[1]):
            if due_slots[row, user] == NO_PACKET:
                continue
            packet = processes[row, user, due_slots[row, user] % processes.shape[2]]
            size = packets[row, user, BLOCKLENGTH] * packets[row, user, NATS]
            if not packet.is_decoded:
                if decoded[entry]:
                    packet.is_decoded = True
                    served[row, user] = True
                    latency[row, user] = slots[row] + 1 - packet.arrival
                    delay[row, user] = slots[row] + 1 - math.ceil(packet.arrival)
                elif packet.variance > 0:
                    score = (packet.information - size) / math.sqrt(packet.variance)
                    packet.failed_score = max(packet.failed_score, score)
                entry += 1
            retried[row, user] = packet.was_sent
            packet.was_sent = True
            acknowledged[row, user] = packet.is_decoded
            information[row, user] = packet.information / size
    due, double_missed = _close_due(processes, slots, lost_last)
    sent = due_slots != NO_PACKET
    return sent, served, delay, latency, retried, acknowledged, information, due, double_missed


@compiled
def _close_due(processes: Processes, slots: Ints, lost_last: Bools) -> tuple[Bools, Bools]:
    due = np.zeros(lost_last.shape, np.bool_)
    double_missed = np.zeros(lost_last.shape, np.bool_)
    for row in range(len(due)):
        number = slots[row] % processes.shape[2]
        for user in range(processes.shape[1]):
            packet = processes[row, user, number]
            if packet.is_open:
                packet.is_open = False
                due[row, user] = True
                double_missed[row, user] = lost_last[row, user] and not packet.is_decoded
                lost_last[row, user] = not packet.is_decoded
    return due, double_missed
