"""A one-block scheduler, run at each station of a network."""

from collections.abc import Callable
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, Ints, as_mask
from urllc_env.network.state import NetworkState
from urllc_env.physics.problem import Problem, ProblemBatch


class StationByStation:
    """Block after block, on the station's waiting users who have no block yet.

    The reported interference counts as noise. All users that the method chose are sent to, with
    the beams that the network designs for a mask. With `trusts`, it is not told of the error.
    """

    def __init__(self, method: Callable[[Problem], Any], trusts: bool = False) -> None:
        self.method, self.trusts = method, trusts
        if callable(reset := getattr(method, "reset", None)):
            self.reset = reset

    def select(self, state: NetworkState) -> Bools:
        own, noise = state.problems, 1 + state.interference
        heard = own[:]
        heard.channels = own.channels / np.sqrt(noise)[..., None]
        heard.error_variance = (
            None if self.trusts or own.error_variance is None else own.error_variance / noise
        )
        masks, waiting = np.zeros(noise.shape, np.bool_), state.backlog > 0
        for row, block in np.ndindex(noise.shape[:2]):
            if waiting[row].any():
                self._fill(
                    heard.at_blocks(np.array([block]), np.array([row])),
                    state.station_of[row],
                    waiting[row],
                    masks[row, block],
                )
                waiting[row] &= ~masks[row, block]
        return masks

    def _fill(self, block: ProblemBatch, station_of: Ints, waiting: Bools, mask: Bools) -> None:
        for station in np.unique(station_of[waiting]):
            users = np.flatnonzero(waiting & (station_of == station))
            answer = self.method(block.problem(0, users))
            chosen = answer if getattr(answer, "believed", None) is None else answer.believed
            mask[users] = as_mask(getattr(chosen, "mask", chosen), users.shape)
