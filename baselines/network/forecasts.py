"""What a rule expects of the other stations, and of a packet's tries."""

import math

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP, NATS

_NEAR = 0.6
"""A packet is tried if it could gather this share of what it lacks, as its channel may improve."""


def round_trip(state: NetworkState) -> int:
    """The slots from a try to the first in which its outcome is known."""
    return 1 if state.traffic is None else 1 + state.traffic.feedback_delay


def tries_in(slots: Ints, state: NetworkState) -> Ints:
    """How often a packet with so many `slots` can be sent, if each try awaits its feedback."""
    return 1 + (slots - 1) // round_trip(state)


def has_a_chance(users: ReadyUsers, snr: Floats) -> Bools:
    """(M,) whether each packet could come near its size, alone at its full `snr` (B, M).

    One that cannot would only take the others' power.
    """
    nats = np.log1p(snr / users.packets[:, GAP]).sum(axis=0) * users.slots_left
    return np.asarray(nats >= _NEAR * (1 - users.gathered) * users.packets[:, NATS])


def with_earlier_periods(
    users: ReadyUsers, forecast: Floats, weight: float, newest_share: float = 0.5
) -> Floats:
    """(B, M) `forecast`, moved by `weight` towards the reports of this slot in earlier periods.

    Of that weight, the newest period has `newest_share`, and the one before it the rest.
    A user with no period, or whose reports do not reach back so far, keeps its forecast.
    """
    state = users.state
    if state.periods is None or state.past_reports is None or not weight:
        return forecast
    periods = state.periods.take(users.places)
    reports = state.past_reports
    heard = reports.lengths.take(users.places // state.periods.shape[1]).clip(max=reports.shape[1])
    newest = round_trip(state)
    change = np.zeros(forecast.shape)
    for period in np.unique(periods[np.isfinite(periods)]).tolist():
        first = math.ceil(newest / period)
        for back, share in ((first, newest_share), (first + 1, 1 - newest_share)):
            age = round(back * period) - newest
            is_known = (periods == period) & (heard > age)
            change += (users.pick_blocks(reports.at(age)) - forecast) * (share * is_known)
    return forecast + weight * change
