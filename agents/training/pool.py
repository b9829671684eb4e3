"""A slow scenario's training channels, drawn once and kept in the run's folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from rich.progress import Progress

from agents.training.run_folder import POOL_FILE
from urllc_env.instances.drawing import draw_to_file
from urllc_env.instances.make_scenario import make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.physics.channels import ChannelModel, Drop

DEFAULT_SIZE = 500
"""In drops."""


class Pool:
    """A channel model that is empty until `fill`, so that settings are refused before the wait."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._stored: ChannelModel | None = None

    def scenario(self) -> Scenario:
        carrier = Scenario.carrier if self._scenario.speed is None else self._scenario.carrier
        return replace(self._scenario, hall=None, carrier=carrier, channel_model=self)

    def fill(self, folder: Path, size: int, seed: int, progress: Progress) -> None:
        if not (path := folder / POOL_FILE).exists():
            draw_to_file(
                path,
                self._scenario,
                size,
                seed=seed,
                stream="train",
                track=lambda drops: progress.track(drops, description="drawing a pool"),
            )
        self._stored = make_scenario(channels=path, split="all").channel_model

    def __call__(
        self, rng: np.random.Generator, count: int, num_users: int, num_antennas: int, /
    ) -> Drop:
        assert self._stored is not None
        drop = self._stored(rng, count, num_users, num_antennas)
        assert isinstance(drop, Drop)
        return drop
