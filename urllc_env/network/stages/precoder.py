"""The precoder stage: each station's beams for an action, from what it knows."""

import copy
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.feasibility.checkers import Check
from urllc_env.network.phy.beams import leakage_costs, regularised_beams
from urllc_env.network.phy.estimates import Estimates
from urllc_env.network.stages.own import OwnStage
from urllc_env.network.stages.slot import Shape

_BUDGET_SLACK = 1e-5
"""It allows for beams that were worked out in single precision."""


class Known(NamedTuple):
    """What the stations of N episodes design their beams from."""

    estimates: Estimates
    interference: Floats
    """(N, B, U) from other stations, over the noise power: the running mean of the reports."""
    sinr_targets: Floats
    """(N, U) linear: what a packet needs in one block, at its `error_prob`."""
    budget: float
    """Of one station in one block, over the noise power."""
    path_gains: Floats | None = None
    """(N, U, S) linear, per antenna, and without the transmit power."""
    serving: Bools | None = None
    """(N, U, S) the stations that may send each user's beam."""


class PrecoderStage(Protocol):
    """Designs the beams for an action. Pass it as `precoder`."""

    def precode(self, action: NDArray[Any], known: Known) -> Complexes:
        """(N, B, Nt, U) a beam for each user, from its own station, over the noise amplitude.

        `action` (N, B, U) is a mask, or each beam's share of the budget; a station's shares in a
        block may sum to more than 1. Where it is 0, the beam must be 0. In each block, a station's
        beams must keep to the budget together.

        Under joint transmission the beams are (N, B, S·Nt, U), station by station, and 0 at the
        stations that do not serve the user. A share is then of all S budgets.
        """


class StationPrecoder:
    """Regularised zero-forcing for shares of power. For a mask, the beams that `check` equalises.

    If the stations cooperate, each one's beams also avoid the users whom its neighbours schedule.
    """

    def __init__(self, stations: int, cooperates: bool, check: Check) -> None:
        self._stations = stations
        self._cooperates = cooperates
        self._check = check

    def precode(self, action: NDArray[Any], known: Known) -> Complexes:
        if action.dtype == np.bool_:
            return self._for_masks(action, known)
        return regularised_beams(*self._kernel_arguments(action, known))

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return self

    def _kernel_arguments(self, shares: Floats, known: Known) -> tuple[Any, ...]:
        own, own_variance, from_all_stations = known.estimates
        if self._cooperates:
            cross, cross_variance = from_all_stations(shares > 0)
        else:
            cross = np.empty((0, self._stations, own.shape[3]), np.complex128)
            cross_variance = np.empty((0, self._stations))
        return own, own_variance, cross, cross_variance, shares, known.interference, known.budget

    def _for_masks(self, masks: Bools, known: Known) -> Complexes:
        """At full power in each lit block. They equalise SINR over target."""
        own, own_variance, _ = known.estimates
        count, blocks, users, antennas = own.shape
        cells = (count * blocks * self._stations, users // self._stations)
        masks = masks & own.any(axis=3)  # no beam reaches the others
        lit = np.flatnonzero(masks.reshape(cells).any(axis=1))
        noise = 1 + known.interference + known.budget * own_variance
        channels = (own * np.sqrt(known.budget / noise)[..., None]).reshape(*cells, antennas)[lit]
        targets = np.broadcast_to(known.sinr_targets[:, None], masks.shape).reshape(cells)[lit]
        lit_masks = masks.reshape(cells)[lit]
        found = np.zeros((len(lit), antennas, cells[1]), np.complex128)
        if self._cooperates:
            # What leaks to the neighbours' users costs as power does. Whiten by both, design there.
            costs = leakage_costs(*self._kernel_arguments(masks.astype(np.float64), known))
            cholesky = np.linalg.cholesky(costs.reshape(-1, antennas, antennas)[lit])
            whitening = np.linalg.inv(cholesky).conj().mT
            self._check.equalise(channels @ whitening, targets, lit_masks, found)
            found = whitening @ found
        else:
            self._check.equalise(channels, targets, lit_masks, found)
        norms = np.linalg.norm(found, axis=(1, 2), keepdims=True)
        beams = np.zeros((cells[0], antennas, cells[1]), np.complex128)
        beams[lit] = found * np.sqrt(known.budget) / norms
        by_station = beams.reshape(count, blocks, self._stations, antennas, -1).swapaxes(2, 3)
        return np.ascontiguousarray(by_station).reshape(count, blocks, antennas, users)


class OwnPrecoder(OwnStage):
    keyword = "precoder"

    def __init__(self, stage: PrecoderStage, shape: Shape, *, is_joint: bool = False) -> None:
        super().__init__(stage, shape)
        self._is_joint = is_joint

    def precode(self, action: NDArray[Any], known: Known) -> Complexes:
        count, blocks, users, stations, antennas = self.shape
        # It gets copies, so that it cannot change what the stations know.
        estimates = known.estimates._replace(
            channels=known.estimates.channels.copy(),
            error_variance=known.estimates.error_variance.copy(),
        )
        shown = Known._make([estimates, *map(copy.copy, known[1:])])
        answer = self.stage.precode(action.copy(), shown)
        size = stations * antennas if self._is_joint else antennas
        beams = self.checked(answer, (count, blocks, size, users), "numbers", what="beams")
        beams = beams.astype(np.complex128, order="C")
        # By the stations that send them, which is one unless the beams are joint.
        parts = (np.abs(beams) ** 2).reshape(count, blocks, -1, antennas, users).sum(axis=3)
        if parts.sum(axis=2)[action == 0].any():
            raise ValueError(f"{self.name} gave a beam to a user whose action is 0")
        if self._is_joint:
            assert known.serving is not None
            if parts.any(axis=1)[~known.serving.mT].any():
                raise ValueError(f"{self.name} sent a beam from a station outside its cluster")
        most = parts.reshape(count, blocks, stations, -1).sum(axis=3).max() / known.budget
        if most > 1 + _BUDGET_SLACK:
            raise ValueError(f"{self.name} spent {most:.4g} times a station's budget in a block")
        return beams
