"""What earlier periods of the traffic say of this slot, and of the slot of a packet's retry.

Periodic devices load the same slots in every period, at their own station and at its neighbours.
Where a user has no period, or nothing is remembered so far back, recent slots stand in.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.network.forecasts import round_trip
from urllc_env.arrays import Bools, Floats
from urllc_env.network.mac.history import History
from urllc_env.network.ready import ReadyUsers

QUIET = 0.02
"""A share of the budget that counts as little, where powers are compared."""


class EarlierPeriods(NamedTuple):
    """Of M users. Interference is over the noise power, and powers are shares of the budget."""

    is_known: Bools  # (M,) the user has a period, and a report of this slot in an earlier one
    interference: Floats  # (B, M) in this slot of the last period that has been reported
    interference_before: Floats  # (B, M) a period before that
    interference_at_retry: Floats  # (B, M) likewise, in the slot in which a retry would go
    own_shares: Floats  # (B, M) the user's, a period ago
    station_shares: Floats  # (B, M) the sum of its station's, a period ago
    station_shares_at_retry: Floats  # (B, M)

    @property
    def retry_over_now(self) -> Floats:
        """(M,) the station's power in the slot of a retry, over that in this slot."""
        at_retry = self.station_shares_at_retry.mean(axis=0) + QUIET
        return np.asarray(at_retry / (self.station_shares.mean(axis=0) + QUIET))

    @property
    def held_blocks(self) -> Floats:
        """(B, M) 1 where the user had the block a period ago, less its mean over the blocks."""
        is_held = self.own_shares > 0
        return np.asarray(is_held - is_held.mean(axis=0))


def earlier_periods(users: ReadyUsers) -> EarlierPeriods:
    state = users.state
    reports, powers = state.past_reports, state.past_powers
    if reports is None or powers is None or state.periods is None:
        raise ValueError("this needs the state's histories, as network_state() gives them")
    _, places = state.periods.shape
    places_each = places // state.num_stations
    rows, stations = users.places // places, users.places % places // places_each
    trip = round_trip(state)

    def of_users(values: Floats) -> Floats:
        return np.asarray(users.pick_blocks(values))

    def of_stations(values: Floats) -> Floats:
        by_station = values.reshape(*values.shape[:2], state.num_stations, places_each)
        return np.asarray(np.einsum("nbsk->nbs", by_station)[rows, :, stations].T)

    def is_held(history: History, age: int) -> Bools:
        return np.asarray(history.lengths[rows].clip(max=history.shape[1]) > age)

    recent = of_stations(powers.at(0))
    found = [users.interference.copy() for _ in range(3)]
    found += [np.zeros_like(recent), recent, recent.copy()]
    is_known = np.zeros(len(rows), np.bool_)
    periods = state.periods.take(users.places)
    for period in np.unique(periods[np.isfinite(periods)]).tolist():
        has_period = periods == period
        is_known |= has_period & is_held(reports, _age(period, trip))
        lookups = (
            (reports, _age(period, trip), of_users),
            (reports, _age(period, trip, further=1), of_users),
            (reports, _age(period, 2 * trip), of_users),
            (powers, _age(period, 1), of_users),
            (powers, _age(period, 1), of_stations),
            (powers, _age(period, 1 + trip), of_stations),
        )
        for values, (history, age, pick) in zip(found, lookups, strict=True):
            np.copyto(values, pick(history.at(age)), where=has_period & is_held(history, age))
    return EarlierPeriods(
        is_known, *found[:3], *(values / state.problems.power for values in found[3:])
    )


def _age(period: float, lag: int, further: int = 0) -> int:
    """The newest entry that lies whole periods before a slot which entry 0 precedes by `lag`."""
    return round((math.ceil(lag / period) + further) * period) - lag
