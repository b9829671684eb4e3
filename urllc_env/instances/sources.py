"""What environments, evaluation and training draw their problems from."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from urllc_env.instances.settings import CSI
from urllc_env.instances.stored import StoredChannels
from urllc_env.physics.channels import Drop
from urllc_env.physics.factory_hall import FactoryHall
from urllc_env.physics.problem import ProblemBatch


class ProblemSource(ABC):
    """`Scenario` is one. The defaults are those of known channels on one block, drawn afresh."""

    num_users: int
    num_antennas: int
    num_blocks: int | None = None
    num_stations: int | None = None
    channel_model: Any = None
    """None for the built-in models."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch: ...

    @property
    def has_error(self) -> bool:
        """Whether the channels are only estimated."""
        return False

    @property
    def csi(self) -> CSI:
        """How well the base station knows the channels."""
        return CSI()

    @property
    def power(self) -> float:
        """The budget in units of the noise power."""
        return self.draw(np.random.default_rng(0), 1).power

    @property
    def factory_hall(self) -> FactoryHall | None:
        return None

    @property
    def stored(self) -> StoredChannels | None:
        return self.channel_model if isinstance(self.channel_model, StoredChannels) else None

    def draw_known(
        self, rng: np.random.Generator, count: int, drop: Drop | None = None
    ) -> ProblemBatch:
        """Problems before any estimation, on `drop` if the source's hall has drawn one."""
        return self.draw(rng, count)

    def with_blocks(self, has_blocks: bool) -> Self:
        """As an environment takes it: with an axis of blocks, or each drop's first block."""
        return self


class _OwnSource(ProblemSource):
    """A user's object that has only `num_users`, `num_antennas` and `draw`."""

    def __init__(self, own: Any) -> None:
        self.channel_model, self.num_blocks = own, getattr(own, "num_blocks", None)
        self.num_users, self.num_antennas = own.num_users, own.num_antennas

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        drawn: ProblemBatch = self.channel_model.draw(rng, count)
        return drawn

    @property
    def has_error(self) -> bool:
        return getattr(self.channel_model, "has_error", False)


def as_source(source: object) -> ProblemSource:
    if isinstance(source, ProblemSource):
        return source
    if not all(hasattr(source, name) for name in ("num_users", "num_antennas", "draw")):
        raise ValueError(f"scenario must be a name, a TOML file or a Scenario, got {source!r}")
    return _OwnSource(source)
