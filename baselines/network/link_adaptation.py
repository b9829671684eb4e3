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
        packets, left = require_packets(state.problems.packets), state.slots_left
        sinr = state.problems.snr / ((1 + self.forecast(state)) * packets[:, None, :, GAP])
        offered = np.log1p(sinr) / packets[:, None, :, NATS] * self.allowed(state)
        needs = np.maximum(1 - state.gathered, 0.05) * np.where(
            left == 1, self.margin, self.early_margin
        )
        # Among equal deadlines, the longer queue goes first.
        turns = (left - state.backlog / (state.queue.shape[2] + 1)).reshape(
            len(left), state.num_stations, -1
        )
        return _best_blocks(offered, needs * (left > 0), turns.argsort(axis=2, kind="stable"))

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
    """(N, S) each station in turn takes the colour that is farthest from it so far."""
    colours = np.zeros(closeness.shape[:2], np.int64)
    crowding = np.zeros((*closeness.shape[:2], count))
    for station in range(closeness.shape[1]):
        colours[:, station] = crowding[:, station].argmin(axis=1)
        crowding[np.arange(len(colours)), :, colours[:, station]] += closeness[:, station]
    return colours


@compiled
def _best_blocks(offered: Floats, needs: Floats, orders: Ints) -> Floats:
    """`offered` (N, B, U) and `needs` (N, U) are in packets. `orders` is (N, S, K)."""
    shares, is_free = np.zeros(offered.shape), np.empty(offered.shape[1], np.bool_)
    for row in range(len(orders)):
        for station in range(orders.shape[1]):
            is_free[:] = True
            for place in orders[row, station]:
                user = station * orders.shape[2] + place
                need = needs[row, user]
                while need > 0:
                    best, most = -1, 0.0
                    for block in range(len(is_free)):
                        if is_free[block] and offered[row, block, user] > most:
                            best, most = block, offered[row, block, user]
                    if best < 0:
                        break
                    shares[row, best, user], is_free[best], need = 1.0, False, need - most
    return shares
