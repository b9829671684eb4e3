"""`BandNetwork` as a scorer."""

from functools import cached_property
from typing import Any

from torch import Tensor

from agents.band.network import BandNetwork, Singles, read_pairs
from agents.features import Tensors
from agents.scorer import Scorer, require_numbers
from urllc_env.arrays import Floats
from urllc_env.feasibility.margins import hopeful_view
from urllc_env.physics.problem import BandProblem


class BandScorer(Scorer):
    """Reads whole bands, and not the environment's observations."""

    env = "band"
    module: BandNetwork
    weighs_users = True

    def __init__(self, network: BandNetwork) -> None:
        self.module = network

    def advise(self, band: BandProblem, costs: Floats) -> tuple[Floats, Floats]:
        """The chances (B + 1, K) that each user goes in each block or none, and weights (K,)."""
        targets = band.sinr_targets[None]
        if band.error_variance is not None:
            targets = hopeful_view(band.blocks()).sinr_targets
        pairs = read_pairs(band.channels[None], targets[None], costs[None])
        chances, weights = self.module.advise(pairs, self._weights)
        require_numbers(chances, weights)
        return chances[0], weights[0]

    def describe(self) -> dict[str, Any]:
        size = {"width": self.module.width, "rounds": self.module.rounds}
        return {"architecture": "pairs", "env": self.env, **size}

    @cached_property
    def _weights(self) -> dict[str, Singles]:
        return {name: value.detach().cpu().numpy() for name, value in self.module.weights.items()}

    def _logits(self, observation: Tensors) -> Tensor:
        raise ValueError("this agent takes a BandProblem, not an observation")
