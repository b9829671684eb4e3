"""The three kinds of timing, for which `priced` needs quite different parameters."""

from baselines.network.forecasts import round_trip
from baselines.network.priced.rule import Priced
from urllc_env.arrays import Floats, Ints
from urllc_env.network.state import OWN_STATION, NetworkState

_INSTANT_FEEDBACK, _LATE_FEEDBACK, _NO_RETRY = range(3)
FIRST_RULES = (
    Priced(edge_cost=0.3),
    Priced(
        price=1.2,
        urgency=2.6,
        crowding_cost=0.02,
        interference_spread_db=1.9,
        decoding_margin=1.6,
        retry_margin=1.3,
        layers=0.8,
        last_period=0.7,
        newest_period=0.75,
        keeping_db=2.2,
        edge_cost=0.4,
        busy_retry_cost=0.5,
        own_history=0.97,
        last_slot=0.08,
    ),
    Priced(
        price=0.85,
        urgency=3.3,
        retry_cost=0.035,
        interference_spread_db=1.8,
        leakage_spread_db=1.0,
        decoding_margin=1.0,
        layers=0.66,
        last_period=0.0,
        own_history=0.87,
        last_slot=0.0,
    ),
)
"""Where a new network agent starts. The last two are about as `urllc tune` finds them on
`nr-factory`, with slots of 4 and of 7 symbols."""


def timing_of(deadlines: Ints, feedback_delay: int) -> int:
    """Its place among the `FIRST_RULES`. `deadlines` (U,) and the delay are in slots."""
    if feedback_delay == 0:
        return _INSTANT_FEEDBACK
    return _LATE_FEEDBACK if deadlines.max() > feedback_delay + 1 else _NO_RETRY


class PricedByTiming:
    """`priced` with the `FIRST_RULES`, which is the network agent before any training."""

    knows = OWN_STATION
    borrows_state = True

    def select(self, state: NetworkState) -> Floats:
        if not isinstance(state, NetworkState):
            raise ValueError("this rule takes a NetworkState, as network_state() gives")
        return FIRST_RULES[timing_of(state.deadlines, round_trip(state) - 1)].select(state)
