"""Policy gradient over several actions at once, for the traffic environment.

Arrivals and fading do not depend on the actions. So the likely sets are all played out on the same
futures, which takes most of the noise out of comparing them. Only the loss sees those futures.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import obs_as_tensor
from torch import Tensor

from agents.policies import user_weights
from agents.training.algorithms import playouts
from agents.training.algorithms.direct_gradient import DirectGradient
from agents.training.algorithms.playouts import SlotWindow, as_bits
from baselines.over_time import MaxWeight
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.envs.queue_encoding import encode_statistics, encode_traffic
from urllc_env.envs.rewards import fairness_weights
from urllc_env.feasibility.checkers import Check, check_batch
from urllc_env.feasibility.growth import subset_members
from urllc_env.simulation.cell import Cell
from urllc_env.simulation.queues import TrafficState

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

    def _learn(self, env: Any, callback: BaseCallback) -> bool:
        picks = [0]
        if env.is_mixed:
            picks = self._rng.choice(_ARENAS, _ARENAS_PER_UPDATE, replace=False).tolist()
        self._loss = self._entropy = 0 * next(self.policy.parameters()).sum()
        served = []
        for pick in picks:
            if pick not in self._arenas or self._arenas[pick].is_over:
                cell = env.cell(self._rng, -(-env.num_envs // len(picks)))
                self._arenas[pick] = _Arena(cell, env.check, env.fairness, self._rng)
            served.append(self._learn_in(self._arenas[pick], 1 / env.num_envs))
        return self._count(callback, np.concatenate(served))

    def _learn_in(self, arena: "_Arena", row_weight: float) -> Ints:
        state, window = arena.cell.state(), arena.window()
        masks = state.backlog > 0
        rows = playouts.crowded_rows(window, as_bits(masks[..., None])[:, 0])
        if len(rows):
            crowded = state[rows]
            shown: Any = encode_traffic(crowded) | encode_statistics(crowded)
            network: Any = self.policy.features_extractor.network
            weights = user_weights(network(obs_as_tensor(shown, self.device))[0])
            choices, misses = arena.judge(crowded, window, rows, weights.detach().cpu().numpy())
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
    """A cell's episodes, and what playouts remember of them."""

    def __init__(self, cell: Cell, check: Check, fairness: float, rng: np.random.Generator) -> None:
        self.cell, self._check, self._fairness, self._rng = cell, check, fairness, rng
        self._slot, self._missed = 0, 0
        self._horizon = int(np.clip(2 * cell.source.deadlines.max(), 5, 14))
        size = 1 << (12 if len(cell.source.deadlines) <= 8 else 15)
        self._memory = np.zeros((len(cell.slot), size), np.int64)

    @property
    def is_over(self) -> bool:
        return self._slot >= self.cell.source.length

    @property
    def scale(self) -> float:
        return _USUAL_MISSES / (self._misses_per_slot + _FEWEST_MISSES)

    @property
    def _misses_per_slot(self) -> float:
        # No packet is due in the first slots.
        slots = max(0, self._slot - int(self.cell.source.deadlines.max()))
        return (self._missed + 1) / (slots * len(self.cell.slot) + 1 / _USUAL_MISSES)

    def window(self) -> SlotWindow:
        now, ahead = self.cell.problems, self.cell.foresee(self._horizon)[0]
        channels = np.concatenate([now.channels[:, None], ahead], axis=1)
        return SlotWindow(channels, now.sinr_targets, now.power, self._slot, self._memory)

    def step(self, masks: Bools) -> Ints:
        verdicts = check_batch(self.cell.problems, masks, self._check)
        report = self.cell.send(verdicts.served, verdicts.beamformers)
        self._slot, self._missed = self._slot + 1, self._missed + int(report.missed.sum())
        served: Ints = report.served.sum(axis=1)
        return served

    def judge(
        self, state: TrafficState, window: SlotWindow, rows: Ints, weights: Floats
    ) -> tuple[Ints, Floats]:
        """(N, C) sets that `weights` (N, K) make likely, and what each goes on to miss."""
        rate = self._misses_per_slot / max(
            np.mean(self.cell.source.traffic.arrival_rate) * weights.shape[1], 1e-9
        )
        # Max-weight does best with more haste where losses are rare.
        heir = MaxWeight(
            urgency=float(np.interp(np.log10(rate), [-3, -1.3], [1.9, 1.3])),
            fairness=self._fairness,
        )
        noise = _NOISES[:, None] * self._rng.standard_normal(
            (len(rows), len(_NOISES), weights.shape[1])
        )
        offers = np.concatenate(
            [weights[:, None] * np.exp(noise), heir.weights(state)[:, None]], axis=1
        )
        choices = playouts.heaviest_choices(window, rows, offers * (state.backlog > 0)[:, None])
        ahead = window.channels[rows, 1:].swapaxes(0, 1)
        links = np.ascontiguousarray(heir.link_weights(state, ahead).swapaxes(0, 1))
        last_slots = state.deadlines[:, None] - 1 == np.arange(state.queue.shape[2])
        arrivals = self._futures(state, rows)[..., None] & last_slots
        return choices, playouts.playout_misses(
            window, rows, choices, as_bits(state.queue), links, heir.urgency, as_bits(arrivals),
            fairness_weights(state.miss_share, heir.fairness), float(np.clip(5 * rate, 0.02, 0.4)),
        )  # fmt: skip

    def _futures(self, state: TrafficState, rows: Ints) -> Bools:
        """(N, R, H, K) arrivals. Periodic ones have one future, and the others are drawn anew."""
        true = self.cell.foresee(self._horizon)[1][rows, None]
        arrivals = self.cell.source.arrivals
        kinds, rates, memory = arrivals.kinds, arrivals.rates, arrivals.memory
        if np.all(kinds == "periodic"):
            return true
        # Larger sets cost more to check, and have more arrivals to average over.
        futures = _FUTURES if true.shape[-1] <= 10 else _FUTURES // 2
        uniforms = self._rng.random((len(rows), futures, *true.shape[2:]))
        drawn, last = np.empty(uniforms.shape, np.bool_), np.asarray(state.quiet == 0)[:, None]
        for slot in range(self._horizon):
            last = drawn[:, :, slot] = uniforms[:, :, slot] < rates + (last - rates) * memory
        return np.where(kinds == "periodic", true, drawn)
