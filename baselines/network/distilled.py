"""`distilled`: `utility-plus` with the one habit of the agent that made most of its lead."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.utility_plus import UtilityPlus
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats
from urllc_env.network.allocation import Bids
from urllc_env.network.state import NetworkState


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

    def bids(self, state: NetworkState, logs: Floats, shifts: Floats | float = 0.0) -> Bids:
        gathered = np.minimum(state.gathered, 1)[..., None]
        own = gathered * [self.weight_gathered, 0, self.power_gathered]
        return super().bids(state, logs, shifts + own)
