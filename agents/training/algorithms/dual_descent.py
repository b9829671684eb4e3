"""The band network learns each user's weight by lowering the bound that those weights give.

For weights λ in [0, 1], no schedule serves more than Σₖ(1 − λₖ) plus each block's heaviest set.
That bound is convex, and its slope in λₖ is the number of those sets that hold user k, less one.
The same sets teach the network which blocks suit each user. No solved band is needed.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import BaseCallback

from agents.band.network import read_pairs
from agents.training.algorithms.direct_gradient import DirectGradient
from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.decoding.band import heaviest_among
from urllc_env.feasibility.uplink import FULL_LOAD

# Sets are found under weights that vary by this much, which rounds off the bound's corners.
_NOISE, _DRAWS = 0.06, 2
_BOUND_WEIGHT = 2.0


class DualDescent(DirectGradient, A2C):
    """One step is one band."""

    def _learn(self, env: Any, callback: BaseCallback) -> bool:
        network: Any = self.policy.features_extractor.network
        bands = env.source.draw(self._rng, env.num_envs)
        targets = bands.sinr_targets[:, None]
        costs = targets / np.maximum(bands.snr, 1e-300)
        guesses, weights = network(read_pairs(bands.channels, targets, costs))

        noise = 1 + _NOISE * self._rng.standard_normal((_DRAWS, *costs.shape))
        offers = np.maximum(weights.detach().cpu().numpy()[:, None] * noise, 1e-6)
        chosen = np.array(
            [
                _heaviest_sets(bands.channels, bands.sinr_targets, bands.power, costs, o)
                for o in offers
            ]
        )
        uses = chosen.sum(axis=2, keepdims=True)
        places = np.concatenate([chosen / np.maximum(uses, 1), uses == 0], axis=2).mean(axis=0)
        slopes = torch.as_tensor(uses.mean(axis=0)[:, 0] - 1, device=self.device).float()
        taught = torch.as_tensor(places, device=self.device).float()
        excess = (slopes * weights).mean()
        losses = [-(taught * guess).sum(dim=1).mean() for guess in guesses[1:]]
        # Earlier rounds are held to the same sets, since later ones build on their guesses.
        self._loss = _BOUND_WEIGHT * excess + losses[-1] + 0.1 * torch.stack(losses).mean()
        self._entropy = -(guesses[-1].exp() * guesses[-1]).sum(dim=1).mean()
        self.logger.record_mean("train/loss", losses[-1].item())
        self.logger.record_mean("train/bound_per_user", 1 + excess.item())
        return self._count(callback, (uses[0] > 0).sum(axis=(1, 2)))


@compiled
def _heaviest_sets(
    channels: Complexes, targets: Floats, budget: float, costs: Floats, weights: Floats
) -> Bools:
    """(N, B, K) each block's heaviest set, whatever the other blocks take."""
    chosen = np.zeros(costs.shape, np.bool_)
    for row, block in np.ndindex(costs.shape[:2]):
        users = np.flatnonzero(costs[row, block] <= FULL_LOAD)
        own = heaviest_among(
            channels[row, block], targets[row], budget, users, weights[row, block], 0
        )
        for user in users[own]:
            chosen[row, block, user] = True
    return chosen
