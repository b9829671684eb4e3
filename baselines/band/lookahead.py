"""`lookahead`: in each block, favour the users who have no cheap block left."""

from dataclasses import dataclass

import numpy as np

from baselines.band.decoder import costs_of, decode, decode_estimates
from urllc_env.arrays import Floats, Ints, as_floats
from urllc_env.feasibility.bands import serve_band
from urllc_env.physics.band import BandProblem, BandSchedule, block_masks


@dataclass(frozen=True)
class Lookahead:
    """Weight = (least cost in a later block)^`later_power` × (cost here)^`here_power`.

    `benchmarks/tune_band.py` found the defaults.
    """

    later_power: float = 0.45
    here_power: float = -0.1

    def __post_init__(self) -> None:
        if not np.all(np.abs(as_floats("the powers", [self.later_power, self.here_power])) <= 5):
            raise ValueError("later_power and here_power must lie in [-5, 5]")

    def __call__(self, band: BandProblem) -> BandSchedule:
        costs = costs_of(band)
        if band.error_variance is not None:
            return decode_estimates(band, self.weights(costs))
        return serve_band(band, block_masks(self.blocks(band, costs), band.num_blocks))

    def blocks(self, band: BandProblem, costs: Floats) -> Ints:
        """(K,) each user's block."""
        return decode(band.channels, band.sinr_targets, band.power, costs, self.weights(costs))

    def weights(self, costs: Floats) -> Floats:
        """(B, K). A user with no later block counts as needing a whole one."""
        costs = costs.clip(1e-30, 1)
        later = np.ones_like(costs)
        later[:-1] = np.minimum.accumulate(costs[:0:-1])[::-1]
        # Whoever fills a block at all counts, however far apart the users' gains are.
        scale = max(float(np.median(costs)), 1e-30)
        relative = np.clip(later / scale, 1 / 16, 16), np.clip(costs / scale, 1 / 16, 16)
        return relative[0] ** self.later_power * relative[1] ** self.here_power
