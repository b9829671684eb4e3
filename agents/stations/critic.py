"""A critic that sees all stations. Only training uses it."""

import torch
from torch import Tensor, nn

from urllc_env.network.features import FEATURES

_WIDTH = 32


class CentralCritic(nn.Module):
    """The discounted reward to come, as a sum over the waiting users and a share for the rest."""

    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Linear(len(FEATURES), _WIDTH)
        self.everyone = nn.Linear(len(FEATURES), _WIDTH, bias=False)
        self.cost, self.idle = nn.Linear(_WIDTH, 1), nn.Linear(_WIDTH, 1)

    def forward(self, features: Tensor) -> Tensor:
        """(...) from `features` (..., U, F)."""
        around = self.everyone(features.mean(dim=-2))
        costs = self.cost(torch.tanh(self.own(features) + around[..., None, :]))[..., 0]
        waiting = (nn.functional.softplus(4 * costs - 3) * features[..., 0]).sum(dim=-1)
        rest = features.shape[-2] * nn.functional.softplus(self.idle(around.tanh())[..., 0] - 4)
        value: Tensor = -waiting - rest
        return value
