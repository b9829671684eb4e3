"""The learners of the agent on `priced`: the pathwise gradient, evolution in forks, and both."""

import math
from typing import ClassVar

import numpy as np
from torch import nn

from agents.priced.network import PricedNetwork
from agents.priced.policy import Policy
from agents.priced.scorer import PricedScorer
from agents.training.algorithms.gradient_learner import GradientLearner, Rollout
from agents.training.learner import Task
from agents.training.network_curriculum import NetworkCurriculum
from agents.training.pathwise.critic import RetryCritic
from agents.training.pathwise.gradient import pathwise_gradient
from agents.training.pathwise.ledger import Ledger
from agents.training.rare.forks import evolution_gradient
from agents.training.rare.loads import Lesson, Loads
from agents.training.rare.rollouts import Player, Rollouts, Tally
from agents.training.site_curriculum import SiteCurriculum
from urllc_env.evaluation.copied_schedulers import require_copyable
from urllc_env.evaluation.players import NetworkPlayer
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import refuse_under_joint
from urllc_env.splitting.importance import Importance

_PACKETS_A_SLOT = 60
"""A network with fewer plays more slots, up to `_MOST_STRETCH` times `rollout`."""
_MOST_STRETCH = 3
_EPISODES_TO_PROBE = 3
_UPDATES_FOR_CRITIC = 10
"""A saved agent has no critic. A new one learns alone at first, so as not to spoil the agent."""
_DIFFERENTIATED_STAGES = ("precoder", "link", "feedback")
_SLOTS_TO_CHECK = 16


class PricedLearner(GradientLearner):
    """One step is one slot of one episode or copy, its warm-up included."""

    trains_steps: ClassVar[bool] = True
    """The neural network, by the pathwise gradient."""
    trains_offsets: ClassVar[bool] = True
    """The linear map, by evolution."""
    # Adam's steps: offsets are in units of changes that matter, and the critic should keep up.
    learning_rate_factors: ClassVar[dict[str, float]] = {"network.offsets": 40.0, "critic.": 15.0}
    most_gradient_norm = math.inf  # each kind of update has a scale of its own

    def __init__(self, task: Task) -> None:
        is_mix = isinstance(task.source, SiteCurriculum)
        own = None if is_mix else self._own_network(task)
        self._loads = Loads(own)
        super().__init__(task)
        if own is not None and own.own_stages:
            self._require_copyable(own)
        self._updates_for_critic = 0
        self._importances: dict[int, Importance | None] = {}

    def build_networks(self) -> nn.ModuleDict:
        self._actor = PricedNetwork(self.task.config.count("width"))
        self._critic = RetryCritic()
        return nn.ModuleDict({"network": self._actor, "critic": self._critic, "loads": self._loads})

    def scorer(self) -> PricedScorer:
        return PricedScorer(self._actor)

    def estimate_gradient(self) -> Rollout:
        if self.task.config.init and not self.steps:
            self._updates_for_critic = _UPDATES_FOR_CRITIC
        progress = self.steps / self.task.config.count("steps")
        policy = Policy.of(self._actor)
        player = Player(policy)
        lesson = self._loads.next_lesson(
            self.rng, progress, lambda source: self._rough_loss(source, player)
        )
        rollouts = self._rollouts(lesson.source)
        importance = self._importance(lesson, rollouts, player)
        origins = rollouts.origins(player, self.num_envs, importance)

        tallies: list[Tally] = []
        curves = {"rollout/splitting_share": float(importance is not None)}
        if self.trains_steps:
            ledger = Ledger(policy, origins.weights)
            rollouts.play(origins, 1, ledger, ledger)
            curves |= pathwise_gradient(self._actor, self._critic, ledger)
            if self._updates_for_critic:
                self._updates_for_critic -= 1
                self._actor.zero_grad()
            tallies.append(ledger)
        if self.trains_offsets:
            gradient, tally = evolution_gradient(
                policy, rollouts, origins, lesson.usual_loss, self.rng
            )
            self._actor.offsets[rollouts.timing].grad = self.as_tensor(gradient)
            tallies.append(tally)
        self._loads.hear(lesson, tallies[-1].loss, progress)
        curves["rollout/miss_rate"] = tallies[0].loss
        served = origins.served + [slot for tally in tallies for slot in tally.served]
        # An update is long. The last counts only up to the run's end, as `--resume` expects.
        steps_left = self.task.config.count("steps") - self.steps
        return Rollout(np.concatenate(served)[:steps_left], curves)

    def _own_network(self, task: Task) -> NetworkSource:
        algo = task.config.algo
        if isinstance(task.source, NetworkCurriculum):
            raise ValueError(f"algo {algo!r} takes curriculum-sites as its mix")
        source = task.setting.network("train")
        refuse_under_joint(source.scenario.cooperation, f"the agent that {algo!r} trains")
        for stage in _DIFFERENTIATED_STAGES:
            if self.trains_steps and stage in source.own_stages:
                raise ValueError(
                    f"algo {algo!r} needs the gradient of the built-in {stage}; with your own, "
                    "use 'forks'"
                )
        return source

    def _require_copyable(self, source: NetworkSource) -> None:
        """Forks copy the user's own stages, as splitting does."""
        player = NetworkPlayer(
            Policy.of(self._actor), source, warm_up=_SLOTS_TO_CHECK, tolerant=False
        )
        require_copyable("the agent", player, player.start([source.draw(np.random.default_rng(0))]))

    def _rollouts(self, source: NetworkSource) -> Rollouts:
        # A fork's first slots still follow from the weights before it. And its first packets
        # were sent before its tries are noted.
        lead = int(source.deadlines.max()) + source.traffic.feedback_delay + 1
        packets = source.scenario.total_devices * float(source.arrivals.rates.mean())
        stretch = min(max(_PACKETS_A_SLOT / max(packets, 1), 1), _MOST_STRETCH)
        slots = round(stretch * self.task.config.count("rollout"))
        if not source.generates_warm_up:
            slots = source.length
        return Rollouts(source, lead, slots, self.rng)

    def _rough_loss(self, source: NetworkSource, player: Player) -> float:
        rollouts = self._rollouts(source)
        origins = rollouts.origins(player, _EPISODES_TO_PROBE, None)
        tally = Tally(origins.weights)
        rollouts.play(origins, 1, player, tally)
        return tally.loss

    def _importance(self, lesson: Lesson, rollouts: Rollouts, player: Player) -> Importance | None:
        """A site's is learned once, when its losses first become rare."""
        if not lesson.is_rare:
            return None
        if lesson.number not in self._importances:
            self._importances[lesson.number] = rollouts.pilot(player)
        return self._importances[lesson.number]


class Pathwise(PricedLearner):
    trains_offsets = False


class ForkedEvolution(PricedLearner):
    trains_steps = False
