"""Episodes that go on from found states, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Ints
from urllc_env.feasibility.checkers import Check
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.network.state import NetworkState
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.problem import ProblemBatch
from urllc_env.splitting.joining import join_reports, join_states
from urllc_env.splitting.starts import Starts


class ResumedNetwork:
    """What an environment needs of a `Network`, for N episodes that begin in `starts`.

    Copies can only be made within one network. So each row is a network of its own, and that lets
    it restart alone and follow its own seed.

    Args:
        starts: The states, and their setting.
        count: N.
        check: Designs the beams for masks.
    """

    def __init__(self, starts: Starts, count: int, check: Check) -> None:
        unstarted = Network(starts.network, 1, check)
        self.source = starts.network
        self.shape = (count, *unstarted.shape[1:])
        self.weights = np.zeros(count)
        """(N,) of the state that each episode began in."""
        self._starts = starts
        self._precoder = unstarted.stages.precoder
        self._rows = [unstarted] * count
        self._shared_state: NetworkState | None = None

    def resume(self, rngs: Sequence[np.random.Generator], rows: Ints) -> Bools:
        """Begin episodes in `rows`, each from its own of the N `rngs`. Returns (N, U) arrivals."""
        arrived = np.zeros((self.shape[0], self.shape[2]), np.bool_)
        for row in rows.tolist():
            network, self.weights[row] = self._starts.draw(rngs[row])
            if "precoder" not in self.source.own_stages:
                # The state brings the checker that it was found with.
                network.stages = network.stages._replace(precoder=self._precoder)
            (arrived[row],) = network.open_slot()
            self._rows[row] = network
        self._shared_state = None
        return arrived

    def send(self, action: NDArray[Any]) -> NetworkReport:
        self._shared_state = None
        each = zip(self._rows, action, strict=True)
        return join_reports([network.send(own[None]) for network, own in each])

    def state(self) -> NetworkState:
        return join_states([network.state() for network in self._rows])

    def shared_state(self) -> NetworkState:
        if self._shared_state is None:
            states = [network.shared_state() for network in self._rows]
            self._shared_state = states[0] if len(states) == 1 else join_states(states)
        return self._shared_state

    @property
    def problems(self) -> ProblemBatch:
        return self.shared_state().problems

    @property
    def slot(self) -> Ints:
        return np.concatenate([network.slot for network in self._rows])

    @property
    def length(self) -> Ints:
        """(N,) the `slot` at which each episode ends."""
        return np.array([network.length for network in self._rows])

    @property
    def drops(self) -> list[NetworkDrop]:
        return [network.drops[0] for network in self._rows]

    @property
    def true_channels(self) -> NDArray[Any]:
        return np.concatenate([np.asarray(network.true_channels) for network in self._rows])

    @property
    def queues(self) -> "_Joined":
        return _Joined([network.queues for network in self._rows])

    @property
    def knowledge(self) -> "_Joined":
        return _Joined([network.knowledge for network in self._rows])


class _Joined:
    """Reads an array that goes by episode from each of `parts`, as one."""

    def __init__(self, parts: Sequence[object]) -> None:
        self._parts = parts

    def __getattr__(self, name: str) -> NDArray[Any]:
        return np.concatenate([getattr(part, name) for part in self._parts])
