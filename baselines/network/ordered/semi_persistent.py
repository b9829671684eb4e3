"""`semi-persistent`: a fixed grant of a slot and blocks for each periodic device."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from baselines.network.forecasts import round_trip
from baselines.network.ordered.rule import order_by
from baselines.network.ordered.textbook import EarliestDeadlineFirst
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import ALL_STATIONS, NetworkState

_LONGEST_CYCLE = 280  # slots
_PASSES = 2
_MOST_PLANS_KEPT = 512


class Grants(NamedTuple):
    """Of one episode."""

    waits: Ints
    """(U,) the slots from a packet's arrival to its first try."""
    blocks: Bools
    """(B, U)."""


_plans: dict[bytes, Grants] = {}
"""Under all that they follow from. A rule that held them itself would seem to have a memory."""


@dataclass(frozen=True, kw_only=True)
class SemiPersistent(EarliestDeadlineFirst):
    """Semi-persistent scheduling, as in 3GPP TS 38.321, section 5.8.1.

    A packet's first try keeps to its device's grant, and retries are scheduled dynamically, by
    `edf`. The standard leaves the plan open. We colour it greedily, weakest device first: each
    takes the slot and the blocks in which it meets and causes the least interference, by the path
    gains. Within a grant, the shared step adapts the link. Until every device has had a packet,
    and so shown its phase, the rule is `edf`.
    """

    granted_share: float = 0.5
    """Of the blocks, in each device's grant. Rounded, and at least one. With all of them there
    would be nothing to plan, so one is always left out."""
    own_crowding: float = 0.4
    """What a grant of the same station costs in a block, in interference over the signal."""

    knows: ClassVar[str] = ALL_STATIONS
    joint_parameters: ClassVar[tuple[str, ...]] = ()
    tunable: ClassVar[dict[str, Parameter]] = {
        "granted_share": Parameter(0.15, 0, 1),
        "own_crowding": Parameter(0.6, 1e-6, 1e3, log=True),
        **EarliestDeadlineFirst.tunable,
    }

    def decide(self, state: NetworkState) -> Floats:
        users = ReadyUsers(state)
        plans = [self.grants(state, row) for row in range(len(state.gathered))]
        waits = np.array([plan.waits for plan in plans]).take(users.places)
        granted = users.pick_blocks(np.array([plan.blocks for plan in plans]))
        ages = state.deadlines[users.places % len(state.deadlines)] - users.slots_left
        is_retry = users.gathered > 0
        allowed = is_retry | (granted & (ages >= waits))
        order = order_by(self.priorities(state), users)
        return users.among_all(self.shares(users, order, allowed))

    def grants(self, state: NetworkState, row: int) -> Grants:
        """The plan of one episode. It follows from what does not change, so it is kept."""
        has_device = state.own_gains[row] > 0
        if state.periods is None or np.isinf(state.periods[row, has_device]).any():
            raise ValueError("semi-persistent needs periodic arrivals at every device")
        assert state.phases is not None
        blocks, users = state.interference.shape[1:]
        if np.isinf(state.phases[row, has_device]).any():
            return Grants(np.zeros(users, np.int64), np.ones((blocks, users), np.bool_))
        sizes = np.array([blocks, round_trip(state), self.granted_share, self.own_crowding])
        gains = (state.own_gains[row], state.path_gains[row].sum(axis=0))
        fixed = (*gains, state.phases[row], state.periods[row], state.deadlines)
        key = b"".join(part.tobytes() for part in (*fixed, sizes))
        if key not in _plans:
            if len(_plans) >= _MOST_PLANS_KEPT:
                _plans.clear()
            _plans[key] = self._plan(state, row, np.flatnonzero(has_device))
        return _plans[key]

    def _plan(self, state: NetworkState, row: int, devices: Ints) -> Grants:
        assert state.periods is not None
        assert state.phases is not None
        blocks = state.interference.shape[1]
        periods, stations = state.periods[row], state.station_of[row]
        pieces = max(min(round(self.granted_share * blocks), blocks - 1), 1)
        # Waiting may not cost a late retry. Where feedback comes at once, it may cost half of them.
        spare, trip = state.deadlines - 1, round_trip(state)
        longest_waits = spare // 2 if trip == 1 else spare % trip
        cycle = _cycle(np.unique(periods[devices]))
        order = devices[np.argsort(state.geometry[row, devices], kind="stable")]
        traffic = _Traffic(periods, state.phases[row], longest_waits, pieces)
        gains = state.path_gains[row]
        crowding = float(self.own_crowding)
        return Grants(*_colour(order, traffic, gains, stations, cycle, blocks, crowding))


class _Traffic(NamedTuple):
    """The arrays are (U,)."""

    periods: Floats
    phases: Floats
    longest_waits: Ints
    pieces: int


def _cycle(periods: Floats) -> int:
    """The slots after which all `periods` recur, or those that come nearest to it."""
    longest = math.ceil(periods.max(initial=1))
    lengths = np.arange(longest, max(longest, _LONGEST_CYCLE) + 1)
    counts = lengths[:, None] / periods
    misfit = np.abs(counts - np.rint(counts)).max(axis=1, initial=0)
    return int(lengths[misfit.round(6).argmin()])


@compiled
def _colour(
    order: Ints,
    traffic: _Traffic,
    path_gains: Floats,
    station_of: Ints,
    cycle: int,
    num_blocks: int,
    own_crowding: float,
) -> tuple[Ints, Bools]:
    """The fields of `Grants`. A device's power is taken to be 1 over the root of its path gain."""
    num_users, num_stations = path_gains.shape
    waits = np.zeros(num_users, np.int64)
    granted = np.zeros((num_blocks, num_users), np.bool_)
    # By slot, block and station: its power, the harm that a unit of it does, and its grants.
    use = np.zeros((cycle, num_blocks, 3, num_stations))
    for _ in range(_PASSES):
        for user in order:
            adds, weights = _use_of(path_gains[user], station_of[user], own_crowding)
            period = traffic.periods[user]
            starts = traffic.phases[user] + period * np.arange(max(round(cycle / period), 1))
            arrivals = np.ceil(starts - 1e-6).astype(np.int64)
            _enter(use, arrivals + waits[user], granted[:, user], -adds)
            least = math.inf
            for wait in range(traffic.longest_waits[user] + 1):
                costs = _costs(use, arrivals + wait, weights)
                best = np.argsort(costs)[: traffic.pieces]
                if costs[best].sum() < least:
                    least = costs[best].sum()
                    waits[user] = wait
                    granted[:, user] = False
                    for block in best:
                        granted[block, user] = True
            _enter(use, arrivals + waits[user], granted[:, user], adds)
    return waits, granted


@compiled
def _use_of(path_gains: Floats, station: int, own_crowding: float) -> tuple[Floats, Floats]:
    """(3, S) each: what a grant adds to a block's use, and what each entry of that costs it."""
    power = 1 / math.sqrt(path_gains[station])
    adds = np.zeros((3, len(path_gains)))
    weights = np.zeros(adds.shape)
    for other in range(len(path_gains)):
        if other != station:
            adds[1, other] = weights[0, other] = path_gains[other] * power
    adds[0, station] = weights[1, station] = power
    adds[2, station] = 1
    weights[2, station] = own_crowding
    return adds, weights


@compiled
def _enter(use: Floats, slots: Ints, blocks: Bools, adds: Floats) -> None:
    for slot in slots:
        for block in np.flatnonzero(blocks):
            for kind in range(len(adds)):
                for station in range(adds.shape[1]):
                    use[slot % len(use), block, kind, station] += adds[kind, station]


@compiled
def _costs(use: Floats, slots: Ints, weights: Floats) -> Floats:
    """(B,) of a grant in these `slots`."""
    costs = np.zeros(use.shape[1])
    for slot in slots:
        for block in range(len(costs)):
            for kind in range(len(weights)):
                for station in range(weights.shape[1]):
                    entry = use[slot % len(use), block, kind, station]
                    costs[block] += entry * weights[kind, station]
    return costs
