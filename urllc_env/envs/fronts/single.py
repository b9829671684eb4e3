"""A simulator of width one as a Gymnasium environment."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from urllc_env.arrays import Bools, Observation
from urllc_env.envs.fronts.settings import FixedSettings, require_keywords
from urllc_env.envs.simulator import ScenarioLike, Simulator
from urllc_env.envs.starts import reset_options
from urllc_env.pictures import RENDER_METADATA, render


class SingleEnv(FixedSettings, gym.Env[Observation, Any]):
    simulator_class: ClassVar[type[Simulator]]
    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        known = ("scenario", "render_mode", *self.simulator_class.keywords())
        require_keywords(f"{type(self).__name__}.__init__()", options, known)
        self.render_mode = render_mode
        self.simulator = self.simulator_class(1, scenario, **options)
        self.observation_space = self.simulator.observation_space
        self.action_space = self.simulator.action_space

    @property
    def problem(self) -> Any:
        """The current `Problem` or `BandProblem`, in physical units."""
        return self.simulator.problem(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Draw a problem, or take `options["problem"]`."""
        given = None
        if options is not None and reset_options(options, ("problem",)):
            given = self.simulator.as_batch([options["problem"]])
        super().reset(seed=seed)
        if given is None:
            self.simulator.reset(self.np_random)
        else:
            self.simulator.start(given)
        return self._observe(), self._first_info()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        actions = np.asarray(action)[None]
        if actions.shape[1:] != self.action_space.shape:
            raise ValueError(
                f"the action must have shape {self.action_space.shape}, got {actions.shape[1:]}"
            )
        rewards, terminated, truncated, info = self.simulator.step(actions)
        return self._observe(), rewards.item(), terminated.item(), truncated.item(), _only_row(info)

    def render(self) -> Any:
        return self.render_mode and render(self.simulator.scene(0), self.render_mode)

    def action_masks(self) -> Bools:
        """The actions that are not plainly void, as sb3-contrib takes them."""
        mask: Bools = self.simulator.action_masks()[0]
        return mask

    def _first_info(self) -> dict[str, Any]:
        return _only_row(self.simulator.first_info())

    def _observe(self) -> Any:
        if self.simulator.shows_features:
            return self.simulator.features()[0]
        return {key: value[0] for key, value in self.simulator.observe().items()}


def _only_row(info: dict[str, Any]) -> dict[str, Any]:
    return {key: value.item() if value.ndim == 1 else value[0] for key, value in info.items()}
