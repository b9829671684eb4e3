"""What the agent reads of each user, before the blocks are chosen. Its own station knows all of it.

The scales and offsets have no physical meaning. They bring each number near the range ±1. Stored
agents were trained on these very values, so none may change. Logarithms are natural.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.priced.groups import Groups
from baselines.network.forecasts import round_trip
from baselines.network.priced.periods import QUIET
from baselines.network.priced.risk import INFORMATION
from baselines.network.priced.situation import Situation
from urllc_env.arrays import Floats
from urllc_env.network.normals import Singles
from urllc_env.physics.packets import BLOCKLENGTH, GAP, NATS

NUM_USER_FEATURES = 44
_LEADING = (
    "constant",
    "geometry",
    "no retry can follow",
    "geometry with no retry",
    "slots left",
    "awaits feedback",
    "station's load",
)
NUM_LEADING_FEATURES = len(_LEADING)
"""These come first, and alone set the offsets on `priced`, as evolution can search few weights."""
_LIMIT = 4.0
_TINY = 1e-300


class Users(NamedTuple):
    """The M users of a slot who may be sent to."""

    features: Any  # (M, NUM_USER_FEATURES), an array or a tensor
    stations: Groups


def as_columns(features: Mapping[str, Any], count: int) -> Singles:
    """(count, F) within ±4, from F values that are each (count,) or one number."""
    columns = np.empty((len(features), count), np.float32)
    for column, values in zip(columns, features.values(), strict=True):
        column[:] = values
    return np.ascontiguousarray(columns.clip(-_LIMIT, _LIMIT).T)


def describe_users(situation: Situation) -> Users:
    counts = np.diff(situation.users.station_starts)
    stations = Groups(np.arange(len(counts)).repeat(counts), len(counts))
    packets = situation.packets
    budget = situation.users.state.problems.power
    parts = packets.channels.view(np.float64)
    gains = np.einsum("bma,bma->bm", parts, parts)
    sinr_alone = budget * gains / ((1 + packets.forecast) * packets.codes[:, GAP])
    features = {
        **_of_packet(situation),
        **_of_channel(situation, gains, sinr_alone),
        **_of_interference(situation),
        **_of_station(situation, stations, sinr_alone.mean(axis=0)),
    }
    no_retry, geometry = features["no retry can follow"], features["geometry"]
    features |= {
        "constant": 1.0,
        "only try": no_retry & ~features["has failed"] & ~features["awaits feedback"],
        "geometry with no retry": geometry * no_retry,
        "station's load with no retry": features["station's load"] * no_retry,
        "geometry under load": geometry * features["station's power in this slot"],
    }
    leading = {name: features.pop(name) for name in _LEADING}
    return Users(as_columns(leading | features, len(stations.of_row)), stations)


def _of_packet(situation: Situation) -> dict[str, Any]:
    users, packets = situation.users, situation.packets
    trip = round_trip(users.state)
    retries, blind_slots = np.divmod(packets.slots_left - 1, trip)
    return {
        "last slot": packets.slots_left == 1,
        "no retry can follow": retries == 0,
        "one retry can follow": retries == 1,
        "slots left": np.log(packets.slots_left) - 1,
        "slots for blind repeats": np.log1p(blind_slots),
        "awaits feedback": users.ready == 0,
        "packets behind": 2 * np.log(users.ready.clip(min=1)),
        "has failed": users.gathered > 0,
        "gathered": users.gathered.clip(max=1.5),
        "need": np.log(packets.needs) + 0.3,
        "in flight": (packets.in_flight[:, INFORMATION] / packets.needs).clip(max=3),
        "cost": np.log(packets.costs + 1e-4) / 2 + 1,
        "size": np.log(packets.codes[:, NATS] / 1.3),
        "blocklength": np.log(packets.codes[:, BLOCKLENGTH] / 140),
        "round trip": np.log(trip) - 1,
    }


def _of_channel(situation: Situation, gains: Floats, sinr_alone: Floats) -> dict[str, Any]:
    users, packets = situation.users, situation.packets
    state = users.state
    blocks, _, antennas = packets.channels.shape
    budget = state.problems.power
    path_gains = users.pick_rows(state.path_gains)
    own_stations = (np.arange(len(path_gains)), state.station_of.take(users.places))
    own = budget * path_gains[own_stations] + _TINY
    path_gains[own_stations] = 0
    others = 1 + budget * situation.neighbours.path_gains.take(users.places)
    mean_gain = gains.mean(axis=0) + _TINY
    return {
        "geometry": np.log(situation.geometry + 0.02),
        "nearest neighbour": 4 * budget * path_gains.max(axis=1) / others - 2,
        "best block": np.log(sinr_alone.max(axis=0) + 1e-3) / 1.5 - 3,
        "mean block": np.log(sinr_alone.mean(axis=0) + 1e-3) / 1.5 - 2.5,
        "fade": 2 * np.log(budget * mean_gain / (antennas * own) + 0.01),
        "estimation error": np.log(packets.error_variance.mean(axis=0) / mean_gain + 5e-4) + 4.5,
        "blocks": np.log(blocks / 5),
        "antennas": 2 * np.log(antennas / 4),
        "cooperation": state.cooperation == "beams",
    }


def _of_interference(situation: Situation) -> dict[str, Any]:
    users = situation.users
    budget = users.state.problems.power
    others = 1 + budget * situation.neighbours.path_gains.take(users.places)
    usual = 1 + users.interference.mean(axis=0)

    def over_usual(interference: Floats) -> Floats:
        return np.asarray(1.5 * np.log((1 + interference.mean(axis=0)) / usual))

    return {
        "share of noise": 2 / usual,
        "interference level": np.log(usual / others) / 1.5 + 1.5,
        "forecast": over_usual(situation.packets.forecast),
        "last report": over_usual(users.last_interference),
        "interference at the retry": over_usual(situation.earlier.interference_at_retry),
        "has earlier periods": situation.earlier.is_known,
    }


def _of_station(situation: Situation, stations: Groups, sinr_alone: Floats) -> dict[str, Any]:
    users, packets = situation.users, situation.packets
    blocks, _, antennas = packets.channels.shape
    room = blocks * max(antennas - 1, 1)
    needs = packets.needs * (users.ready > 0)
    power = (needs / (sinr_alone + 1)).clip(max=1) / blocks
    is_last_try = packets.slots_left <= round_trip(users.state)
    spent = situation.earlier.station_shares.mean(axis=0) + QUIET
    return {
        "station's users": 4 * stations.totals(users.ready > 0) / room - 1.5,
        "station's load": 3 * stations.totals(needs) / room - 1.5,
        "station's last tries": 6 * stations.totals(needs * is_last_try) / room,
        "station's least power": np.log(stations.totals(power) + 1e-3) + 3.5,
        "station's power in this slot": np.log(spent) + 2.5,
        "station's power at the retry": 2 * np.log(situation.earlier.retry_over_now),
        "station's load at the retry": 3 * _arrivals_at_retry(situation)[stations.of_row] / room,
        "price": np.log(situation.prices[stations.of_row] + 0.02) / 1.5,
        "reach": 2 * situation.neighbours.reach[stations.of_row] - 1,
    }


def _arrivals_at_retry(situation: Situation) -> Floats:
    """(N·S,) the periodic packets due to come in the slot of a retry, beyond a mean slot's."""
    state = situation.users.state
    assert state.periods is not None
    assert state.phases is not None
    assert state.slot is not None
    places = np.flatnonzero(np.isfinite(state.periods + state.phases))
    periods = state.periods.take(places)
    users = state.periods.shape[1]
    since_first = state.slot[places // users] + round_trip(state) - state.phases.take(places)
    since_last = (since_first + 1e-6) % periods
    stations = places // (users // state.num_stations)
    excess = np.bincount(stations, (since_last < 1) - 1 / periods, len(situation.prices))
    return excess.astype(np.float64)
