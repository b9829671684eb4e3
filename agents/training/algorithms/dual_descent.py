"""The band network learns each user's weight by lowering the bound that those weights give.

For weights λ in [0, 1], no schedule serves more than Σₖ(1 − λₖ) plus each block's heaviest set.
That bound is convex, and its slope in λₖ is the number of those sets that hold user k, less one.
The same sets teach the network which blocks suit each user. No solved band is needed.
"""

import numpy as np
import torch
from torch import nn

from agents.band.network import BandNetwork, read_pairs
from agents.band.scorer import BandScorer
from agents.training.algorithms.gradient_learner import GradientLearner, Rollout
from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.decoding.band import heaviest_among
from urllc_env.feasibility.uplink import FULL_LOAD
from urllc_env.physics.problem import ProblemBatch

# Sets are found under weights that vary by this much, which rounds off the bound's corners.
_NOISE = 0.06
_DRAWS = 2
_BOUND_WEIGHT = 2.0
# Earlier rounds are held to the same sets, since later ones build on their guesses.
_EARLIER_ROUNDS_WEIGHT = 0.1


class DualDescent(GradientLearner):
    """One step is one band."""

    def build_networks(self) -> nn.ModuleDict:
        config = self.task.config
        self._network = BandNetwork(config.count("width"), config.count("rounds"))
        return nn.ModuleDict({"network": self._network})

    def scorer(self) -> BandScorer:
        return BandScorer(self._network)

    def estimate_gradient(self) -> Rollout:
        bands = self.task.source.draw(self.rng, self.num_envs)
        targets = bands.sinr_targets[:, None]
        costs = targets / np.maximum(bands.snr, 1e-300)
        guesses, weights = self._network(read_pairs(bands.channels, targets, costs))

        chosen = self._sets_near(weights.detach().cpu().numpy(), bands, costs)
        uses = chosen.sum(axis=2, keepdims=True)
        slopes = self.as_tensor(uses.mean(axis=0)[:, 0] - 1)
        excess = (slopes * weights).mean()
        # (N, B + 1, K): how often each user goes in each block, or in none.
        places = np.concatenate([chosen / np.maximum(uses, 1), uses == 0], axis=2).mean(axis=0)
        taught = self.as_tensor(places)
        cross_entropies = [-(taught * guess).sum(dim=1).mean() for guess in guesses[1:]]

        loss = (
            _BOUND_WEIGHT * excess
            + cross_entropies[-1]
            + _EARLIER_ROUNDS_WEIGHT * torch.stack(cross_entropies).mean()
        )
        entropy = -(guesses[-1].exp() * guesses[-1]).sum(dim=1).mean()
        curves = self.backward(loss, entropy)
        curves["train/loss"] = cross_entropies[-1].item()
        curves["train/bound_per_user"] = 1 + excess.item()
        return Rollout((uses[0] > 0).sum(axis=(1, 2)), curves)

    def _sets_near(self, weights: Floats, bands: ProblemBatch, costs: Floats) -> Bools:
        """(draws, N, B, K) each block's heaviest set, under noisy copies of `weights` (N, K)."""
        noise = 1 + _NOISE * self.rng.standard_normal((_DRAWS, *costs.shape))
        offers = np.maximum(weights[:, None] * noise, 1e-6)
        return np.array(
            [
                _heaviest_sets(bands.channels, bands.sinr_targets, bands.power, costs, offer)
                for offer in offers
            ]
        )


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
