"""States that splitting has found, each with the weight that undoes its being sought out."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.network.simulation import Network
from urllc_env.network.source import NetworkSource
from urllc_env.splitting.decoding import redraw_luck

_ONLY_ROW = np.zeros(1, np.int64)


class Starts:
    """The n states of `find_starts`, for the keyword `starts` of `URLLC-Network-v0`.

    It never changes, so environments may share one. It can be pickled, for other processes.
    """

    network: NetworkSource
    """The setting that the states were found in."""
    slots: int
    """The length of an episode that begins in one of them."""
    probabilities: Floats
    """(n,) with which a reset picks each state."""
    weights: Floats
    """(n,) each state's `info["start_weight"]`. The riskier a state, the lower it is."""

    def __init__(
        self,
        network: NetworkSource,
        slots: int,
        states: Sequence[Network],
        probabilities: Floats,
        weights: Floats,
    ) -> None:
        self.network = network
        self.slots = slots
        self.probabilities = probabilities
        self.weights = weights
        self._states = tuple(states)  # of one episode each, between two slots

    def __len__(self) -> int:
        return len(self._states)

    def __repr__(self) -> str:
        return f"Starts({len(self)} states, slots={self.slots})"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Gymnasium copies an environment's keywords, and the states can take a gigabyte."""
        return self

    def draw(self, rng: np.random.Generator) -> tuple[Network, float]:
        """A copy of one state before its slot opens, and its weight, from one number of `rng`."""
        own_rng = np.random.default_rng(rng.integers(2**63))
        index = own_rng.choice(len(self), p=self.probabilities)
        network = self._states[index].copy_rows(_ONLY_ROW, own_rng)
        redraw_luck(network, own_rng)
        network.length = int(network.slot[0]) + self.slots
        return network, float(self.weights[index])
