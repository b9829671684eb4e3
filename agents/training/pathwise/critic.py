"""What the retry after a failed try will cost all other packets. Only training uses it."""

import numpy as np
from scipy.special import ndtr
from torch import Tensor, nn

from agents.priced.groups import Groups
from agents.priced.user_features import NUM_USER_FEATURES, as_columns
from urllc_env.arrays import Floats, Ints
from urllc_env.network.normals import Singles

_TRUE_FEATURES = 6
_WIDTH = 48
_FIRST_LOG_COST = -5.0


def critic_features(
    user_features: Singles, scores: Floats, gathered: Floats, powers: Floats, rows: Ints
) -> Singles:
    """(t, F) of one slot's tries: what their station knew, and what truly came of them.

    `gathered` (t,) is in packets, `powers` (t,) in budgets, and `rows` (t,) are the episodes.
    """
    episodes = Groups(rows, int(rows.max(initial=0)) + 1)
    tries = episodes.totals(np.ones(len(rows)))
    true = {
        "score": scores.clip(max=3) / 3,
        "gathered": 3 * gathered.clip(max=1.3) - 2.5,
        "power": np.log(powers + 1e-4) / 1.5 + 1.5,
        "episode's failures": np.log(episodes.totals(ndtr(-scores)) / tries + 0.01) + 2,
        "episode's power": np.log(episodes.totals(powers) / tries + 1e-4) + 2,
        "episode's tries": np.log(tries) / 2 - 1.5,
    }
    return np.hstack([user_features, as_columns(true, len(rows))])


class RetryCritic(nn.Module):
    """The logarithm of that cost, in lost packets."""

    def __init__(self) -> None:
        super().__init__()
        inputs = NUM_USER_FEATURES + _TRUE_FEATURES
        self.hidden = nn.Sequential(nn.Linear(inputs, _WIDTH), nn.ReLU())
        self.output = nn.Linear(_WIDTH, 1)
        self.direct = nn.Linear(inputs, 1, bias=False)
        for parameter in (*self.output.parameters(), self.direct.weight):
            nn.init.zeros_(parameter)

    def forward(self, features: Tensor) -> Tensor:
        """(t,) from `critic_features`."""
        logs: Tensor = self.output(self.hidden(features)) + self.direct(features)
        return logs[:, 0] + _FIRST_LOG_COST
