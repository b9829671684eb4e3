"""What a scheduler over time may know, and its form as an observation."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Bools, Floats, Ints, Observation
from urllc_env.compiler import compiled
from urllc_env.envs.encoding import TOP_LEVEL, box, encode_problems, problem_spaces
from urllc_env.instances.traffic import Traffic
from urllc_env.physics.problem import ProblemBatch


@dataclass(frozen=True, eq=False)
class TrafficState:
    """The present and past of B episodes, at the start of a slot."""

    problems: ProblemBatch
    """This slot's `channels` (B, K, Nt), `sinr_targets` (B, K) and `power`.

    Under estimation error, `channels` are the estimates, and `error_variance` (B, K) is theirs.
    """
    queue: Bools
    """(B, K, D): entry d is a packet that may wait d more slots after this one."""
    deadlines: Ints
    """(K,) in slots."""
    delivered: Ints
    """(B, K) packets so far, as is `missed`."""
    missed: Ints
    waited: Ints
    """(B, K) slots since each user was last served."""
    mean_snr: Floats
    """(B, K) linear P‖hₖ‖², averaged over the slots so far."""
    _: KW_ONLY
    quiet: Ints | None = None
    """(B, K) slots since each user's last packet arrived."""
    traffic: Traffic | None = None
    """The statistics of arrivals and fading."""

    def __getitem__(self, rows: int | Ints) -> "TrafficState":
        """Some episodes. One keeps its axis, with B = 1."""
        one = np.atleast_1d(rows)
        names = ["problems", "queue", "delivered", "missed", "waited", "mean_snr"]
        names += ["quiet"] * (self.quiet is not None)
        return replace(self, **{name: getattr(self, name)[one] for name in names})

    @property
    def backlog(self) -> Ints:
        """(B, K) packets queued."""
        return _count(np.ascontiguousarray(self.queue))

    @property
    def slots_left(self) -> Ints:
        """(B, K) slots for the oldest packet, this one included; 0 for an empty queue."""
        return oldest(np.ascontiguousarray(self.queue))

    @property
    def miss_share(self) -> Floats:
        """(B, K) missed over missed and delivered, 0 before either."""
        share: Floats = self.missed / np.maximum(self.missed + self.delivered, 1)
        return share


@runtime_checkable
class TrafficScheduler(Protocol):
    def select(self, state: TrafficState) -> Bools:
        """(B, K) the users to serve in this slot."""


@compiled
def _count(queue: Bools) -> Ints:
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
    """(B, K) `TrafficState.slots_left` of `queue` (B, K, D)."""
    slots = np.zeros(queue.shape[:2], np.int64)
    for row in range(len(queue)):
        for user in range(queue.shape[1]):
            left = 0
            for wait in range(queue.shape[2], 0, -1):
                left = wait if queue[row, user, wait - 1] else left
            slots[row, user] = left
    return slots


@compiled
def pass_slot(queue: Bools, served: Bools) -> Ints:
    """Take each `served` user's oldest packet from `queue`, and age the rest. (B, K) misses."""
    missed, depth = np.zeros(served.shape, np.int64), queue.shape[2]
    for row, user in np.ndindex(served.shape):
        sending = bool(served[row, user])
        for wait in range(depth):
            stays = queue[row, user, wait] and not sending
            sending = sending and not queue[row, user, wait]
            if wait:
                queue[row, user, wait - 1] = stays
            else:
                missed[row, user] = stays
        queue[row, user, depth - 1] = False
    return missed


def traffic_space(num_users: int, num_antennas: int, depth: int, has_error: bool) -> spaces.Dict:
    return spaces.Dict(
        problem_spaces(num_users, num_antennas, has_error)
        | {name: box(num_users) for name in ("backlog", "time_to_deadline", "service")}
        | {"queue": box(num_users * depth), "mean_snr": box(num_users, TOP_LEVEL)}
    )


def encode_traffic(state: TrafficState) -> Observation:
    count, _, depth = state.queue.shape
    shown = {
        "backlog": state.backlog / depth,
        "time_to_deadline": state.slots_left / depth,
        "service": 1 - state.miss_share,
        "queue": state.queue.reshape(count, -1),
        "mean_snr": np.minimum(np.log1p(state.mean_snr) / 2, TOP_LEVEL),
    }
    return encode_problems(state.problems) | {k: v.astype(np.float32) for k, v in shown.items()}
