"""Policy gradient over several actions at once, for the traffic environment.

Arrivals and fading do not depend on the actions. So the likely sets are all played out on the same
futures, which takes most of the noise out of comparing them. Only the loss sees those futures.
"""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import obs_as_tensor
from torch import Tensor

from agents.network_scorers import scorer_of
from agents.policies import user_weights
from agents.scorer import Scorer
from agents.training.algorithms import playouts
from agents.training.algorithms.gradient_learner import GradientLearner, Rollout
from agents.training.algorithms.playouts import SlotWindow, as_bits
from agents.training.algorithms.stock import untrained_policy
from agents.training.curricula import TrafficCurriculum
from agents.training.envs import require_known_channels, spaces_of
from agents.training.learner import Task
from baselines.over_time import MaxWeight
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.envs.queue_encoding import encode_statistics, encode_traffic
from urllc_env.envs.rewards import fairness_weights
from urllc_env.feasibility.checkers import Check, check_batch
from urllc_env.feasibility.growth import subset_members
from urllc_env.simulation.cell import Cell
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.motion import part_traffic
from urllc_env.simulation.queues import TrafficState
from urllc_env.simulation.traffic import Traffic

# The spread of ln(weight) under which each choice is drawn. The first is the policy's own.
_NOISES = np.array([0, 0.15, 0.3, 0.3, 0.5, 0.5, 0.8, 0.8, 1.2])
_FUTURES = 8
# On the curriculum, so many settings are under way, and each update plays a slot in a few.
_ARENAS = 16
_ARENAS_PER_UPDATE = 4
# Misses per slot. Losses are scaled as if each setting had the first; the second caps that.
_USUAL_MISSES = 0.12
_FEWEST_MISSES = 0.006
_LOGIT_OF_REPEAT = -1e4
# Max-weight does best with more haste where losses are rare.
_LOG_MISS_RATES = (-3, -1.3)
_URGENCIES = (1.9, 1.3)


class PlayoutGradient(GradientLearner):
    """Each setting counts by its relative gain, so rare losses weigh as much as common ones."""

    networks: ActorCriticPolicy

    def __init__(self, task: Task) -> None:
        require_known_channels(task)
        if task.source.num_users > playouts.MOST_USERS or task.options.get("draw_errors"):
            raise ValueError(
                f"playouts take up to {playouts.MOST_USERS} users, and no drawn errors"
            )
        super().__init__(task)
        self._check = Check(task.config.checker, task.config.solver)
        self._arenas: dict[int, _Arena] = {}

    def build_networks(self) -> ActorCriticPolicy:
        return untrained_policy(self.task, *spaces_of(self.task))

    def scorer(self) -> Scorer:
        return scorer_of(self.networks)

    def estimate_gradient(self) -> Rollout:
        picks = [0]
        if isinstance(self.task.source, TrafficCurriculum):
            picks = self.rng.choice(_ARENAS, _ARENAS_PER_UPDATE, replace=False).tolist()
        # A zero that can be differentiated, since an update may meet no slot with a choice.
        self._loss = self._entropy = 0 * next(self.networks.parameters()).sum()
        served = []
        for pick in picks:
            if pick not in self._arenas or self._arenas[pick].is_over:
                self._arenas[pick] = self._new_arena(math.ceil(self.num_envs / len(picks)))
            served.append(self._learn_in(self._arenas[pick]))
        return Rollout(np.concatenate(served), self.backward(self._loss, self._entropy))

    def _new_arena(self, count: int) -> "_Arena":
        """`count` new episodes of one setting."""
        task = self.task
        if isinstance(task.source, TrafficCurriculum):
            source = EpisodeSource(*task.source.setting(self.rng))
        else:
            traffic, _ = part_traffic({"scenario": task.source, **task.options})
            source = EpisodeSource(task.source, Traffic(**traffic))
        cell = Cell(source, count)
        cell.start([source.draw(self.rng) for _ in range(count)])
        return _Arena(cell, self._check, task.config.fairness, self.rng)

    def _learn_in(self, arena: "_Arena") -> Ints:
        """Add the loss of the arena's slot, and play it. Returns the users served, (N,)."""
        state = arena.cell.state()
        window = arena.window()
        masks = state.backlog > 0
        rows = playouts.crowded_rows(window, as_bits(masks[..., None])[:, 0])
        if len(rows):
            crowded = state[rows]
            observations: Any = encode_traffic(crowded) | encode_statistics(crowded)
            network: Any = self.networks.features_extractor.network
            scores, _ = network(obs_as_tensor(observations, self.device))
            weights = user_weights(scores)
            choices, misses = arena.judge(crowded, window, rows, weights.detach().cpu().numpy())
            members = subset_members(choices, masks.shape[1])
            self._add_loss(weights, members, choices < 0, arena.scale * misses)
            masks[rows] = members[:, 0]
        return arena.step(masks)

    def _add_loss(self, weights: Tensor, members: Bools, repeats: Bools, misses: Floats) -> None:
        """The expected `misses` (N, C), if a set of `members` (N, C, K) is drawn by its weight."""
        logits = (self.as_tensor(members) @ weights[..., None])[..., 0]
        is_repeat = torch.as_tensor(repeats, device=self.device)
        log_chances = logits.masked_fill(is_repeat, _LOGIT_OF_REPEAT).log_softmax(1)
        row_weight = 1 / self.num_envs
        self._loss = self._loss + row_weight * (log_chances.exp() * self.as_tensor(misses)).sum()
        self._entropy = self._entropy - row_weight * (log_chances.exp() * log_chances).sum()


class _Arena:
    """A cell's episodes, and what playouts remember of them."""

    def __init__(self, cell: Cell, check: Check, fairness: float, rng: np.random.Generator) -> None:
        self.cell = cell
        self._check = check
        self._fairness = fairness
        self._rng = rng
        self._slot = 0
        self._missed = 0
        self._horizon = int(np.clip(2 * cell.source.deadlines.max(), 5, 14))
        sets_remembered = 1 << (12 if len(cell.source.deadlines) <= 8 else 15)
        self._memory = np.zeros((len(cell.slot), sets_remembered), np.int64)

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
        now = self.cell.problems
        ahead, _ = self.cell.foresee(self._horizon)
        channels = np.concatenate([now.channels[:, None], ahead], axis=1)
        return SlotWindow(channels, now.sinr_targets, now.power, self._slot, self._memory)

    def step(self, masks: Bools) -> Ints:
        verdicts = check_batch(self.cell.problems, masks, self._check)
        report = self.cell.send(verdicts.served, verdicts.beamformers)
        self._slot += 1
        self._missed += int(report.missed.sum())
        served: Ints = report.served.sum(axis=1)
        return served

    def judge(
        self, state: TrafficState, window: SlotWindow, rows: Ints, weights: Floats
    ) -> tuple[Ints, Floats]:
        """(N, C) sets that `weights` (N, K) make likely, and what each goes on to miss."""
        packets_per_slot = np.mean(self.cell.source.traffic.arrival_rate) * weights.shape[1]
        miss_rate = self._misses_per_slot / max(packets_per_slot, 1e-9)
        urgency = float(np.interp(np.log10(miss_rate), _LOG_MISS_RATES, _URGENCIES))
        max_weight = MaxWeight(urgency=urgency, fairness=self._fairness)
        noise = _NOISES[:, None] * self._rng.standard_normal(
            (len(rows), len(_NOISES), weights.shape[1])
        )
        offers = np.concatenate(
            [weights[:, None] * np.exp(noise), max_weight.weights(state)[:, None]], axis=1
        )
        choices = playouts.heaviest_choices(window, rows, offers * (state.backlog > 0)[:, None])
        ahead = window.channels[rows, 1:].swapaxes(0, 1)
        links = np.ascontiguousarray(max_weight.link_weights(state, ahead).swapaxes(0, 1))
        last_slots = state.deadlines[:, None] - 1 == np.arange(state.queue.shape[2])
        arrivals = self._futures(state, rows)[..., None] & last_slots
        return choices, playouts.playout_misses(
            window,
            rows,
            choices,
            as_bits(state.queue),
            links,
            max_weight.urgency,
            as_bits(arrivals),
            fairness_weights(state.miss_share, max_weight.fairness),
            float(np.clip(5 * miss_rate, 0.02, 0.4)),
        )

    def _futures(self, state: TrafficState, rows: Ints) -> Bools:
        """(N, R, H, K) arrivals. Periodic ones have one future, and the others are drawn anew."""
        true = self.cell.foresee(self._horizon)[1][rows, None]
        arrivals = self.cell.source.arrivals
        is_periodic = arrivals.kinds == "periodic"
        if np.all(is_periodic):
            return true
        # Larger sets cost more to check, and have more arrivals to average over.
        futures = _FUTURES if true.shape[-1] <= 10 else _FUTURES // 2
        uniforms = self._rng.random((len(rows), futures, *true.shape[2:]))
        drawn = np.empty(uniforms.shape, np.bool_)
        last = np.asarray(state.quiet == 0)[:, None]
        for slot in range(self._horizon):
            chances = arrivals.rates + (last - arrivals.rates) * arrivals.memory
            last = drawn[:, :, slot] = uniforms[:, :, slot] < chances
        return np.where(is_periodic, true, drawn)
