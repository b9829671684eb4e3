"""`lookahead`: in each block, favour the users who have no cheap block left."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats, as_floats, as_positive
from urllc_env.decoding.band import costs_of
from urllc_env.decoding.weights import heaviest_schedule
from urllc_env.feasibility.growth import most_users
from urllc_env.physics.band import BandSchedule
from urllc_env.physics.problem import SlotProblem


@dataclass(frozen=True)
class Lookahead:
    """Weight = (least cost in a later block)^`later_power` × (cost here)^`here_power`.

    On a crowded band that holds for the cheapest users only, `overbooking` times as many as its
    antennas could serve. The others have `spare_weight` in place of the first factor.
    """

    later_power: float = 0.45
    here_power: float = -0.1
    overbooking: float = 1.1
    spare_weight: float = 0.6

    tunable: ClassVar[dict[str, Parameter]] = {
        "later_power": Parameter(0.15, -5, 5),
        "here_power": Parameter(0.08, -5, 5),
        "overbooking": Parameter(0.2, log=True),
        "spare_weight": Parameter(0.3, log=True),
    }

    def __post_init__(self) -> None:
        if not np.all(np.abs(as_floats("the powers", [self.later_power, self.here_power])) <= 5):
            raise ValueError("later_power and here_power must lie in [-5, 5]")
        as_positive("overbooking", self.overbooking)
        as_positive("spare_weight", self.spare_weight)

    def __call__(self, band: SlotProblem) -> BandSchedule:
        return heaviest_schedule(band, self.weights(band, costs_of(band)))

    def weights(self, band: SlotProblem, costs: Floats) -> Floats:
        """(B, K), from `costs` (B, K)."""
        costs = costs.clip(1e-30, 1)
        places = band.num_blocks * most_users(band.sinr_targets, band.num_antennas)
        if band.error_variance is not None:
            places *= 2  # that decoder offers cheap sets of its own accord
        room = max(1, math.ceil(self.overbooking * places))
        if band.num_users <= room:
            return self._favouring(costs)
        # Some must be left out, and favouring the costly would give them the places of the cheap.
        favoured = np.argpartition(costs.min(axis=0), room)[:room]
        weights = self.spare_weight * _relative(costs, np.median(costs)) ** self.here_power
        weights[:, favoured] = self._favouring(costs[:, favoured])
        return weights

    def _favouring(self, costs: Floats) -> Floats:
        """A user with no later block counts as needing a whole one."""
        later, usual = np.ones_like(costs), np.median(costs)
        later[:-1] = np.minimum.accumulate(costs[:0:-1])[::-1]
        scarcity = _relative(later, usual) ** self.later_power
        return scarcity * _relative(costs, usual) ** self.here_power


def _relative(costs: Floats, usual: np.floating) -> Floats:
    """Clipped, so that whoever fills a block at all counts, however far apart the gains are."""
    return np.clip(costs / usual, 1 / 16, 16)
