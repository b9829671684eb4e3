"""Policy gradient over all actions, for the traffic environment.

Arrivals and fading do not depend on the actions. So every servable set is played out on the same
future, which takes most of the noise out of comparing them. Only the loss sees that future.
"""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import obs_as_tensor
from stable_baselines3.common.vec_env import VecEnv

from agents.training.algorithms.direct_gradient import DirectGradient
from agents.training.algorithms.playouts import playout_misses
from baselines.over_time import MaxWeight
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.envs.rewards import fairness_weights
from urllc_env.envs.traffic import TrafficSimulator
from urllc_env.feasibility.growth import maximal_sets

HORIZON = 8
FUTURES = 12


class PlayoutGradient(DirectGradient, MaskablePPO):
    _future_sets: Bools | None = None
    """(B, HORIZON, 2^K), moved along by one slot in each step."""

    def collect_rollouts(
        self,
        env: VecEnv,
        callback: BaseCallback,
        rollout_buffer: RolloutBuffer,
        n_rollout_steps: int,
        use_masking: bool = True,
    ) -> bool:
        callback.on_rollout_start()
        if self._last_episode_starts is None or self._last_episode_starts.any():
            self._future_sets = None
        choices = np.array(env.env_method("action_masks"))
        misses = self._misses(env.get_attr("simulator", 0)[0], choices)
        last: Any = self._last_obs
        features = self.policy.extract_features(obs_as_tensor(last, self.device))
        allowed = torch.as_tensor(choices, device=self.device)
        log_chances = self.policy.action_net(features).masked_fill(~allowed, -1e4).log_softmax(1)
        chances = log_chances.exp()
        self._loss = (chances * torch.as_tensor(misses, device=self.device)).sum(dim=1).mean()
        self._entropy = -(chances * log_chances).sum(dim=1).mean()
        return self._act(env, callback, log_chances.argmax(dim=1).cpu().numpy())

    def _misses(self, simulator: TrafficSimulator, choices: Bools) -> Floats:
        state, reward = simulator.state(), simulator.reward
        channels, arrivals = simulator.foresee(HORIZON)
        targets, everyone = state.problems.sinr_targets, np.ones_like(arrivals[:, 0])
        known = [] if self._future_sets is None else list(self._future_sets.swapaxes(0, 1)[1:])
        for slot in range(len(known), HORIZON):
            known.append(
                maximal_sets(channels[:, slot].copy(), targets, state.problems.power, everyone)
            )
        self._future_sets = np.stack(known, axis=1)

        heir = MaxWeight(fairness=getattr(reward, "fairness", 0.0))
        weights = np.stack([heir.link_weights(state, h) for h in channels.swapaxes(0, 1)], axis=1)
        last_slots = state.deadlines[:, None] - 1 == np.arange(state.queue.shape[2])
        joining = as_bits(arrivals[..., None] & last_slots)
        # Bernoulli arrivals have no memory, so other rows' futures are as likely as a row's own.
        memoryless = np.all(np.ravel(simulator.episodes.traffic.arrivals) == "bernoulli")
        futures = [np.roll(joining, shift, axis=0) for shift in range(FUTURES if memoryless else 1)]
        costs = fairness_weights(state.miss_share, heir.fairness)
        return playout_misses(
            choices, as_bits(state.queue), self._future_sets, weights, heir.urgency,
            np.stack(futures, axis=1), costs,
        )  # fmt: skip


def as_bits(packets: Bools) -> Ints:
    """(..., K, D) booleans as (..., D) bit masks of users."""
    bits: Ints = (packets << np.arange(packets.shape[-2])[:, None]).sum(axis=-2)
    return bits
