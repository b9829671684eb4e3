"""What each choice in this slot goes on to miss, if max-weight takes over afterwards. Compiled.

Max-weight's backlog factor, which is close to 1, is left out. Sets of users are bit masks, and a
queue is one such mask for each number of slots left. Playouts meet the same sets again and again,
so each episode remembers which fit.
"""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.uplink import Geometry, Workspace

MOST_USERS = 48
"""A remembered set shares 63 bits with its slot."""
_SLOT_BITS = 13
_MOST_NODES = 150


class SlotWindow(NamedTuple):
    """N episodes in the current slot, which is slot 0 of the H + 1 here."""

    channels: Complexes  # (N, H + 1, K, Nt)
    targets: Floats  # (N, K)
    budget: float
    now: int  # the current slot's number
    memory: Ints  # (N, a power of two) zero at the start of an episode


class _Scratch(NamedTuple):
    geometry: Geometry
    work: Workspace
    x: Floats
    users: Ints
    in_order: Ints
    order: Ints
    path: Ints


@compiled
def crowded_rows(window: SlotWindow, waiting: Ints) -> Ints:
    """The rows whose `waiting` (N,) users do not all fit, so that there is a choice."""
    scratch, is_crowded = _scratch_for(window), np.zeros(len(waiting), np.bool_)
    for row in range(len(waiting)):
        is_crowded[row] = not _fits(window, row, 0, waiting[row], scratch)
    return np.flatnonzero(is_crowded)


@compiled
def heaviest_choices(window: SlotWindow, rows: Ints, weights: Floats) -> Ints:
    """(N, C) the heaviest set for each of `weights` (N, C, K), or -1 where it is a repeat."""
    scratch, choices = _scratch_for(window), np.empty(weights.shape[:2], np.int64)
    for index, row in enumerate(rows):
        for choice in range(weights.shape[1]):
            found = _heaviest(window, row, 0, weights[index, choice], scratch)
            choices[index, choice] = -1 if found in choices[index, :choice] else found
    return choices


@compiled
def playout_misses(
    window: SlotWindow,
    rows: Ints,
    choices: Ints,
    queues: Ints,
    link_weights: Floats,
    urgency: float,
    arrivals: Ints,
    costs: Floats,
    left_over: float,
) -> Floats:
    """(N, C) mean cost of the misses after each of the `choices` (N, C) in `rows` (N,).

    Args:
        queues: (N, D) the users with a packet that may wait d more slots.
        link_weights: (N, H, K) max-weight's weights before urgency.
        arrivals: (N, R, H, D) R futures of packets that join the queue.
        costs: (N, K) of one miss.
        left_over: What a packet that is still queued at the horizon counts as.
    """
    _, futures, horizon, depth = arrivals.shape
    scratch, misses = _scratch_for(window), np.zeros(choices.shape)
    queue, weights = np.empty(depth, np.int64), np.empty(costs.shape[1])
    for index, row in enumerate(rows):
        if choices[index, 1:].max() < 0:  # all repeat the first, so there is nothing to compare
            continue
        for choice in range(choices.shape[1]):
            if choices[index, choice] < 0:
                continue
            total = 0.0
            for future in range(futures):
                for wait in range(depth):
                    queue[wait] = queues[index, wait]
                total += _cost(_pass_slot(queue, choices[index, choice]), costs, index)
                for slot in range(horizon):
                    for wait in range(depth):
                        queue[wait] |= arrivals[index, future, slot, wait]
                    _weigh(queue, link_weights[index, slot], urgency, weights)
                    served = _heaviest(window, row, slot + 1, weights, scratch)
                    total += _cost(_pass_slot(queue, served), costs, index)
                for wait in range(depth):
                    total += left_over * _cost(queue[wait], costs, index)
            misses[index, choice] = total / futures
    return misses


def as_bits(packets: Bools) -> Ints:
    """(..., K, D) booleans as (..., D) bit masks of users."""
    bits: Ints = (1 << np.arange(packets.shape[-2])) @ packets
    return bits


@compiled
def _scratch_for(window: SlotWindow) -> _Scratch:
    size, num_antennas = window.channels.shape[2:]
    geometry, work = uplink.empty_geometry(size, num_antennas), uplink.workspace_for(size)
    users, in_order, order, path = np.arange(4 * size).reshape(4, size) % size
    return _Scratch(geometry, work, np.empty(size), users, in_order, order, path)


@compiled
def _cost(subset: int, costs: Floats, index: int) -> float:
    total, user = 0.0, 0
    while subset:
        if subset & 1:
            total += costs[index, user]
        subset >>= 1
        user += 1
    return total


@compiled
def _pass_slot(queue: Ints, served: int) -> int:
    """Send the oldest packet of each `served` user, and age the rest. Returns who missed one."""
    missed = queue[0] & ~served
    served &= ~queue[0]
    for wait in range(1, len(queue)):
        queue[wait - 1] = queue[wait] & ~served
        served &= ~queue[wait]
    queue[-1] = 0
    return int(missed)


@compiled
def _weigh(queue: Ints, link_weights: Floats, urgency: float, weights: Floats) -> None:
    for user in range(len(weights)):
        weight, factor = 0.0, link_weights[user]
        for wait in range(len(queue) - 1, -1, -1):
            weight = max(weight, (queue[wait] >> user & 1) * factor)
            factor *= urgency
        weights[user] = weight


@compiled
def _heaviest(window: SlotWindow, row: int, slot: int, weights: Floats, scratch: _Scratch) -> int:
    """Depth first, heaviest users first, so that a search which is cut short has the greedy set."""
    order, path, memory = scratch.order, scratch.path, window.memory
    stamp = ((window.now + slot) % (1 << _SLOT_BITS) + 1) << MOST_USERS
    size = 0
    for user in range(len(weights)):
        if weights[user] > 0:
            place = size
            while place and weights[order[place - 1]] < weights[user]:
                order[place], place = order[place - 1], place - 1
            order[place], size = user, size + 1
    best, most = 0, 0.0  # the heaviest set so far, and its weight
    subset, weight = 0, 0.0  # the set in hand
    depth = 0
    candidate = 0
    for _ in range(_MOST_NODES):
        reach = weight
        for position in range(candidate, size):
            reach += weights[order[position]]
        if reach > most * (1 + 1e-9) and candidate < size:
            larger = subset | 1 << order[candidate]
            known = memory[row, _place(stamp | larger, memory.shape[1])]
            if known >> 1 == stamp | larger:
                fits = known & 1 == 1
            else:
                fits = _fits(window, row, slot, larger, scratch)
                memory[row, _place(stamp | larger, memory.shape[1])] = (stamp | larger) << 1 | fits
            if fits:
                path[depth], subset, weight = candidate, larger, weight + weights[order[candidate]]
                depth += 1
                if weight > most:
                    best, most = subset, weight
            candidate += 1
        elif depth:
            depth -= 1
            subset, weight = subset ^ 1 << order[path[depth]], weight - weights[order[path[depth]]]
            candidate = path[depth] + 1
        else:
            break
    return best


@compiled
def _place(key: int, size: int) -> int:
    """Fibonacci hashing: the factor is 2⁶⁴ over the golden ratio."""
    return int(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)) & (size - 1)


@compiled
def _fits(window: SlotWindow, row: int, slot: int, subset: int, scratch: _Scratch) -> bool:
    channels, size = window.channels[row, slot], 0
    for user in range(len(channels)):
        if subset >> user & 1:
            scratch.users[size], size = user, size + 1
    geometry = scratch.geometry
    uplink.gather(geometry, channels, window.targets[row], window.budget, scratch.users, size)
    return uplink.cold_load(geometry, scratch.in_order, size, scratch.x, scratch.work) < np.inf
