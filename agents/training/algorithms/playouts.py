"""What each choice in this slot goes on to miss, if max-weight takes over afterwards. Compiled.

Max-weight's backlog factor, which is close to 1, is left out.
Sets of users are bit masks, and a queue is one such mask for each number of slots left.
"""

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled

# What a packet still queued at the horizon counts as.
LEFT_OVER = 0.2


@compiled
def playout_misses(
    choices: Bools,
    queues: Ints,
    future_sets: Bools,
    link_weights: Floats,
    urgency: float,
    arrivals: Ints,
    costs: Floats,
) -> Floats:
    """(B, 2^K) mean cost of the misses after each of the `choices` (B, 2^K).

    Args:
        queues: (B, D) the users with a packet that may wait d more slots.
        future_sets: (B, H, 2^K) the maximal servable sets of the next H slots.
        link_weights: (B, H, K) max-weight's weights before urgency.
        arrivals: (B, R, H, D) R futures of packets that join the queue.
        costs: (B, K) of one miss.
    """
    count, futures, horizon, depth = arrivals.shape
    misses = np.zeros(choices.shape)
    queue, weights = np.empty(depth, np.int64), np.empty(costs.shape[1])
    set_costs = np.empty(choices.shape[1])
    low, high = np.empty_like(set_costs), np.empty_like(set_costs)
    for row in range(count):
        _sum_subsets(costs[row], set_costs)
        sets = [np.flatnonzero(future_sets[row, slot]) for slot in range(horizon)]
        for choice in np.flatnonzero(choices[row]):
            total = 0.0
            for future in range(futures):
                for wait in range(depth):
                    queue[wait] = queues[row, wait]
                total += set_costs[_pass_slot(queue, int(choice))]
                for slot in range(horizon):
                    for wait in range(depth):
                        queue[wait] |= arrivals[row, future, slot, wait]
                    _weigh(queue, link_weights[row, slot], urgency, weights)
                    total += set_costs[_pass_slot(queue, _heaviest(sets[slot], weights, low, high))]
                for wait in range(depth):
                    total += LEFT_OVER * set_costs[queue[wait]]
            misses[row, choice] = total / futures
    return misses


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
def _heaviest(sets: Ints, weights: Floats, low: Floats, high: Floats) -> int:
    half = len(weights) // 2
    _sum_subsets(weights[:half], low)
    _sum_subsets(weights[half:], high)
    best, most = 0, 0.0
    for subset in sets:
        weight = low[subset & ((1 << half) - 1)] + high[subset >> half]
        if weight > most:
            best, most = subset, weight
    return best


@compiled
def _sum_subsets(values: Floats, sums: Floats) -> None:
    sums[0] = 0
    for user in range(len(values)):
        for subset in range(1 << user):
            sums[subset | 1 << user] = sums[subset] + values[user]
