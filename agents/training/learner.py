"""What a run asks of a learning algorithm, and what it tells one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from numpy.typing import ArrayLike
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule, get_device
from torch import Tensor

from agents.environments import environment
from agents.scorer import Scorer
from agents.training.config import TrainConfig
from agents.training.setting import Setting
from urllc_env.instances.sources import ProblemSource
from urllc_env.network.stages.keywords import part_stages

MOST_LOG_POINTS = 500
"""About so many points of each training curve go to TensorBoard."""
_LEARNING_RATE_FALL = 20


@dataclass(frozen=True, kw_only=True)
class Task:
    """What a learner is built from."""

    config: TrainConfig
    """With its defaults filled in."""
    setting: Setting
    source: ProblemSource
    """The setting's training problems."""
    seed: int
    """Of this start. A resumed run has another."""
    inputs: list[str] | None = None
    """As in `NetworkExtractor`."""

    @property
    def options(self) -> dict[str, Any]:
        """The run's own arguments of `gym.make`, beside the scenario."""
        options = self.setting.own_options(self.config.env)
        if environment(self.config.env).has_stations:
            own_stages, _ = part_stages(self.setting.options)
            options |= {name: self.setting.options[name] for name in own_stages}
        if (reward := self.setting.options.get("reward")) is not None:
            options["reward"] = reward
        return options

    @property
    def learning_rate(self) -> Callable[[float], float]:
        """As a function of the share of the run that is left."""
        start = self.config.learning_rate
        assert start is not None
        return LinearSchedule(start, start / _LEARNING_RATE_FALL, 1.0)

    def entropy_bonus(self, steps: int) -> float:
        """After so many `steps`. It falls linearly to zero."""
        return (self.config.entropy or 0) * (1 - steps / self.config.count("steps"))

    def usable_device(self) -> torch.device:
        """Stable-Baselines3 would fall back to the CPU without a word."""
        device = self.config.device
        if device != "auto":
            try:
                torch.empty(1, device=device)
            except (RuntimeError, AssertionError, ImportError) as error:
                reason = str(error).splitlines()[0]
                raise ValueError(f"device {device!r} cannot be used: {reason}") from error
        return get_device(device)


class Monitor(Protocol):
    """Hears how learning goes."""

    def before_rollout(self) -> None:
        """Called between updates, when the learner can be validated and saved."""

    def after_steps(self, served: ArrayLike, feasible: ArrayLike = True) -> bool:
        """Hear how many users each action `served`, and if it was `feasible`. False means stop."""


class Learner(Protocol):
    """A learning algorithm with its neural networks. It is built from a `Task`."""

    steps: int
    """Environment steps so far. A resumed run sets it."""

    def learn(self, monitor: Monitor, logger: Logger) -> None:
        """Go on to the run's last step, or until `monitor` says stop."""

    def scorer(self) -> Scorer:
        """The agent as it stands. It shares the learner's weights."""

    def state(self) -> dict[str, Tensor]:
        """All that resuming needs: the weights, a critic's too, and the optimizers' moments."""

    def restore(self, state: dict[str, Tensor]) -> None:
        """The reverse of `state`."""
