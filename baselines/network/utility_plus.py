"""`utility-plus`: `utility` with a sharper forecast, and powers trimmed to what a packet needs."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.utility import LOG_SLOTS, Utility
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.allocation import allocate
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import NATS

PER_USER_OFFSETS = (
    "weight",
    "steepness",
    "power",
    "caution",
    "contrast",
    "shared_contrast",
    "margin",
    "cut",
    "boost",
    "lift",
    "spread",
)
"""What is set for each user: shifts of `Utility`'s three logarithms, and then the fields below."""
_CAUTION = PER_USER_OFFSETS.index("caution")
_CONTRAST = PER_USER_OFFSETS.index("contrast")
_SHARED_CONTRAST = PER_USER_OFFSETS.index("shared_contrast")
_MARGIN = PER_USER_OFFSETS.index("margin")
_CUT = PER_USER_OFFSETS.index("cut")
_BOOST = PER_USER_OFFSETS.index("boost")
_LIFT = PER_USER_OFFSETS.index("lift")
_SPREAD = PER_USER_OFFSETS.index("spread")
# A user who is short of more than this log SINR, 6.5 dB, gets no further boost for it.
_WORST_SHORTFALL = 1.5
# Far beyond any useful change of a logarithm. It only keeps the exponential finite.
_MOST_LOG_CHANGE = 20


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
    """Added to the margin, times the logarithm of the slots left."""
    margin_geometry: float = 0.0
    """The same for the geometry."""
    cut: float = 0.0
    """The share of any further SINR that is taken off the user's power."""
    boost: float = 0.0
    """The share of a shortfall that is added to it."""
    boost_slots: float = 0.0
    """Added to the boost, times the logarithm of the slots left."""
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
        """(N, B, U) shares. `shifts` (N, U, 11) are added to each user's `PER_USER_OFFSETS`."""
        users = ReadyUsers(state)
        logs = self.logs(users)
        offsets = self._offsets(users, logs, shifts)
        bids = self.bids(users, logs, offsets[:, :_CAUTION])
        shared = _shared_contrasts(self.forecast(state), users.station_starts, state.num_stations)
        forecast = _sharpened(bids.forecast, shared, offsets, users.station_starts)
        plan = allocate(users, bids._replace(forecast=forecast), self.price)
        needed_nats = self.needs(users) * users.packets[:, NATS]
        return users.among_all(_trimmed(plan.shares, plan.sinr, needed_nats, offsets))

    def _offsets(self, users: ReadyUsers, logs: Floats, shifts: Floats | None) -> Floats:
        """(M, 11) each ready user's `PER_USER_OFFSETS`."""
        if shifts is None:
            offsets = np.zeros((len(logs), len(PER_USER_OFFSETS)))
        else:
            offsets = users.pick_rows(shifts)
        offsets[:, _CAUTION:] += [getattr(self, name) for name in PER_USER_OFFSETS[_CAUTION:]]
        offsets[:, _MARGIN] += logs @ [self.margin_slots, 0, self.margin_geometry]
        offsets[:, _BOOST] += self.boost_slots * logs[:, LOG_SLOTS]
        return offsets


@compiled
def _shared_contrasts(forecast: Floats, station_starts: Ints, num_stations: int) -> Floats:
    """(N·S, B) the mean contrast over all of a station's places, from `forecast` (N, B, U).

    A contrast is the logarithm of a block's noise and interference over the user's mean of them.
    """
    num_episodes, num_blocks, num_users = forecast.shape
    users_per_station = num_users // num_stations
    shared = np.zeros((num_episodes * num_stations, num_blocks))
    for turn in range(len(shared)):
        if station_starts[turn] == station_starts[turn + 1]:  # nobody is ready there
            continue
        row, station = divmod(turn, num_stations)
        for user in range(station * users_per_station, (station + 1) * users_per_station):
            mean = 1.0
            for block in range(num_blocks):
                mean += forecast[row, block, user] / num_blocks
            if mean == 1:  # no interference, as at an empty place
                continue
            for block in range(num_blocks):
                contrast = math.log((1 + forecast[row, block, user]) / mean)
                shared[turn, block] += contrast / users_per_station
    return shared


@compiled
def _sharpened(forecast: Floats, shared: Floats, offsets: Floats, station_starts: Ints) -> Floats:
    """(B, M) the `forecast`, after each user's caution and its two contrasts."""
    num_blocks = len(forecast)
    sharpened = np.empty(forecast.shape)
    for turn in range(len(shared)):
        for user in range(station_starts[turn], station_starts[turn + 1]):
            mean = 1.0
            for block in range(num_blocks):
                mean += forecast[block, user] / num_blocks
            caution = offsets[user, _CAUTION]
            for block in range(num_blocks):
                with_noise = 1 + forecast[block, user]
                change = offsets[user, _CONTRAST] * math.log(with_noise / mean)
                change += offsets[user, _SHARED_CONTRAST] * shared[turn, block] + caution
                sharpened[block, user] = with_noise * _bounded_exp(change) - 1
    return sharpened


@compiled
def _trimmed(shares: Floats, sinr: Floats, needed_nats: Floats, offsets: Floats) -> Floats:
    """Move a plan's `shares` (B, M) in place towards what each packet needs.

    `needed_nats` (M,) are per channel use of one block. A user's blocks count as equally good.
    """
    num_blocks, num_users = shares.shape
    for user in range(num_users):
        pieces = 0
        nats = 0.0
        for block in range(num_blocks):
            if sinr[block, user] > 0:
                pieces += 1
                nats += math.log1p(sinr[block, user])
        if not pieces:
            continue
        effective_sinr = math.expm1(nats / pieces)
        needed_sinr = math.expm1(needed_nats[user] / pieces)
        spare = math.log(effective_sinr / needed_sinr) - offsets[user, _MARGIN]
        spare = max(spare, -_WORST_SHORTFALL)
        change = offsets[user, _LIFT] * (pieces - 1)
        change -= spare * offsets[user, _CUT if spare > 0 else _BOOST]
        for block in range(num_blocks):
            if sinr[block, user] > 0:
                tilt = offsets[user, _SPREAD] * math.log(sinr[block, user] / effective_sinr)
                shares[block, user] = min(shares[block, user] * _bounded_exp(change + tilt), 1.0)
    return shares


@compiled
def _bounded_exp(log_change: float) -> float:
    return math.exp(min(max(log_change, -_MOST_LOG_CHANGE), _MOST_LOG_CHANGE))
