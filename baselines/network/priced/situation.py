"""One slot as `priced` sees it, and the step from bids to powers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baselines.network.priced.bids import Packets
from baselines.network.priced.neighbours import Neighbours
from baselines.network.priced.periods import EarlierPeriods, earlier_periods
from baselines.network.priced.powers import refine_powers
from baselines.network.priced.risk import Uncertainty
from urllc_env.arrays import Floats, Ints
from urllc_env.network.allocation import Bids, allocate
from urllc_env.network.ready import ReadyUsers


@dataclass(frozen=True)
class Situation:
    """Of the M users who may be sent to."""

    users: ReadyUsers
    neighbours: Neighbours
    packets: Packets
    prices: Floats
    """(N·S,) each station's for a block's whole budget, in lost packets."""
    uncertainty: Uncertainty

    @cached_property
    def earlier(self) -> EarlierPeriods:
        return earlier_periods(self.users)

    @cached_property
    def geometry(self) -> Floats:
        """(M,) as in `NetworkState`."""
        state, places = self.users.state, self.users.places
        others = self.neighbours.path_gains.take(places) + 1 / state.problems.power
        return np.asarray(state.own_gains.take(places) / others)

    @property
    def terms(self) -> tuple[Ints, Floats, float, Uncertainty]:
        """What the kernels take after the packets."""
        budget = self.users.state.problems.power
        return self.users.station_starts, self.prices, budget, self.uncertainty

    def shares(self, bids: Bids) -> Floats:
        """(B, M) each beam's share of its block's budget: blocks by the `bids`, then powers."""
        antennas = self.packets.channels.shape[2]
        shares = allocate(self.users, bids, price=1.0, max_layers=antennas).shares
        refine_powers(shares, self.packets, *self.terms)
        return shares
