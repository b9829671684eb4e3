"""The CSI stage: what the stations know of the channels."""

from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.network.phy.channels import ArrayChannels, Channels, own_links
from urllc_env.network.phy.estimates import Estimates, no_cross_links
from urllc_env.network.phy.gaussian_links import (
    cross_estimates,
    draw_true_channels,
    measure,
    own_estimates,
    parts_of,
)
from urllc_env.network.rows import with_rows
from urllc_env.network.stages.own import OwnStage
from urllc_env.network.stages.slot import Shape, Slot
from urllc_env.simulation.ageing import Ageing, PilotError


class CSIStage(Protocol):
    """Gives what the stations know of the channels. Pass it as `csi`."""

    def estimate(self, slot: Slot, channels: Channels) -> Any:
        """The estimates (N, B, U, S, Nt), and the σ² (N, B, U, S) that the stations take for them.

        `np.asarray(channels)` is the truth, with the path gains. σ² is the error's power per
        antenna, in the same units. Only `slot.rows` are read.
        """


class Sounding(NamedTuple):
    estimates: Estimates
    true_channels: Channels


def _pilot_error(ageing: Ageing, path_gains: Floats) -> PilotError:
    """(U, S) each, for one drop."""
    users, stations = path_gains.shape
    # Settings that are given per user belong to the last axis.
    error = ageing.at_pilots(path_gains.T.reshape(stations, stations, -1))
    return PilotError(*(part.reshape(stations, users).T for part in error))


class ErrorAroundEstimate:
    """The single cell's model: the fading gives the estimate, and the truth lies around it.

    The error is drawn afresh in each slot, so the true channels fade faster than its law says.
    Between pilots, the estimate shrinks with its correlation.
    """

    def __init__(self, shape: Shape, ageing: Ageing, has_noise: bool) -> None:
        self._ageing = ageing
        self._has_noise = has_noise
        self._true = np.zeros(shape, np.complex64)
        # The fading as the last pilots met it. It needs no room if that is the present fading.
        self._measured = np.zeros((shape.episodes, 0) if ageing.is_fresh else shape, np.complex64)
        by_link = (shape.episodes, shape.users, shape.stations)
        self._amplitudes = np.zeros(by_link)
        self._fixed_variances = np.zeros(by_link)
        self._relative_variances = np.zeros(by_link)

    def estimate(self, slot: Slot, channels: Channels) -> Sounding:
        assert isinstance(channels, ArrayChannels)
        for row in slot.starting:
            error = _pilot_error(self._ageing, slot.path_gains[row])
            self._amplitudes[row] = np.sqrt(error.estimate_gain)
            self._fixed_variances[row] = error.fixed_variance
            self._relative_variances[row] = error.relative_variance
        measured = channels.fading
        if not self._ageing.is_fresh:
            measured = self._measured
            if len(rows := self._ageing.with_pilots(slot.rows, slot.numbers)):
                measured[rows] = channels.at_pilots(rows).fading
        error_model = (self._amplitudes, self._fixed_variances, self._relative_variances)
        draw_true_channels(
            slot.rows,
            parts_of(channels.fading),
            parts_of(measured),
            *error_model,
            self._has_noise,
            slot.streams,
            parts_of(self._true),
        )
        known = (measured, *error_model, self._ageing.csi_correlation(slot.numbers))
        estimates = Estimates(*own_estimates(*known), partial(cross_estimates, *known))
        return Sounding(estimates, ArrayChannels(self._true))

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        error_model = ("_amplitudes", "_fixed_variances", "_relative_variances")
        copied = with_rows(self, rows, "_measured", *error_model)
        copied._true = np.empty((len(rows), *self._true.shape[1:]), np.complex64)
        return copied


class HeldEstimates:
    """The truth is the fading itself. An estimate is made at each pilot, and held until the next.

    It is the MMSE estimate from the channel at the pilot plus noise. It holds the share s of a
    path gain β that the scenario's error leaves. At a correlation ρ with the present channel, its
    mean squared error is β·(1 + s − 2ρs), and the stations know that.
    """

    def __init__(self, shape: Shape, ageing: Ageing, has_cross_links: bool) -> None:
        self._ageing = ageing
        self._has_cross_links = has_cross_links
        count, blocks, users, stations, antennas = shape
        # Without cooperation only each user's own link is measured, as if it had one station.
        links = stations if has_cross_links else 1
        self._held = np.zeros((count, blocks, users, links, antennas), np.complex128)
        self._gains = np.zeros((count, users, links))
        self._shares = np.zeros((count, users, links))

    def estimate(self, slot: Slot, channels: Channels) -> Sounding:
        for row in slot.starting:
            self._start(row, slot.path_gains[row])
        if len(rows := self._ageing.with_pilots(slot.rows, slot.numbers)):
            self._measure(rows, channels.at_pilots(rows), slot)
        correlation = self._ageing.csi_correlation(slot.numbers)[:, None, None]
        variances = self._gains * (1 + self._shares * (1 - 2 * correlation))
        blocks = self._held.shape[1]
        if not self._has_cross_links:
            own_variances = variances[:, None, :, 0].repeat(blocks, axis=1)
            return Sounding(
                Estimates(self._held[..., 0, :], own_variances, no_cross_links), channels
            )
        by_block = variances[:, None].repeat(blocks, axis=1)
        return Sounding(Estimates.of_all_links(self._held, by_block), channels)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(self, rows, "_held", "_gains", "_shares")

    def _start(self, row: int, gains: Floats) -> None:
        shares = _pilot_error(self._ageing, gains).known_share
        if not self._has_cross_links:
            gains = own_links(gains, user_axis=0)[:, None]
            shares = own_links(shares, user_axis=0)[:, None]
        self._held[row] = 0
        self._gains[row] = gains
        self._shares[row] = shares

    def _measure(self, rows: Ints, channels: Channels, slot: Slot) -> None:
        true = channels.array() if self._has_cross_links else channels.own()[:, :, :, None]
        measure(rows, true, self._gains, self._shares, slot.streams, self._held)


class OwnCSI(OwnStage):
    keyword = "csi"

    def __init__(self, stage: CSIStage, shape: Shape) -> None:
        super().__init__(stage, shape)
        self._estimates = np.zeros(shape, np.complex128)
        self._variances = np.zeros(shape[:-1])

    def estimate(self, slot: Slot, channels: Channels) -> Sounding:
        answer, rows = self.stage.estimate(slot.for_stage(self.number), channels), slot.rows
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise ValueError(f"{self.name} must return a pair: the estimates and their variances")
        estimates = self.checked(answer[0], self.shape, "numbers", what="estimates", rows=rows)
        variances = self.checked(
            answer[1], self.shape[:-1], "real numbers", what="variances", rows=rows
        )
        if (variances[rows] < 0).any():
            raise ValueError(f"{self.name} must return variances of at least 0")
        self._estimates[rows] = estimates[rows]
        self._variances[rows] = variances[rows]
        return Sounding(Estimates.of_all_links(self._estimates, self._variances), channels)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(super().copy_rows(rows, rng), rows, "_estimates", "_variances")
