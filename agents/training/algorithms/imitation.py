"""The band network learns where a long `band-search` puts each user. One step is one band.

Many schedules are about as good, so the target is the mix of those that the search meets.
"""

from collections import deque
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from agents.band.network import Pairs, read_pairs
from agents.training.algorithms.direct_gradient import DirectGradient
from baselines.band.decoder import costs_of
from baselines.band.search import Refill, Tuning
from urllc_env.arrays import Floats
from urllc_env.physics.band import BandProblem, problem_in

_SWEEPS = 160
# A schedule with one user fewer counts e^-this as much.
_SHARPNESS = 2.5
_KEPT_GROUPS, _LESSONS = 1500, 8


class Imitation(DirectGradient, A2C):
    """Searching costs more than learning, so each group of bands is learned from several times."""

    def _setup_model(self) -> None:
        super()._setup_model()
        self._groups: deque[tuple[Pairs, Tensor]] = deque(maxlen=_KEPT_GROUPS)
        self._rng = np.random.default_rng(self.seed)

    def collect_rollouts(
        self,
        env: VecEnv,
        callback: BaseCallback,
        rollout_buffer: RolloutBuffer,
        n_rollout_steps: int,
    ) -> bool:
        callback.on_rollout_start()
        playground: Any = env
        batch = playground.source.draw(self._rng, env.num_envs)
        bands = [problem_in(batch, row) for row in range(len(batch))]
        costs = np.array([costs_of(band) for band in bands])
        targets = np.array([searched_chances(band) for band in bands], np.float32)
        pairs = read_pairs(batch.channels, batch.sinr_targets[:, None], costs)
        self._groups.append((pairs, torch.as_tensor(targets, device=self.device)))
        return self._count(callback, targets[:, :-1].sum(axis=(1, 2)))

    def train(self) -> None:
        network: Any = self.policy.features_extractor.network
        for pick in [-1, *self._rng.integers(len(self._groups), size=_LESSONS - 1)]:
            pairs, targets = self._groups[pick]
            guesses = network(pairs)
            losses = [-(targets * guess).sum(dim=1).mean() for guess in guesses[1:]]
            # Earlier rounds are held to the target too, since later ones build on their guesses.
            self._loss = losses[-1] + 0.1 * torch.stack(losses).mean()
            self._entropy = -(guesses[-1].exp() * guesses[-1]).sum(dim=1).mean()
            self.logger.record_mean("train/loss", losses[-1].item())
            super().train()


def searched_chances(band: BandProblem) -> Floats:
    """(B + 1, K) how often good schedules put each user in each block, or last, in none."""
    search, visited = Refill.after_lookahead(band, Tuning()), []
    for _ in range(_SWEEPS):
        search.advance(band.num_blocks)
        visited.append(search.block_of.copy())
    blocks = np.array([*visited, search.best])
    counts = (blocks >= 0).sum(axis=1)
    weights = np.exp(_SHARPNESS * (counts - counts.max()))
    chances = np.zeros((band.num_blocks + 1, band.num_users))
    np.add.at(chances, (blocks, np.arange(band.num_users)), weights[:, None] / weights.sum())
    return chances
