"""`utility-plus`: `utility` with a sharper forecast, and powers trimmed to what a packet needs."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.utility import Utility
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats
from urllc_env.compiler import compiled
from urllc_env.network.allocation import allocate
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import NATS
from urllc_env.physics.problem import require_packets

DIALS = (
    "weight", "steepness", "power", "caution", "contrast", "shared_contrast", "margin", "cut",
    "boost", "lift", "spread",
)  # fmt: skip
"""What is set for each user: shifts of `Utility`'s three logarithms, and then the fields below."""
_CAUTION, _CONTRAST, _SHARED, _MARGIN, _CUT, _BOOST, _LIFT, _SPREAD = range(3, len(DIALS))
_WORST_SHORTFALL = 1.5


@dataclass(frozen=True, kw_only=True)
class UtilityPlus(Utility):
    """With all fields at 0, it is `Utility`. Ratios are given as their natural logarithms."""

    caution: float = 0.0
    """Raises the forecast of interference in every block."""
    contrast: float = 0.0
    """Widens the forecast's differences between the blocks, by this share."""
    shared_contrast: float = 0.0
    """Adds this share of the differences that all of the station's users hear on average."""
    margin: float = 0.0
    """By which a user's predicted SINR should pass the SINR that completes its packet."""
    margin_slots: float = 0.0
    margin_geometry: float = 0.0
    cut: float = 0.0
    """The share of any further SINR that is taken off the user's power."""
    boost: float = 0.0
    """The share of a shortfall that is added to it."""
    boost_slots: float = 0.0
    lift: float = 0.0
    """Raises the power for each block that a user has beyond its first."""
    spread: float = 0.0
    """Moves a user's power to its better blocks."""

    tunable: ClassVar[dict[str, Parameter]] = {
        **Utility.tunable,
        **dict.fromkeys(("caution", "margin", "margin_slots"), Parameter(0.2, -8, 8)),
        **dict.fromkeys(("contrast", "shared_contrast", "cut", "boost"), Parameter(0.15, -4, 4)),
        **dict.fromkeys(
            ("margin_geometry", "boost_slots", "lift", "spread"), Parameter(0.1, -4, 4)
        ),
    }

    def decide(self, state: NetworkState, shifts: Floats | None = None) -> Floats:
        """`shifts` (N, U, 11) are added to each user's `DIALS`."""
        logs = self.logs(state)
        dials = np.zeros((*logs.shape[:2], len(DIALS))) if shifts is None else shifts.copy()
        dials[..., _CAUTION:] += [getattr(self, name) for name in DIALS[_CAUTION:]]
        dials[..., _MARGIN] += logs @ [self.margin_slots, 0, self.margin_geometry]
        dials[..., _BOOST] += self.boost_slots * logs[..., 0]
        bids = self.bids(state, logs, dials[..., :_CAUTION])
        forecast = _sharpened(bids.forecast, dials, state.num_stations)
        plan = allocate(state, bids._replace(forecast=forecast), self.price)
        needs = self.needs(state) * require_packets(state.problems.packets)[..., NATS]
        return _trimmed(plan.shares, plan.sinr, needs, dials)


@compiled
def _sharpened(forecast: Floats, dials: Floats, stations: int) -> Floats:
    count, blocks, users = forecast.shape
    each, sharp = users // stations, np.empty(forecast.shape)
    ups, shared = np.empty((blocks, each)), np.empty(blocks)
    for row in range(count):
        for first in range(0, users, each):
            shared[:] = 0
            for one in range(each):
                mean = 1.0
                for block in range(blocks):
                    mean += forecast[row, block, first + one] / blocks
                for block in range(blocks):
                    ups[block, one] = math.log((1 + forecast[row, block, first + one]) / mean)
                    shared[block] += ups[block, one] / each
            for one in range(each):
                user = first + one
                for block in range(blocks):
                    change = dials[row, user, _CONTRAST] * ups[block, one]
                    change += dials[row, user, _SHARED] * shared[block] + dials[row, user, _CAUTION]
                    heard = (1 + forecast[row, block, user]) * math.exp(min(max(change, -20), 20))
                    sharp[row, block, user] = heard - 1
    return sharp


@compiled
def _trimmed(shares: Floats, sinr: Floats, needs: Floats, dials: Floats) -> Floats:
    """`needs` (N, U) are in nats per channel use. A user's blocks count as equally good."""
    count, blocks, users = shares.shape
    for row in range(count):
        for user in range(users):
            pieces, nats = 0, 0.0
            for block in range(blocks):
                if sinr[row, block, user] > 0:
                    pieces, nats = pieces + 1, nats + math.log1p(sinr[row, block, user])
            if not pieces:
                continue
            typical = math.expm1(nats / pieces)
            spare = math.log(typical / math.expm1(needs[row, user] / pieces))
            spare = max(spare - dials[row, user, _MARGIN], -_WORST_SHORTFALL)
            change = dials[row, user, _LIFT] * (pieces - 1)
            change -= spare * dials[row, user, _CUT if spare > 0 else _BOOST]
            for block in range(blocks):
                if sinr[row, block, user] > 0:
                    better = dials[row, user, _SPREAD] * math.log(sinr[row, block, user] / typical)
                    factor = math.exp(min(max(change + better, -20), 20))
                    shares[row, block, user] = min(shares[row, block, user] * factor, 1.0)
    return shares
