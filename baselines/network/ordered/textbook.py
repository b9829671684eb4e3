"""Four textbook orders of users. All that follows an order is `PriorityRule`'s, and ours."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.ordered.rule import PriorityRule
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import BLOCKLENGTH, ERROR_PROB, GAP, NATS
from urllc_env.physics.problem import require_packets


@dataclass(frozen=True, kw_only=True)
class EarliestDeadlineFirst(PriorityRule):
    """`edf`: the packet whose deadline is nearest goes first (Liu and Layland, JACM 1973).

    We add a tie-break: the packet that has gathered more goes first, as it needs less.
    """

    def priorities(self, state: NetworkState) -> Floats:
        return np.asarray(np.minimum(state.gathered, 1) / 2 - state.slots_left)


@dataclass(frozen=True, kw_only=True)
class RoundRobin(PriorityRule):
    """`round-robin`: users take turns, whatever their channels and deadlines (Hahne, JSAC 1991).

    A user who is sent to goes to the back. Among those whose last turn was in the same slot, or
    beyond the state's history, we put first the one whose last known delivery is oldest.
    """

    def priorities(self, state: NetworkState) -> Floats:
        since_turn = np.zeros(state.waited.shape)
        if state.past_powers is not None:
            is_unserved = state.ready > 0
            for age in range(state.past_powers.shape[1]):
                is_unserved &= ~state.past_powers.at(age).any(axis=1)
                if not is_unserved.any():
                    break
                since_turn += is_unserved
        return np.asarray(since_turn + state.waited / (state.waited + 1))


@dataclass(frozen=True, kw_only=True)
class ProportionalFair(PriorityRule):
    """`proportional-fair`: by r/R, the rate now over the mean throughput so far.

    After Jalali, Padovani and Pankaj (VTC 2000). Here r is what the user would get alone on the
    whole band. R is the mean over the episode, not over a window, and starts from one packet.
    """

    fairness: float = 1.0
    """The exponent of R. The published rule has 1, and 0 takes the best channel first."""

    joint_parameters: ClassVar[tuple[str, ...]] = ("fairness", *PriorityRule.joint_parameters)
    tunable: ClassVar[dict[str, Parameter]] = {
        "fairness": Parameter(0.3, 0, 8),
        **PriorityRule.tunable,
    }

    def priorities(self, state: NetworkState) -> Floats:
        users = ReadyUsers(state)
        parts = users.channels.view(np.float64)
        snr = state.problems.power * np.einsum("bma,bma->bm", parts, parts)
        sinr = snr / ((1 + self.forecast(users)) * users.packets[:, GAP])
        uses = users.packets[:, BLOCKLENGTH]
        rates = uses * np.log1p(sinr).sum(axis=0)
        # A station's users have all had the same time, so their totals rank as their means do.
        totals = (1 + state.delivered.take(users.places)) * uses * users.packets[:, NATS]
        priorities = np.zeros(state.gathered.shape)
        priorities.put(users.places, rates / totals**self.fairness)
        return priorities


@dataclass(frozen=True, kw_only=True)
class ModifiedLargestWeightedDelayFirst(ProportionalFair):
    """`m-lwdf`: by a·W·r/R, with W the head-of-line delay and a = −ln(δ)/T.

    After Andrews et al. (IEEE Communications Magazine, 2001). T is the user's deadline, δ its
    `error_prob`, and r/R is `ProportionalFair`'s. We count the present slot in W, so that a new
    packet's priority is not 0.
    """

    delay_exponent: float = 1.0
    """Of W/T. The published rule has 1."""

    joint_parameters: ClassVar[tuple[str, ...]] = (
        "delay_exponent",
        *ProportionalFair.joint_parameters,
    )
    tunable: ClassVar[dict[str, Parameter]] = {
        "delay_exponent": Parameter(0.5, 0, 16),
        **ProportionalFair.tunable,
    }

    def priorities(self, state: NetworkState) -> Floats:
        delays = (state.deadlines - state.slots_left + 1) / state.deadlines
        strictness = -np.log(require_packets(state.problems.packets)[..., ERROR_PROB])
        return np.asarray(strictness * delays**self.delay_exponent * super().priorities(state))
