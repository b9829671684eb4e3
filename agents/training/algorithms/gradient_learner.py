"""The loop that our own algorithms share: estimate a gradient, then take one step of Adam."""

import time
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor, nn

from agents.scorer import Scorer
from agents.training import tensors
from agents.training.learner import MOST_LOG_POINTS, Monitor, Task
from urllc_env.arrays import Ints

_ADAM_EPSILON = 1e-5  # as in Stable-Baselines3's on-policy algorithms


class Rollout(NamedTuple):
    """What was played for one update."""

    served: Ints
    """For each step, the number of users that it served."""
    curves: dict[str, float]
    """Values for TensorBoard, by tag."""
    feasible: ArrayLike = True
    """For each step, whether its action was feasible."""


class GradientLearner(ABC):
    """A `Learner` that needs only `build_networks`, `estimate_gradient` and `scorer`."""

    most_gradient_norm: ClassVar[float] = 0.5
    learning_rate_factors: ClassVar[dict[str, float]] = {}
    """For the parameters whose names begin so."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.steps = 0
        self.num_envs = task.config.count("num_envs")
        self.device = task.usable_device()
        self.rng = np.random.default_rng(task.seed)
        set_random_seed(task.seed, using_cuda=self.device.type == "cuda")
        self.networks = self.build_networks().to(self.device)
        groups = [
            {"params": [parameter], "factor": self._factor_of(name)}
            for name, parameter in self.networks.named_parameters()
        ]
        self._optimizer = torch.optim.Adam(groups, task.learning_rate(1), eps=_ADAM_EPSILON)

    @abstractmethod
    def build_networks(self) -> nn.Module:
        """All that is trained, untrained."""

    @abstractmethod
    def estimate_gradient(self) -> Rollout:
        """Play, and leave in each parameter's `grad` the slope of what is to fall."""

    @abstractmethod
    def scorer(self) -> Scorer: ...

    def learn(self, monitor: Monitor, logger: Logger) -> None:
        last_step = self.task.config.count("steps")
        first_step = self.steps
        started = time.perf_counter()
        updates = 0
        goes_on = True
        while goes_on and self.steps < last_step:
            monitor.before_rollout()
            self._optimizer.zero_grad()
            rollout = self.estimate_gradient()
            self.steps += len(rollout.served)
            learning_rate = self.task.learning_rate(1 - self.steps / last_step)
            self._descend(learning_rate)
            updates += 1
            goes_on = monitor.after_steps(rollout.served, rollout.feasible)

            for tag, value in rollout.curves.items():
                logger.record_mean(tag, value)
            updates_per_point = max(1, last_step // len(rollout.served) // MOST_LOG_POINTS)
            if updates % updates_per_point == 0:
                seconds = time.perf_counter() - started
                logger.record("time/fps", int((self.steps - first_step) / seconds))
                logger.record("train/learning_rate", learning_rate)
                logger.dump(self.steps)

    def backward(self, loss: Tensor, entropy: Tensor) -> dict[str, float]:
        """Differentiate `loss` less the entropy bonus. Returns the entropy's curve."""
        (loss - self.task.entropy_bonus(self.steps) * entropy).backward()
        return {"train/entropy_loss": -entropy.item()}

    def as_tensor(self, values: ArrayLike) -> Tensor:
        """In single precision, on the run's device."""
        return torch.as_tensor(np.asarray(values, np.float32), device=self.device)

    def state(self) -> dict[str, Tensor]:
        parameters = dict(self.networks.named_parameters())
        moments = tensors.moment_tensors("optimizer", self._optimizer, parameters)
        return tensors.weight_tensors(self.networks) | moments

    def restore(self, state: dict[str, Tensor]) -> None:
        if isinstance(self.networks, nn.ModuleDict):
            state = _without_policy_shell(state, list(self.networks))
        parameters = dict(self.networks.named_parameters())
        tensors.restore_weights(self.networks, state)
        tensors.restore_moments("optimizer", self._optimizer, parameters, state)

    def _factor_of(self, name: str) -> float:
        factors = self.learning_rate_factors
        return next((factors[start] for start in factors if name.startswith(start)), 1.0)

    def _descend(self, learning_rate: float) -> None:
        for group in self._optimizer.param_groups:
            group["lr"] = learning_rate * group["factor"]
        nn.utils.clip_grad_norm_(self.networks.parameters(), self.most_gradient_norm)
        self._optimizer.step()


def _without_policy_shell(state: dict[str, Tensor], networks: list[str]) -> dict[str, Tensor]:
    """Up to version 3, a checkpoint held the `networks` inside a policy that was never trained."""
    own = {}
    for path, value in state.items():
        owner, _, name = path.partition("/")
        name = name.removeprefix("features_extractor.")
        if name.partition(".")[0] in networks:
            own[f"{owner}/{name}"] = value
    return own
