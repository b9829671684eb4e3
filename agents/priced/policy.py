"""One decision of the agent: `priced` with each user's own offsets, then a step in each power."""

from typing import NamedTuple

import numpy as np

from agents.priced.beam_features import Beams, describe_beams
from agents.priced.network import OFFSET_UNITS, PricedNetwork, Weights, power_steps
from agents.priced.products import times
from agents.priced.user_features import NUM_LEADING_FEATURES, Users, describe_users
from agents.scorer import require_numbers
from baselines.network.forecasts import round_trip
from baselines.network.priced.rule import Priced
from baselines.network.priced.situation import Situation
from baselines.network.priced.timings import timing_of
from urllc_env.arrays import Floats, Ints
from urllc_env.network.normals import Singles
from urllc_env.network.state import NetworkState

_MOST_EXPONENT = 4.0
"""Of any factor that the agent applies. It is 17 dB."""
_OWN_BLOCK = 0.75
"""A block's share in the wary forecast. The mean over all blocks has the rest."""


class Decision(NamedTuple):
    """With what the neural network read of the M users and the P beams."""

    shares: Floats
    """(N, B, U) each beam's share of its block's budget."""
    users: Users
    beams: Beams
    user_places: Ints
    """(M,) flat indices into (N, U)."""
    beam_blocks: Ints
    """(P,)."""


class Policy(NamedTuple):
    """A `NetworkScheduler` with the weights that a `PricedNetwork` had."""

    rules: list[Priced]
    weights: Weights
    own_offsets: Singles | None = None
    """(N, leading features, `OFFSETS`) added to the linear map in each episode, to explore."""

    @classmethod
    def of(cls, network: PricedNetwork) -> "Policy":
        return cls(network.rules(), network.arrays())

    def select(self, state: NetworkState) -> Floats:
        return decide(self, state).shares


def decide(policy: Policy, state: NetworkState) -> Decision:
    timing = timing_of(state.deadlines, round_trip(state) - 1)
    rule, weights = policy.rules[timing], policy.weights
    situation = rule.situation(state)
    listed = situation.users
    users = describe_users(situation)
    leading = users.features[:, :NUM_LEADING_FEATURES]
    offsets = times(leading, weights[f"offsets.{timing}"])
    if policy.own_offsets is not None:
        episodes = users.stations.of_row // state.num_stations
        offsets += np.einsum("mf,mfo->mo", leading, policy.own_offsets[episodes])
    *on_rule, on_steps = _bounded(offsets * OFFSET_UNITS).T
    shares = _planned_shares(rule, situation, *on_rule)

    planned = np.flatnonzero(shares)
    beams = describe_beams(situation, users.stations, shares, planned)
    steps = power_steps(weights, users, beams) * (1 + on_steps[beams.users.of_row])
    powers = shares.take(planned) * np.exp(_bounded(steps))
    shares.put(planned, powers / beams.blocks.totals(powers).clip(min=1))
    beam_blocks = beams.blocks.of_row % len(shares)
    return Decision(listed.among_all(shares), users, beams, listed.places, beam_blocks)


def _planned_shares(
    rule: Priced,
    situation: Situation,
    cost: Floats,
    need: Floats,
    weight: Floats,
    steepness: Floats,
    nominal_power: Floats,
    keeping: Floats,
    wariness: Floats,
) -> Floats:
    """(B, M) as `rule` decides under these `OFFSETS`, (M,) each."""
    packets, earlier = situation.packets, situation.earlier
    packets.costs[:] *= np.exp(cost)
    packets.needs[:] *= np.exp(need)
    usual = _OWN_BLOCK * packets.reported + (1 - _OWN_BLOCK) * packets.reported.mean(axis=0)
    packets.forecast[:] *= ((1 + usual) / (1 + packets.forecast)) ** wariness
    bids = rule.bids(situation)
    return situation.shares(
        bids._replace(
            weights=bids.weights * np.exp(weight),
            steepness=bids.steepness * np.exp(steepness),
            powers=np.minimum(bids.powers * np.exp(nominal_power), 1),
            forecast=bids.forecast * np.exp(-keeping * earlier.held_blocks),
        )
    )


def _bounded(exponents: Floats) -> Floats:
    require_numbers(exponents)
    return exponents.clip(-_MOST_EXPONENT, _MOST_EXPONENT).astype(np.float64)
