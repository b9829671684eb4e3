"""What a scheduler over time may know, and its form as an observation."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Bools, Floats, Ints, Observation
from urllc_env.envs.encoding import TOP_LEVEL, box, encode_problems, problem_spaces
from urllc_env.physics.problem import ProblemBatch


@dataclass(frozen=True, eq=False)
class TrafficState:
    """The present and past of B episodes, at the start of a slot."""

    problems: ProblemBatch
    """This slot's `channels` (B, K, Nt), `sinr_targets` (B, K) and `power`."""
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

    def __getitem__(self, row: int) -> "TrafficState":
        """One episode, with B = 1."""
        one = np.array([row])
        names = ("problems", "queue", "delivered", "missed", "waited", "mean_snr")
        return replace(self, **{name: getattr(self, name)[one] for name in names})

    @property
    def backlog(self) -> Ints:
        """(B, K) packets queued."""
        backlog: Ints = self.queue.sum(axis=2)
        return backlog

    @property
    def slots_left(self) -> Ints:
        """(B, K) slots for the oldest packet, this one included; 0 for an empty queue."""
        slots: Ints = (self.queue.argmax(axis=2) + 1) * self.queue.any(axis=2)
        return slots

    @property
    def miss_share(self) -> Floats:
        """(B, K) missed over missed and delivered, 0 before either."""
        share: Floats = self.missed / np.maximum(self.missed + self.delivered, 1)
        return share


@runtime_checkable
class TrafficScheduler(Protocol):
    def select(self, state: TrafficState) -> Bools:
        """(B, K) the users to serve in this slot."""


def traffic_space(num_users: int, num_antennas: int, depth: int) -> spaces.Dict:
    return spaces.Dict(
        problem_spaces(num_users, num_antennas)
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
