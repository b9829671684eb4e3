"""What the network's rules share: the forecast of interference, and two sets of parameters."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from baselines.tuning.parameters import Parameter, values_of
from urllc_env.arrays import Floats
from urllc_env.envs.weights import shares_from_weights
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import OWN_STATION, NetworkState, refuse_under_joint

NATS_PER_DB = math.log(10) / 10
Users = NetworkState | ReadyUsers
"""All users, or the M with a packet ready. Shapes are given for the second: for the first, read
(M,) as (N, U) and (B, M) as (N, B, U)."""


@dataclass(frozen=True, kw_only=True)
class NetworkRule(ABC):
    """Its fields are its parameters, and `decide` is its method."""

    own_history: float = 0.75
    """The forecast has this share of each block's own interference, and the rest of their mean."""
    last_slot: float = 0.0
    """A block's own is this share of the last slot's, and the rest of the running mean."""
    cooperating: Self | None = field(default=None, repr=False)
    """Decides in its place where beams cooperate. The shipped rules have one."""

    knows: ClassVar[str] = OWN_STATION
    """Whose users a station's choice depends on. Tables show it."""
    joint_parameters: ClassVar[tuple[str, ...]] = ()
    """Those that take effect under joint transmission. A rule with none has no joint form. Those
    whose names begin with "joint_" take effect only there."""
    borrows_state: ClassVar[bool] = True
    """It neither changes nor keeps a state's arrays, so evaluation need not copy them."""
    tunable: ClassVar[dict[str, Parameter]] = dict.fromkeys(
        ("own_history", "last_slot"), Parameter(0.12, 0, 1)
    )

    def __post_init__(self) -> None:
        values_of(self)

    def under(self, cooperation: str) -> Self:
        """The rule that decides under this `cooperation`, such as "none" or "beams"."""
        return self.cooperating if self.cooperating and cooperation == "beams" else self

    def in_effect(self, cooperation: str) -> list[str]:
        """The tunable parameters that take effect under this `cooperation`."""
        if cooperation == "joint":
            return list(self.joint_parameters)
        return [name for name in self.tunable if not name.startswith("joint_")]

    def select(self, state: NetworkState) -> Floats:
        """(N, B, U) each beam's share of its block's budget."""
        if not isinstance(state, NetworkState):
            raise ValueError("this rule takes a NetworkState, as network_state() gives")
        if not self.joint_parameters:
            refuse_under_joint(state.cooperation, "this rule")
        return self.under(state.cooperation).decide(state)

    @abstractmethod
    def decide(self, state: NetworkState) -> Floats:
        """As `select`, with this object's own parameters whatever the cooperation."""

    def forecast(self, users: Users) -> Floats:
        """(B, M) of the interference, over the noise power."""
        forecast = (1 - self.last_slot) * users.interference
        forecast += self.last_slot * users.last_interference
        mean_of_blocks = forecast.sum(axis=-2, keepdims=True) / forecast.shape[-2]
        forecast *= self.own_history
        forecast += (1 - self.own_history) * mean_of_blocks
        return forecast


class ZeroWeights:
    """What `action="weights"` does with an action of all zeros."""

    knows = OWN_STATION

    def select(self, state: NetworkState) -> Floats:
        return shares_from_weights(state, np.zeros(state.gathered.shape).repeat(2, axis=1))
