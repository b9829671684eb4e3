"""What the algorithms of the agent on `utility-plus` share: episodes, reward and weights."""

import warnings
from collections.abc import Sequence

import numpy as np
from torch import nn

from agents.stations.network import StationNetwork
from agents.stations.scheduler import StationScorer
from agents.training.algorithms.gradient_learner import GradientLearner
from agents.training.learner import Task
from agents.training.network_curriculum import NetworkCurriculum
from agents.training.site_curriculum import SiteCurriculum
from urllc_env.arrays import Floats, Ints
from urllc_env.envs.network import play_slot
from urllc_env.envs.rewards import minus_misses
from urllc_env.feasibility.checkers import Check
from urllc_env.network.simulation import Network
from urllc_env.network.source import NetworkEpisode, NetworkSource


class NetworkLearner(GradientLearner):
    """One step is one slot of one episode. An episode starts empty, and has `rollout` slots."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.slots = task.config.count("rollout")
        self._check = Check(task.config.checker, task.config.solver)
        self._reward = task.options.get("reward", minus_misses)
        if not callable(self._reward):
            raise ValueError(
                f"reward must be a callable that takes an Outcome, got {self._reward!r}"
            )
        self._sources: NetworkCurriculum | NetworkSource
        if isinstance(task.source, SiteCurriculum):
            raise ValueError(f"algo {task.config.algo!r} takes curriculum-network as its mix")
        if isinstance(task.source, NetworkCurriculum):
            self._sources = task.source
        else:
            self._sources = task.setting.network("train")
            self._warn_if_nothing_falls_due(self._sources)

    def build_networks(self) -> nn.ModuleDict:
        self.actor = StationNetwork(self.task.config.count("width"))
        return nn.ModuleDict({"network": self.actor})

    def scorer(self) -> StationScorer:
        return StationScorer(self.actor)

    def next_source(self) -> NetworkSource:
        """The setting of the next update's episodes."""
        if isinstance(self._sources, NetworkCurriculum):
            return self._sources.episodes(self.rng)
        return self._sources

    def start(self, source: NetworkSource, episodes: Sequence[NetworkEpisode]) -> Network:
        network = Network(source, len(episodes), self._check)
        network.start(episodes)
        return network

    def play(self, network: Network, shares: Floats) -> tuple[Floats, Ints]:
        """Send with `shares` (N, B, U). Returns each episode's reward and users served, (N,)."""
        report, outcome = play_slot(network, shares)
        rewards = np.array(self._reward(outcome), np.float64, ndmin=1)
        if rewards.shape != (len(shares),):
            raise ValueError(f"the reward must have shape ({len(shares)},), got {rewards.shape}")
        if not np.isfinite(rewards).all():
            raise ValueError(f"the reward must be finite, got {rewards[~np.isfinite(rewards)][0]}")
        return rewards, report.served.sum(axis=1)

    def _warn_if_nothing_falls_due(self, source: NetworkSource) -> None:
        deadline = source.deadlines.min()
        if self._reward is minus_misses and self.slots < deadline:
            warnings.warn(
                f"rollout {self.slots} ends each episode before the deadline of {deadline} slots, "
                "so no packet is missed and there is nothing to learn from",
                stacklevel=2,
            )
