"""Policy gradient over several actions at once, for the traffic environment.

Arrivals and fading do not depend on the actions. So the likely sets are all played out on the same
futures, which takes most of the noise out of comparing them. Only the loss sees those futures.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import obs_as_tensor
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from agents.policies import user_weights
from agents.training.algorithms import playouts
from agents.training.algorithms.direct_gradient import DirectGradient
from agents.training.algorithms.playouts import Outlook, as_bits
from baselines.over_time import MaxWeight
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.envs.outlook import encode_outlook
from urllc_env.envs.queues import TrafficState, encode_traffic
from urllc_env.envs.rewards import fairness_weights
from urllc_env.envs.traffic import TrafficSimulator
from urllc_env.feasibility.growth import subset_members

# The spread of ln(weight) under which each choice is drawn. The first is the policy's own.
_NOISES = np.array([0, 0.15, 0.3, 0.3, 0.5, 0.5, 0.8, 0.8, 1.2])
_FUTURES = 8
_ARENAS_PER_UPDATE, _ARENAS = 4, 16
# Misses per slot. Losses are scaled as if each setting had the first; the second caps that.
_USUAL_MISSES, _FEWEST_MISSES = 0.12, 0.006


class PlayoutGradient(DirectGradient, A2C):
    """Each setting counts by its relative gain, so rare losses weigh as much as common ones."""

    def _setup_model(self) -> None:
        super()._setup_model()
        self._arenas: dict[int, _Arena] = {}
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
        picks = [0]
        if playground.is_mixed:
            picks = self._rng.choice(_ARENAS, _ARENAS_PER_UPDATE, replace=False).tolist()
        self._loss = self._entropy = 0 * next(self.policy.parameters()).sum()
        served = []
        for pick in picks:
            if pick not in self._arenas or self._arenas[pick].is_over:
                simulator = playground.traffic_simulator(self._rng, -(-env.num_envs // len(picks)))
                self._arenas[pick] = _Arena(simulator, self._rng)
            served.append(self._learn_in(self._arenas[pick], 1 / env.num_envs))
        return self._count(callback, np.concatenate(served))

    def _learn_in(self, arena: "_Arena", row_weight: float) -> Ints:
        state, outlook = arena.simulator.state(), arena.outlook()
        masks = state.backlog > 0
        rows = playouts.crowded_rows(outlook, as_bits(masks[..., None])[:, 0])
        if len(rows):
            crowded = state[rows]
            shown: Any = encode_traffic(crowded) | encode_outlook(crowded)
            network: Any = self.policy.features_extractor.network
            weights = user_weights(network(obs_as_tensor(shown, self.device))[0])
            choices, misses = arena.judge(crowded, outlook, rows, weights.detach().cpu().numpy())
            members = subset_members(choices, masks.shape[1])
            self._add_loss(weights, members, choices < 0, arena.scale * misses, row_weight)
            masks[rows] = members[:, 0]
        return arena.step(masks)

    def _add_loss(
        self, weights: Tensor, members: Bools, repeats: Bools, misses: Floats, row_weight: float
    ) -> None:
        sets, costs = (torch.as_tensor(a, device=self.device).float() for a in (members, misses))
        logits = (sets @ weights[..., None])[..., 0]
        log_chances = logits.masked_fill(
            torch.as_tensor(repeats, device=self.device), -1e4
        ).log_softmax(1)
        self._loss = self._loss + row_weight * (log_chances.exp() * costs).sum()
        self._entropy = self._entropy - row_weight * (log_chances.exp() * log_chances).sum()


class _Arena:
    """One episode in each row of a simulator."""

    def __init__(self, simulator: TrafficSimulator, rng: np.random.Generator) -> None:
        self.simulator, self._rng = simulator, rng
        simulator.reset(rng)
        self._slot, self._missed = 0, 0
        self._horizon = int(np.clip(2 * simulator.episodes.deadlines.max(), 5, 14))
        size = 1 << (12 if simulator.source.num_users <= 8 else 15)
        self._memory = np.zeros((simulator.count, size), np.int64)

    @property
    def is_over(self) -> bool:
        return self._slot >= self.simulator.episodes.length

    @property
    def scale(self) -> float:
        return _USUAL_MISSES / (self._misses_per_slot + _FEWEST_MISSES)

    @property
    def _misses_per_slot(self) -> float:
        # No packet is due in the first slots.
        slots = max(0, self._slot - int(self.simulator.episodes.deadlines.max()))
        return (self._missed + 1) / (slots * self.simulator.count + 1 / _USUAL_MISSES)

    def outlook(self) -> Outlook:
        now, ahead = self.simulator.problems, self.simulator.foresee(self._horizon)[0]
        channels = np.concatenate([now.channels[:, None], ahead], axis=1)
        return Outlook(channels, now.sinr_targets, now.power, self._slot, self._memory)

    def step(self, masks: Bools) -> Ints:
        info = self.simulator.step(masks).info
        self._slot, self._missed = self._slot + 1, self._missed + int(info["missed"].sum())
        served: Ints = info["served"].sum(axis=1)
        return served

    def judge(
        self, state: TrafficState, outlook: Outlook, rows: Ints, weights: Floats
    ) -> tuple[Ints, Floats]:
        """(N, C) sets that `weights` (N, K) make likely, and what each goes on to miss."""
        rate = self._misses_per_slot / max(
            np.mean(self.simulator.episodes.traffic.arrival_rate) * weights.shape[1], 1e-9
        )
        # Max-weight does best with more haste where losses are rare.
        heir = MaxWeight(
            urgency=float(np.interp(np.log10(rate), [-3, -1.3], [1.9, 1.3])),
            fairness=getattr(self.simulator.reward, "fairness", 0.0),
        )
        noise = _NOISES[:, None] * self._rng.standard_normal(
            (len(rows), len(_NOISES), weights.shape[1])
        )
        offers = np.concatenate(
            [weights[:, None] * np.exp(noise), heir.weights(state)[:, None]], axis=1
        )
        choices = playouts.heaviest_choices(outlook, rows, offers * (state.backlog > 0)[:, None])
        ahead = outlook.channels[rows, 1:].swapaxes(0, 1)
        links = np.ascontiguousarray(heir.link_weights(state, ahead).swapaxes(0, 1))
        last_slots = state.deadlines[:, None] - 1 == np.arange(state.queue.shape[2])
        arrivals = self._futures(state, rows)[..., None] & last_slots
        return choices, playouts.playout_misses(
            outlook, rows, choices, as_bits(state.queue), links, heir.urgency, as_bits(arrivals),
            fairness_weights(state.miss_share, heir.fairness), float(np.clip(5 * rate, 0.02, 0.4)),
        )  # fmt: skip

    def _futures(self, state: TrafficState, rows: Ints) -> Bools:
        """(N, R, H, K) arrivals. Periodic ones have one future, and the others are drawn anew."""
        true = self.simulator.foresee(self._horizon)[1][rows, None]
        traffic = self.simulator.episodes.traffic
        kinds, rates = np.asarray(traffic.arrivals), np.asarray(traffic.arrival_rate)
        if np.all(kinds == "periodic"):
            return true
        # Larger sets cost more to check, and have more arrivals to average over.
        futures = _FUTURES if true.shape[-1] <= 10 else _FUTURES // 2
        uniforms = self._rng.random((len(rows), futures, *true.shape[2:]))
        memory = (kinds == "bursty") * (
            1 - 1 / (traffic.burst_length * np.maximum(1 - rates, 1e-9))
        )
        drawn, last = np.empty(uniforms.shape, np.bool_), np.asarray(state.quiet == 0)[:, None]
        for slot in range(self._horizon):
            last = drawn[:, :, slot] = uniforms[:, :, slot] < rates + (last - rates) * memory
        return np.where(kinds == "periodic", true, drawn)
