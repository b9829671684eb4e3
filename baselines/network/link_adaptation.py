"""`link-adaptation` and `reuse`: one user in a block, at full power."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.network.rule import NetworkRule
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP, NATS
from urllc_env.physics.problem import require_packets

# A packet can lack nothing by its mean and still not be decoded. It then asks for one more block.
_LEAST_NEED = 0.05


@dataclass(frozen=True, kw_only=True)
class LinkAdaptation(NetworkRule):
    """By deadline, each user takes its best free blocks until their predicted bits suffice."""

    margin: float = 1.2
    """In a packet's last slot, this many times what it lacks is enough."""
    early_margin: float = 0.8
    """The same in earlier slots, after which it can be sent again."""

    tunable: ClassVar[dict[str, Parameter]] = {
        **dict.fromkeys(("margin", "early_margin"), Parameter(0.3, log=True)),
        **NetworkRule.tunable,
    }

    def decide(self, state: NetworkState) -> Floats:
        packets = require_packets(state.problems.packets)
        slots_left = state.slots_left
        ready = state.ready
        sinr = state.problems.snr / ((1 + self.forecast(state)) * packets[:, None, :, GAP])
        offered = np.where(self.allowed(state), np.log1p(sinr) / packets[:, None, :, NATS], 0.0)
        margins = np.where(slots_left == 1, self.margin, self.early_margin)
        needs = np.where(ready > 0, np.maximum(1 - state.gathered, _LEAST_NEED) * margins, 0.0)
        # Among equal deadlines, the longer queue goes first.
        ranks = slots_left - ready / (state.queue.shape[2] + 1)
        orders = ranks.reshape(len(ranks), state.num_stations, -1).argsort(axis=2, kind="stable")
        return _best_blocks(offered, needs, orders)

    def allowed(self, state: NetworkState) -> Bools:
        """(N, B, U) the blocks that each user's station may use."""
        return np.ones(state.interference.shape, np.bool_)


@dataclass(frozen=True, kw_only=True)
class Reuse(LinkAdaptation):
    """Each station keeps to the blocks of its colour. Near stations get different colours."""

    colours: float = 2
    """Rounded, and at most the number of blocks. With one it would be `link-adaptation`."""

    tunable: ClassVar[dict[str, Parameter]] = {
        "colours": Parameter(0.7, 2),
        **LinkAdaptation.tunable,
    }

    def allowed(self, state: NetworkState) -> Bools:
        blocks = state.interference.shape[1]
        count = min(round(self.colours), blocks, state.num_stations)
        colours = np.take_along_axis(
            colour_stations(state.closeness, count), state.station_of, axis=1
        )
        return np.asarray((np.arange(blocks) % count)[:, None] == colours[:, None])


def colour_stations(closeness: Floats, count: int) -> Ints:
    """(N, S) one of `count` colours for each station, from their `closeness` (N, S, S).

    Each station in turn takes the colour that is farthest from it so far.
    """
    colours = np.zeros(closeness.shape[:2], np.int64)
    crowding = np.zeros((*closeness.shape[:2], count))
    for station in range(closeness.shape[1]):
        colours[:, station] = crowding[:, station].argmin(axis=1)
        crowding[np.arange(len(colours)), :, colours[:, station]] += closeness[:, station]
    return colours


@compiled
def _best_blocks(offered: Floats, needs: Floats, orders: Ints) -> Floats:
    """(N, B, U) shares of 0 or 1.

    `offered` (N, B, U) and `needs` (N, U) are in packets. `orders` (N, S, K) are each station's
    places, in the order in which they choose.
    """
    num_episodes, num_stations, users_per_station = orders.shape
    num_blocks = offered.shape[1]
    shares = np.zeros(offered.shape)
    is_free = np.empty(num_blocks, np.bool_)
    for row in range(num_episodes):
        for station in range(num_stations):
            is_free[:] = True
            for place in orders[row, station]:
                user = station * users_per_station + place
                need = needs[row, user]
                while need > 0:
                    best_block = -1
                    best_offer = 0.0
                    for block in range(num_blocks):
                        if is_free[block] and offered[row, block, user] > best_offer:
                            best_block = block
                            best_offer = offered[row, block, user]
                    if best_block < 0:
                        break
                    shares[row, best_block, user] = 1.0
                    is_free[best_block] = False
                    need -= best_offer
    return shares
