"""`StationNetwork` as a scorer, and any network's scorer as a scheduler."""

import copy
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from agents.priced.scorer import PricedScorer
from agents.schedulers import Learned
from agents.scorer import Scorer, StateScorer
from agents.stations.network import COOPERATIONS, StationNetwork, outputs_of, shares_of
from agents.stations.training_range import RangeWatch
from urllc_env.arrays import Floats, Ints
from urllc_env.envs.features import network_features
from urllc_env.envs.network_encoding import (
    by_station,
    cut_by_station,
    encode_network,
    join_stations,
)
from urllc_env.envs.weights import shares_from_weights
from urllc_env.network.features import features_of
from urllc_env.network.state import ALL_STATIONS, OWN_STATION, NetworkState, refuse_under_joint

_WEIGHTS_PER_USER = 2


class StationScorer(StateScorer):
    module: StationNetwork

    def describe(self) -> dict[str, Any]:
        return {"architecture": "stations", "env": self.env, "width": self.module.width}

    def frozen(self) -> "_Frozen":
        return _Frozen(self.module)


class _Frozen:
    def __init__(self, network: StationNetwork) -> None:
        self._weights = network.arrays()
        self._rules = {name: network.rule(name) for name in COOPERATIONS}

    def select(self, state: NetworkState) -> Floats:
        outputs = outputs_of(self._weights, features_of(state))
        return shares_of(self._rules[state.cooperation], state, outputs)


class NetworkAgent(Learned):
    """A network scheduler. With a `StateScorer`, it keeps the weights that this has now.

    A stock policy acts as in its environment: at each station, or for the whole network.
    """

    def __init__(self, scorer: Scorer, raw: bool = False, *, infeasible: str | None = None) -> None:
        super().__init__(scorer, raw, infeasible=infeasible)
        self._watch = RangeWatch(scorer.network_range)
        is_local = isinstance(scorer, StateScorer) or scorer.stations == 1
        self.knows = OWN_STATION if is_local else ALL_STATIONS
        self.builds_on_priced = isinstance(scorer, PricedScorer)
        self.borrows_state = isinstance(scorer, StateScorer)
        if isinstance(scorer, StateScorer):
            self._frozen = scorer.frozen()
        elif scorer.stations != 1:
            warnings.warn(
                "this policy sees all stations at once, so it knows more than the rules, which "
                "decide station by station",
                stacklevel=2,
            )

    def select(self, state: NetworkState) -> NDArray[Any]:
        """(N, B, U) each beam's share of its block's budget, or a stock policy's mask."""
        if not isinstance(state, NetworkState):
            raise ValueError("a network agent takes a NetworkState, as network_state() gives")
        if isinstance(self.scorer, StateScorer) or self.scorer.stations == 1 < state.num_stations:
            refuse_under_joint(state.cooperation, "this agent")
        self._watch.warn_if_strange(state)
        if not isinstance(self.scorer, StateScorer):
            return self._as_in_environment(state)
        return self._frozen.select(state)

    def copy_rows(self, rows: Ints) -> Self:
        """For splitting's copies of episodes, whose drops have been checked for their range."""
        if self.scorer.remembers:
            raise ValueError("its policy remembers earlier slots")
        copied = copy.copy(self)
        copied._watch = RangeWatch(None)
        return copied

    def _as_in_environment(self, state: NetworkState) -> NDArray[Any]:
        scorer = self.scorer
        if scorer.stations not in (1, state.num_stations):
            raise ValueError(f"this agent only takes the {scorer.stations} stations it trained on")
        count, blocks, users = state.interference.shape
        if blocks == _WEIGHTS_PER_USER and not scorer.is_action_recorded:
            warnings.warn(
                f"this archive does not record its action, and is taken to give {scorer.action}; "
                "on two blocks, rescaled powers and weights look alike",
                stacklevel=1,
            )
        rows_each = state.num_stations if scorer.stations == 1 else 1
        allowed = cut_by_station(np.tile(state.backlog > 0, blocks), rows_each, blocks)
        # After any slot, each user has either been served or waited.
        is_first_slot = (state.delivered + state.waited).sum(axis=1) == 0
        scorer.restart(is_first_slot.repeat(rows_each))
        scores = scorer.logits(by_station(self._observation(state), rows_each, blocks), allowed)
        if scorer.action == "weights":
            return shares_from_weights(state, join_stations(scores, rows_each, 1))
        joined = join_stations(scores, rows_each, blocks).reshape(count, blocks, users)
        return joined > 0 if scorer.action == "mask" else joined

    def _observation(self, state: NetworkState) -> Any:
        """In the form that the policy was trained on, whether or not feedback is late now."""
        if self.scorer.reads_features:
            return network_features(state)
        if state.awaiting is None:
            state = replace(state, awaiting=np.zeros_like(state.queue))
        return encode_network(state, shows_awaiting="awaiting" in (self.scorer.sizes or ()))
