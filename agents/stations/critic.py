"""A critic that sees all stations. Only training uses it."""

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from urllc_env.network.features import FEATURES

_WIDTH = 32
_WAITING = FEATURES.index("waiting")
# An untrained critic should expect few misses: softplus(−3) is 0.05, and softplus(−4) is 0.02.
_WAITING_OFFSET = -3
_IDLE_OFFSET = -4
_WAITING_GAIN = 4


class CentralCritic(nn.Module):
    """The discounted reward to come, as minus the misses that it expects.

    They are a sum over the packets that wait, and a share for each user's later packets.
    """

    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Linear(len(FEATURES), _WIDTH)
        self.everyone = nn.Linear(len(FEATURES), _WIDTH, bias=False)
        self.cost = nn.Linear(_WIDTH, 1)
        self.idle = nn.Linear(_WIDTH, 1)

    def forward(self, features: Tensor) -> Tensor:
        """(...) from `features` (..., U, F)."""
        users = features.shape[-2]
        context = self.everyone(features.mean(dim=-2))
        costs = self.cost(torch.tanh(self.own(features) + context[..., None, :]))[..., 0]
        misses_each = softplus(_WAITING_GAIN * costs + _WAITING_OFFSET)
        waiting_misses = (misses_each * features[..., _WAITING]).sum(dim=-1)
        later_misses = users * softplus(self.idle(context.tanh())[..., 0] + _IDLE_OFFSET)
        value: Tensor = -waiting_misses - later_misses
        return value
