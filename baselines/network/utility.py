"""`utility`: blocks and powers by a concave worth of each packet, against a price on power."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.rule import NetworkRule
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats
from urllc_env.network.allocation import Bids, allocate
from urllc_env.network.state import NetworkState

_GEOMETRY_RANGE = (0.05, 50.0)
_MOST_SLOTS = 6


@dataclass(frozen=True, kw_only=True)
class Utility(NetworkRule):
    """Gives `allocate` each user's weight, steepness and power.

    Each is a product of powers: of the slots left for the oldest packet, of the backlog, and of
    the geometry. `weight_slots` is the weight's power of the slots left, and so on.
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
    extra_need: float = 0.1
    """Added to what a packet lacks, as a share of its size."""

    tunable: ClassVar[dict[str, Parameter]] = {
        **dict.fromkeys(("weight_slots", "weight_backlog"), Parameter(0.3, -8, 8)),
        **dict.fromkeys(("steepness_slots", "steepness_backlog"), Parameter(0.2, -8, 8)),
        **dict.fromkeys(("power_slots", "power_backlog"), Parameter(0.2, -8, 8)),
        **{f"{what}_geometry": Parameter(0.1, -8, 8) for what in ("weight", "steepness", "power")},
        "steepness": Parameter(0.2, log=True), "power": Parameter(0.5, high=1, log=True),
        "price": Parameter(0.5, log=True), "extra_need": Parameter(0.4, log=True),
        **NetworkRule.tunable,
    }  # fmt: skip

    def decide(self, state: NetworkState) -> Floats:
        return allocate(state, self.bids(state, self.logs(state)), self.price).shares

    def logs(self, state: NetworkState) -> Floats:
        """(N, U, 3) the logarithms of the slots left, the backlog and the geometry."""
        counts = np.log(np.arange(state.queue.shape[2] + 1).clip(1, _MOST_SLOTS))
        geometry = np.log(state.geometry.clip(*_GEOMETRY_RANGE))
        return np.stack([counts[state.slots_left], counts[state.backlog], geometry], axis=-1)

    def needs(self, state: NetworkState) -> Floats:
        """(N, U) what each oldest packet lacks, as a share of its size."""
        return np.maximum(1 - state.gathered, 0) + self.extra_need

    def bids(self, state: NetworkState, logs: Floats, shifts: Floats | float = 0.0) -> Bids:
        """`shifts` (N, U, 3) are added to the logarithms of the weight, steepness and power."""
        exponents = [
            [getattr(self, f"{what}_{of}") for what in ("weight", "steepness", "power")]
            for of in ("slots", "backlog", "geometry")
        ]
        factors = np.exp(logs @ np.array(exponents) + shifts)
        steepness = self.steepness * factors[..., 1] / self.needs(state)
        powers = np.minimum(self.power * factors[..., 2], 1)
        return Bids(factors[..., 0], steepness, powers, self.forecast(state))
