"""What it costs if a try fails, in lost packets."""

import numpy as np

from baselines.network.forecasts import round_trip
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.ready import ReadyUsers

_WORTH_OF_BLIND_SLOTS = 0.4
"""Slots that no feedback can reach in time count for this share of a try, per round trip."""


def failure_costs(users: ReadyUsers, since: Ints, urgency: float) -> Floats:
    """(M,) 1 for a last try, and less the more tries can follow.

    `since` (M,) are the slots since the first try that awaits its feedback, or 0.
    """
    state = users.state
    waiting = users.pick_rows(state.queue)
    if state.awaiting is not None:
        waiting &= ~users.pick_rows(state.awaiting) | (users.ready == 0)[:, None]
    return _failure_costs(waiting, since, round_trip(state), float(urgency))


@compiled
def _failure_costs(waiting: Bools, since: Ints, trip: int, urgency: float) -> Floats:
    """`trip` is the `round_trip`."""
    num_users, depth = waiting.shape
    # Entry [spare, ago] is for a packet that may wait `spare` slots, and was first sent `ago`.
    table = np.empty((depth + trip, trip))
    for spare in range(len(table)):
        for ago in range(trip):
            retries = (spare + ago) // trip
            blind_slots = min((spare + ago) % trip, spare)
            tries = 1 + retries + _WORTH_OF_BLIND_SLOTS * blind_slots / trip
            table[spare, ago] = tries**-urgency
    costs = np.zeros(num_users)
    for user in range(num_users):
        ahead = 0
        for spare in range(depth):
            if not waiting[user, spare]:
                continue
            if ahead == 0:
                costs[user] = table[spare, since[user]]
                if spare < trip:  # no retry will stand in the way of the packets behind
                    break
            else:
                # A user gets one packet a slot, so a retry takes a slot from each one behind.
                own = spare - ahead
                costs[user] += table[max(own, 0), 0] - table[own + 1, 0]
            ahead += 1
    return costs
