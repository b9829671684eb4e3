"""What the network's rules share: the forecast of interference, and two sets of parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from baselines.tuning.parameters import Parameter, values_of
from urllc_env.arrays import Floats
from urllc_env.envs.weights import shares_from_weights
from urllc_env.network.state import NetworkState


@dataclass(frozen=True, kw_only=True)
class NetworkRule(ABC):
    own_history: float = 0.75
    """The forecast has this share of each block's own interference, and the rest of their mean."""
    last_slot: float = 0.0
    """A block's own is this share of the last slot's, and the rest of the running mean."""
    cooperating: Self | None = field(default=None, repr=False)
    """Decides in its place where beams cooperate. The shipped rules have one."""

    tunable: ClassVar[dict[str, Parameter]] = dict.fromkeys(
        ("own_history", "last_slot"), Parameter(0.12, 0, 1)
    )

    def __post_init__(self) -> None:
        values_of(self)

    def under(self, cooperation: str) -> Self:
        return self.cooperating if self.cooperating and cooperation == "beams" else self

    def select(self, state: NetworkState) -> Floats:
        """(N, B, U) each beam's share of its block's budget."""
        if not isinstance(state, NetworkState):
            raise ValueError("this rule takes a NetworkState, as network_state() gives")
        return self.under(state.cooperation).decide(state)

    @abstractmethod
    def decide(self, state: NetworkState) -> Floats: ...

    def forecast(self, state: NetworkState) -> Floats:
        """(N, B, U) of the interference, over the noise power."""
        own = (1 - self.last_slot) * state.interference + self.last_slot * state.last_interference
        mixed: Floats = self.own_history * own + (1 - self.own_history) * own.mean(
            axis=1, keepdims=True
        )
        return mixed


class ZeroWeights:
    """What `action="weights"` does with an action of all zeros."""

    def select(self, state: NetworkState) -> Floats:
        return shares_from_weights(state, np.zeros(state.gathered.shape).repeat(2, axis=1))
