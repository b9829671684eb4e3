"""A one-block scheduler, run at each station of a network, or on its joint array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, Ints
from urllc_env.network.joint_array import chosen_by, on_joint_array
from urllc_env.network.state import OWN_STATION, NetworkState
from urllc_env.physics.problem import Problem, ProblemBatch


class StationByStation:
    """Block after block, on the station's users who have a packet ready and no block yet.

    The reported interference counts as noise. All users that the method chose are sent to, with
    the beams that the network designs for a mask. Under joint transmission the network is one
    station: see `on_joint_array`.

    Args:
        method: takes a `Problem` of one block, and returns a `Schedule` or a mask.
        trusts: whether the method takes estimates as true. Then it is not told of their error.
    """

    knows = OWN_STATION

    def __init__(self, method: Callable[[Problem], Any], trusts: bool = False) -> None:
        self.method = method
        self.trusts = trusts
        if callable(reset := getattr(method, "reset", None)):
            self.reset = reset

    def select(self, state: NetworkState) -> Bools:
        """(N, B, U) the users to serve in each block."""
        if state.cooperation == "joint":
            return on_joint_array(state, self.method, trusts=self.trusts)
        problems = self._with_interference_as_noise(state)
        masks = np.zeros(state.interference.shape, np.bool_)
        waiting = state.ready > 0
        for row, block in np.ndindex(masks.shape[:2]):
            if waiting[row].any():
                one_block = problems.at_blocks(np.array([block]), np.array([row]))
                masks[row, block] = self._choose(one_block, state.station_of[row], waiting[row])
                waiting[row] &= ~masks[row, block]
        return masks

    def _with_interference_as_noise(self, state: NetworkState) -> ProblemBatch:
        noise = 1 + state.interference
        problems = state.problems[:]
        problems.channels = problems.channels / np.sqrt(noise)[..., None]
        if self.trusts or problems.error_variance is None:
            problems.error_variance = None
        else:
            problems.error_variance = problems.error_variance / noise
        return problems

    def _choose(self, block: ProblemBatch, station_of: Ints, waiting: Bools) -> Bools:
        """(U,) each station's choice among its `waiting` (U,) users, in a batch of one block."""
        mask = np.zeros(waiting.shape, np.bool_)
        for station in np.unique(station_of[waiting]):
            users = np.flatnonzero(waiting & (station_of == station))
            mask[users] = chosen_by(self.method(block.problem(0, users)), len(users))
        return mask
