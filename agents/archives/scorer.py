"""A Stable-Baselines3 policy behind the wrappers that it was trained with."""

from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from torch import Tensor

from agents.archives.layout import FLAT, Layout
from agents.archives.statistics import Statistics
from agents.features import Tensors
from agents.network_scorers import action_of, sizes_of
from agents.scorer import Scorer
from urllc_env.arrays import Bools, Observation
from urllc_env.envs.encoding import box


class PolicyScorer(Scorer):
    """`own_actions` is the environment's action space, onto which the policy's is mapped."""

    def __init__(
        self, policy: Any, layout: Layout, statistics: Statistics | None, own_actions: Any
    ) -> None:
        policy.set_training_mode(False)
        self.env = layout.env
        self.module = policy
        self.sizes = sizes_of(layout.space)
        self.action = action_of(own_actions)
        self._own_actions = own_actions
        self.stations = getattr(layout.space, "stations", None)
        self._layout = layout
        self._statistics = statistics
        self._recurrent = isinstance(policy, RecurrentActorCriticPolicy)
        self.remembers = self._recurrent or layout.frames > 1
        self._starts = np.ones(0, np.bool_)
        self._stack: Observation = {}
        self._memory: tuple[Tensor, ...] = ()

    def restart(self, starts: Bools) -> None:
        if len(starts) != len(self._starts):
            self._stack, self._memory = {}, ()
        self._starts = starts

    def arrays(self) -> list[NDArray[Any]]:
        if self._statistics is None:
            return super().arrays()
        moments = [array for pair in self._statistics.moments.values() for array in pair]
        limits = np.array([self._statistics.clip, self._statistics.epsilon])
        return [*super().arrays(), *moments, limits]

    def _shown(self, observation: Observation) -> Observation:
        frame, statistics = self._layout.frame(observation), self._statistics
        if statistics is None:
            return self._stacked(frame)
        if statistics.has_sizes(self._layout.frame_sizes):
            return self._stacked(statistics.normalised(frame))
        return statistics.normalised(self._stacked(frame))

    def _stacked(self, frame: Observation) -> Observation:
        """As `VecFrameStack` does: zeros stand for the time before an episode."""
        if self._layout.frames == 1:
            return frame
        for key, newest in frame.items():
            count, size = newest.shape
            stack = self._stack.get(key, np.zeros((count, size * self._layout.frames), np.float32))
            older = np.where(self._starts[:, None], 0, stack[:, size:])
            self._stack[key] = np.concatenate([older, newest], axis=1)
        return dict(self._stack)

    def _logits(self, observation: Tensors) -> Tensor:
        policy: Any = self.module
        shown = observation.get(FLAT, observation)
        starts, self._starts = self._starts, np.zeros_like(self._starts)
        if self._recurrent:
            layers, _, width = policy.lstm_hidden_state_shape
            memory = self._memory or (torch.zeros(layers, len(starts), width),) * 2
            choices, self._memory = policy.get_distribution(
                shown, memory, torch.from_numpy(starts).float()
            )
            best = choices.mode()
        elif self.action == "mask" and hasattr(policy, "get_distribution"):
            choices = policy.get_distribution(shown)
        else:  # DQN, SAC and their kin only name their best action
            best = policy._predict(shown, deterministic=True)
            if self.action == "mask":
                return torch.nn.functional.one_hot(best, int(policy.action_space.n))
        if self.action != "mask":
            return self._in_own_bounds(best)
        if self.skips_void:  # each entry is a choice between 0 and 1
            return torch.stack([one.logits.diff()[:, 0] for one in choices.distributions], dim=1)
        return cast(Tensor, choices.distribution.logits)

    def _in_own_bounds(self, actions: Tensor) -> Tensor:
        """A squashed policy's `actions` lie in ±1, and any other's in its action space."""
        policy: Any = self.module
        own = self._own_actions
        given = box(own.shape[0], low=-1) if policy.squash_output else policy.action_space
        if given == own:
            return actions
        shares = (actions.numpy() - given.low) / (given.high - given.low)
        return torch.from_numpy(own.low + shares * (own.high - own.low))
