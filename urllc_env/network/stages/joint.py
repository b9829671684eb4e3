"""Joint transmission: one processor knows every estimate, and a beam spans several stations."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Ints
from urllc_env.network.normals import fill_normals
from urllc_env.network.phy.channels import Channels
from urllc_env.network.phy.clusters import joint_links, ranked_stations, serving_stations
from urllc_env.network.phy.joint_beams import beams_for_masks, beams_for_shares
from urllc_env.network.phy.joint_reception import JointChannels
from urllc_env.network.rows import with_rows
from urllc_env.network.seeds import PHASE_STREAM
from urllc_env.network.stages.csi import Sounding
from urllc_env.network.stages.precoder import Known
from urllc_env.network.stages.slot import Shape, Slot
from urllc_env.simulation.ageing import Ageing


class JointPrecoder:
    """Each user's beam spans its `cluster_size` strongest stations.

    A mask gets the beams that equalise SINR over target. A share is the beam's part of S budgets,
    and a block is scaled down until every station fits.
    """

    def __init__(self, cluster_size: int) -> None:
        self._cluster_size = cluster_size

    def precode(self, action: NDArray[Any], known: Known) -> Complexes:
        assert known.path_gains is not None
        count, blocks, num_users = action.shape
        chosen = action > 0
        rows, _, users = np.nonzero(chosen)
        links = joint_links(
            *known.estimates.from_all_stations(chosen),
            ranked_stations(known.path_gains[rows, users]),
            self._cluster_size,
            known.budget,
        )
        starts = np.append(0, chosen.sum(axis=2).cumsum())
        beams = np.zeros((count * blocks, links.channels.shape[1], num_users), np.complex128)
        if action.dtype == np.bool_:
            targets = known.sinr_targets[rows, users]
            beams_for_masks(links, starts, users.copy(), targets, known.budget, beams)
        else:
            beams_for_shares(links, starts, users.copy(), action[chosen], known.budget, beams)
        return beams.reshape(count, blocks, -1, num_users)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return self


class JointCSI:
    """Wraps a CSI stage. It gathers all estimates, and turns each station's true channels.

    A station's phase error is Gaussian, the same on all its antennas and blocks, and drawn anew
    with each pilot. It comes after the estimates, from a stream of its own, so they do not show it.
    """

    def __init__(
        self, stage: Any, shape: Shape, ageing: Ageing, cluster_size: int, phase_error_deg: float
    ) -> None:
        self._stage = stage
        self._ageing = ageing
        self._cluster_size = cluster_size
        self._deviation = math.radians(phase_error_deg)
        self._serving = np.zeros((shape.episodes, shape.users, shape.stations), np.bool_)
        self._strongest = np.zeros((shape.episodes, shape.users), np.int64)
        self._phasors = np.ones((shape.episodes, shape.stations), np.complex64)
        self._streams = np.zeros(shape.episodes, np.uint64)

    def estimate(self, slot: Slot, channels: Channels) -> Sounding:
        for row in slot.starting:
            self._serving[row] = serving_stations(slot.path_gains[row], self._cluster_size)
            self._strongest[row] = slot.path_gains[row].argmax(axis=1)
            rng = np.random.default_rng([slot.seeds[row], PHASE_STREAM])
            self._streams[row] = rng.integers(2**64, dtype=np.uint64)
        estimates, true_channels = self._stage.estimate(slot, channels)
        phasors = None
        if self._deviation:
            self._draw_phases(self._ageing.with_pilots(slot.rows, slot.numbers))
            phasors = self._phasors.copy()
        joint = JointChannels(true_channels, self._serving, self._strongest, phasors)
        return Sounding(estimates.with_all_links(), joint)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        copied = with_rows(self, rows, "_serving", "_strongest", "_phasors")
        copied._stage = self._stage.copy_rows(rows, rng)
        copied._streams = rng.integers(2**64, size=len(rows), dtype=np.uint64)
        return copied

    def _draw_phases(self, rows: Ints) -> None:
        stations = self._phasors.shape[1]
        normals = np.empty((len(rows), stations + stations % 2), np.float32)  # they come in pairs
        for row, out in zip(rows.tolist(), normals, strict=True):
            fill_normals(self._streams, row, out)
        self._phasors[rows] = np.exp(1j * self._deviation * normals[:, :stations])
