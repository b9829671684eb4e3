"""The rule `priced`, and its parameters."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network import joint
from baselines.network.forecasts import round_trip, with_earlier_periods
from baselines.network.priced.bids import Packets, make_bids
from baselines.network.priced.costs import failure_costs
from baselines.network.priced.in_flight import in_flight, may_repeat
from baselines.network.priced.neighbours import LEAST_ACTIVITY, Neighbours, neighbours_of
from baselines.network.priced.risk import Uncertainty
from baselines.network.priced.situation import Situation
from baselines.network.rule import NATS_PER_DB, NetworkRule
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats
from urllc_env.network.allocation import Bids
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import BLOCKLENGTH, NATS

# A beam that avoids the neighbours' users keeps about this share of its gain. The beams of the
# neighbours then bring less, so the same reports stand for more activity, and a higher price.
_GAIN_WHEN_AVOIDING = 0.75
_PRICE_WHEN_AVOIDING = 1.8
_USUAL_GEOMETRY = 1.35
"""`edge_cost` leaves such a user's cost as it is."""
_GEOMETRIES = (0.1, 30.0)
"""Beyond these it changes the cost no further."""
_LEAST_LOG_ODDS = 1.6
"""Of a try's success, under joint transmission. Overload takes any margin beyond that."""


@dataclass(frozen=True, kw_only=True)
class Priced(NetworkRule):
    """Each station minimises its packets' expected cost of failing, plus a price on its power.

    A try's chance of failing is a logistic curve in its fade margin, and its cost falls with the
    tries that can follow it. Blocks are chosen greedily at nominal powers, and Newton steps then
    set each beam's power. A packet whose feedback is still out may be repeated blindly.
    """

    price: float = 1.0
    """In lost packets, for one block's whole budget among busy neighbours."""
    urgency: float = 2.5
    """A failed try costs 1 / tries^`urgency` lost packets, where `tries` counts it too."""
    retry_cost: float = 0.08
    """A failure also costs this share of the price of the least power that a retry needs."""
    crowding_cost: float = 0.04
    """In lost packets, for the layer that a retry takes where a station has none to spare."""
    interference_spread_db: float = 2.1
    """How far the other stations' interference strays from its forecast: the logistic scale."""
    leakage_spread_db: float = 1.15
    """The same for what the station's other beams leak through the estimation error."""
    decoding_margin: float = 2.0
    """Added to what a new packet needs, in deviations of one block's information at a high SINR."""
    retry_margin: float = 1.0
    """The same for a packet that has gathered something in a failed try."""
    layers: float = 0.77
    """The users that a block is planned to hold, as a share of the antennas."""
    last_period: float = 0.44
    """For periodic users, the forecast's share of the reports from this slot of earlier periods."""
    newest_period: float = 0.5
    """The newest period's part of that share. The one before it has the rest."""
    keeping_db: float = 0.0
    """A block that a user had a period ago counts as so much quieter when blocks are chosen. Users
    then keep their blocks, and the neighbours' forecasts come true more often."""
    edge_cost: float = 0.0
    """If a retry can follow, the cost of failing falls with the user's geometry to this power."""
    busy_retry_cost: float = 0.0
    """It also rises, to this power, with the station's power in the retry's slot over this one's,
    both as they were a period ago."""
    own_history: float = 0.9
    last_slot: float = 0.13
    joint_layers: float = 0.77
    """`layers` under joint transmission, as a share of all stations' antennas."""
    joint_spread_db: float = 0.9
    """Under joint transmission, how far a true SINR strays from its prediction."""
    joint_risk: float = 0.008
    """Under joint transmission, the expected cost that a try may have, in lost packets."""

    joint_parameters: ClassVar[tuple[str, ...]] = (
        "urgency",
        "decoding_margin",
        "joint_layers",
        "joint_spread_db",
        "joint_risk",
    )
    later_parameters: ClassVar[tuple[str, ...]] = (
        "newest_period",
        "keeping_db",
        "edge_cost",
        "busy_retry_cost",
    )
    """At their defaults, the rule is what it was before it had them."""
    tunable: ClassVar[dict[str, Parameter]] = {
        "price": Parameter(0.5, log=True),
        "urgency": Parameter(0.35, 0, 12),
        "retry_cost": Parameter(0.7, high=10, log=True),
        "crowding_cost": Parameter(0.7, high=1, log=True),
        "interference_spread_db": Parameter(0.2, 0.01, 20, log=True),
        "leakage_spread_db": Parameter(0.25, 0.01, 20, log=True),
        "decoding_margin": Parameter(0.6, 0, 10),
        "retry_margin": Parameter(0.35, 0, 10),
        "layers": Parameter(0.12, 0.01, 2, log=True),
        "last_period": Parameter(0.15, 0, 1),
        "newest_period": Parameter(0.15, 0, 1),
        "keeping_db": Parameter(1.0, 0, 20),
        "edge_cost": Parameter(0.25, -3, 3),
        "busy_retry_cost": Parameter(0.4, -3, 3),
        **NetworkRule.tunable,
        "joint_layers": Parameter(0.15, 0.01, 2, log=True),
        "joint_spread_db": Parameter(0.3, 0.01, 20, log=True),
        "joint_risk": Parameter(0.7, 1e-12, 1, log=True),
    }

    def decide(self, state: NetworkState) -> Floats:
        if state.cooperation == "joint":
            return self._decide_jointly(state)
        situation = self.situation(state)
        return situation.users.among_all(situation.shares(self.bids(situation)))

    def situation(self, state: NetworkState) -> Situation:
        """What the stations make of a `state` without joint transmission."""
        users = ReadyUsers(state, may_repeat(state))
        neighbours = neighbours_of(state)
        prices = neighbours.prices(self.price)
        if state.cooperation == "beams":
            prices *= _PRICE_WHEN_AVOIDING
        uncertainty = Uncertainty(
            self.interference_spread_db * NATS_PER_DB, self.leakage_spread_db * NATS_PER_DB
        )
        packets = self._packets(users, neighbours, uncertainty)
        situation = Situation(users, neighbours, packets, prices, uncertainty)
        self._weigh_retries(situation)
        return situation

    def bids(self, situation: Situation) -> Bids:
        """What each packet asks for. It adds the cost of a retry to the packets' `costs`."""
        weights, steepness, powers = make_bids(
            situation.packets,
            *situation.terms,
            layers=float(self.layers),
            retry_cost=float(self.retry_cost),
            crowding_cost=float(self.crowding_cost),
        )
        forecast = situation.packets.forecast
        if self.keeping_db:
            held_blocks = situation.earlier.held_blocks
            forecast = forecast * np.exp(-self.keeping_db * NATS_PER_DB * held_blocks)
        return Bids(weights, steepness, powers, forecast)

    def _weigh_retries(self, situation: Situation) -> None:
        """A retry harms the others more if its user needs much power, or its slot is busy."""
        if not (self.edge_cost or self.busy_retry_cost):
            return
        factors = (situation.geometry.clip(*_GEOMETRIES) / _USUAL_GEOMETRY) ** -self.edge_cost
        if self.busy_retry_cost:
            factors *= situation.earlier.retry_over_now**self.busy_retry_cost
        packets = situation.packets
        can_retry = packets.slots_left > round_trip(situation.users.state)
        packets.costs[can_retry] *= factors[can_retry]

    def _packets(
        self, users: ReadyUsers, neighbours: Neighbours, uncertainty: Uncertainty
    ) -> Packets:
        state = users.state
        forecast = with_earlier_periods(
            users, self.forecast(users), self.last_period, self.newest_period
        )
        forecast += LEAST_ACTIVITY * state.problems.power * neighbours.path_gains.take(users.places)
        exposure = neighbours.path_gains * (state.cooperation == "beams")
        if state.cooperation == "beams":
            forecast = (1 + forecast) / _GAIN_WHEN_AVOIDING - 1
        tries = in_flight(users, forecast, exposure, uncertainty)
        return Packets(
            channels=users.channels,
            error_variance=users.error_variance,
            reported=users.interference,
            forecast=forecast,
            exposure=exposure.take(users.places),
            codes=users.packets,
            needs=self._needs(users),
            slots_left=users.slots_left,
            in_flight=tries.sums,
            costs=failure_costs(users, tries.since, self.urgency),
        )

    def _needs(self, users: ReadyUsers) -> Floats:
        """(M,) in nats per channel use of one block.

        They stay above 0, since a packet that has gathered its size and failed has bad luck.
        """
        deviation = users.packets[:, BLOCKLENGTH] ** -0.5
        lacking = (1 - users.gathered) * users.packets[:, NATS]
        smoothed = (lacking + np.hypot(lacking, deviation)) / 2
        margins = np.where(users.gathered > 0, self.retry_margin, self.decoding_margin)
        return np.asarray(smoothed + margins * deviation)

    def _decide_jointly(self, state: NetworkState) -> Floats:
        """No interference is unknown, so power has no price, and only the room is scarce."""
        users = ReadyUsers(state)
        costs = failure_costs(users, np.zeros_like(users.places), self.urgency)
        log_worth = np.log(costs)
        spread = self.joint_spread_db * NATS_PER_DB
        log_odds = np.maximum(log_worth - np.log(self.joint_risk), 0)
        least_levels = np.exp(-spread * np.maximum(log_odds - _LEAST_LOG_ODDS, 0))
        margins = np.exp(spread * log_odds)
        lacking = np.maximum(1 - users.gathered, 0) * users.packets[:, NATS]
        needs = lacking + self.decoding_margin * joint.deviations(users)
        requests = joint.Requests(log_worth, needs, margins, least_levels)
        return joint.admitted_shares(users, requests, self.joint_layers)
