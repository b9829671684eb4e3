"""`distilled`: `utility-plus` with the one habit of the agent that made most of its lead."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.rule import Users
from baselines.network.utility import POWER, WEIGHT
from baselines.network.utility_plus import UtilityPlus
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats
from urllc_env.network.allocation import Bids


@dataclass(frozen=True, kw_only=True)
class Distilled(UtilityPlus):
    """Weight and power also depend on the share g of the packet that earlier tries have brought.

    They are multiplied by exp(`weight_gathered` · g) and exp(`power_gathered` · g).
    """

    weight_gathered: float = 0.0
    power_gathered: float = 0.0

    tunable: ClassVar[dict[str, Parameter]] = {
        **UtilityPlus.tunable,
        **dict.fromkeys(("weight_gathered", "power_gathered"), Parameter(0.3, -8, 8)),
    }

    def bids(self, users: Users, logs: Floats, shifts: Floats | float = 0.0) -> Bids:
        gathered = np.minimum(users.gathered, 1)
        own_shifts = np.zeros(logs.shape)
        own_shifts[..., WEIGHT] = self.weight_gathered * gathered
        own_shifts[..., POWER] = self.power_gathered * gathered
        return super().bids(users, logs, shifts + own_shifts)
