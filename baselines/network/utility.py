"""`utility`: blocks and powers by a concave worth of each packet, against a price on power."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.rule import NetworkRule, Users
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats
from urllc_env.network.allocation import Bids, allocate
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState

LOG_SLOTS, LOG_BACKLOG, LOG_GEOMETRY = range(3)
"""The columns of `Utility.logs`."""
WEIGHT, STEEPNESS, POWER = range(3)
"""The columns of the shifts that `Utility.bids` takes."""
# The inputs are clipped, so that powers of them stay moderate far from where they were tuned.
_LEAST_GEOMETRY = 0.05  # −13 dB
_MOST_GEOMETRY = 50.0  # 17 dB
_MOST_COUNT = 6  # of slots left, and of packets
_LOG_COUNTS = np.log(np.arange(_MOST_COUNT + 1).clip(1))


@dataclass(frozen=True, kw_only=True)
class Utility(NetworkRule):
    """Gives `allocate` each user's weight, steepness and power.

    Each is a product of powers: of the slots left for the packet to be sent, of the backlog that
    awaits no feedback, and of the geometry. `weight_slots` is the weight's exponent of the slots
    left, and so on.
    """

    weight_slots: float = -1.0
    weight_backlog: float = 0.5
    weight_geometry: float = 0.0
    steepness: float = 2.0
    """Per share of what the packet lacks."""
    steepness_slots: float = 0.0
    steepness_backlog: float = 0.0
    steepness_geometry: float = 0.0
    power: float = 0.1
    """Each beam's share of its block's budget."""
    power_slots: float = -0.5
    power_backlog: float = 0.0
    power_geometry: float = -0.5
    price: float = 0.3
    """Of one block's whole budget, in units of the weights."""
    extra_need: float = 0.1
    """Added to what a packet lacks, as a share of its size."""

    tunable: ClassVar[dict[str, Parameter]] = {
        **dict.fromkeys(("weight_slots", "weight_backlog"), Parameter(0.3, -8, 8)),
        **dict.fromkeys(("steepness_slots", "steepness_backlog"), Parameter(0.2, -8, 8)),
        **dict.fromkeys(("power_slots", "power_backlog"), Parameter(0.2, -8, 8)),
        **{f"{what}_geometry": Parameter(0.1, -8, 8) for what in ("weight", "steepness", "power")},
        "steepness": Parameter(0.2, log=True),
        "power": Parameter(0.5, high=1, log=True),
        "price": Parameter(0.5, log=True),
        "extra_need": Parameter(0.4, log=True),
        **NetworkRule.tunable,
    }

    def decide(self, state: NetworkState) -> Floats:
        users = ReadyUsers(state)
        plan = allocate(users, self.bids(users, self.logs(users)), self.price)
        return users.among_all(plan.shares)

    def logs(self, users: Users) -> Floats:
        """(M, 3) the natural logarithms of the slots left, the backlog and the geometry."""
        logs = np.empty((*users.gathered.shape, 3))
        logs[..., LOG_SLOTS] = _LOG_COUNTS.take(users.slots_left, mode="clip")
        logs[..., LOG_BACKLOG] = _LOG_COUNTS.take(users.ready, mode="clip")
        logs[..., LOG_GEOMETRY] = np.log(users.geometry.clip(_LEAST_GEOMETRY, _MOST_GEOMETRY))
        return logs

    def needs(self, users: Users) -> Floats:
        """(M,) what the packet to be sent lacks, as a share of its size."""
        return np.maximum(1 - users.gathered, 0) + self.extra_need

    def bids(self, users: Users, logs: Floats, shifts: Floats | float = 0.0) -> Bids:
        """From `logs` (M, 3). `shifts` (M, 3) add to the logarithms of weight, steepness, power."""
        exponents = np.array(
            [
                [self.weight_slots, self.steepness_slots, self.power_slots],
                [self.weight_backlog, self.steepness_backlog, self.power_backlog],
                [self.weight_geometry, self.steepness_geometry, self.power_geometry],
            ]
        )
        factors = np.exp(logs @ exponents + shifts)
        return Bids(
            weights=factors[..., WEIGHT],
            steepness=self.steepness * factors[..., STEEPNESS] / self.needs(users),
            powers=np.minimum(self.power * factors[..., POWER], 1),
            forecast=self.forecast(users),
        )
