"""Estimates over an episode, and the truth behind them, which only the simulator may read."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.instances.settings import CSI
from urllc_env.physics.channels import normalised_doppler
from urllc_env.simulation.traffic import Traffic


class Estimates(NamedTuple):
    """T slots. The truth is `centre` plus an independent error of `noise` per antenna."""

    channels: Complexes  # (T, ..., Nt) what the base station takes them for
    variances: Floats | None  # (T, ...) σ² of the whole error, or None for known channels
    centre: Complexes  # (T, ..., Nt)
    noise: Floats | None  # (T, ...)


class PilotError(NamedTuple):
    """By link: a fresh estimate ĥ has σ² = `fixed_variance` + `relative_variance`·‖ĥ‖²/Nt."""

    estimate_gain: Floats  # the mean of ‖ĥ‖²/Nt
    fixed_variance: Floats
    relative_variance: Floats

    @property
    def known_share(self) -> Floats:
        """The estimate's mean power, over that of the estimate and its error together."""
        whole = self.estimate_gain * (1 + self.relative_variance) + self.fixed_variance
        return np.divide(self.estimate_gain, whole, out=np.zeros(whole.shape), where=whole > 0)


class Ageing:
    """Pilots come in every `pilot_period`-th slot. In between, the channel drifts from the last.

    Their correlation is ρ^age under Gauss-Markov fading. Under Jakes's it is J₀ at the real age,
    which includes the scenario's `estimate_age`.
    """

    def __init__(self, csi: CSI, traffic: Traffic) -> None:
        self._csi = csi
        self._period = traffic.pilot_period
        self.normalised_doppler: float | None = None
        """2π·f_D·T under Jakes's fading, in radians a slot."""
        self.pilot_lead = 0.0
        """Under it, the slots by which a pilot precedes its own slot."""
        ages = np.arange(self._period)
        self._correlations = traffic.fading_correlation**ages
        if traffic.fading == "jakes":
            assert traffic.speed is not None
            doppler = normalised_doppler(traffic.speed, traffic.carrier, traffic.slot_length)
            self.normalised_doppler = doppler
            self.pilot_lead = (csi.estimate_age or 0) / traffic.slot_length
            self._correlations = j0(doppler * (ages + self.pilot_lead))
            self._csi = replace(csi, speed=None, estimate_age=None)

    @property
    def is_fresh(self) -> bool:
        """Whether each slot's pilots meet that slot's own channels."""
        return self._period == 1 and not self.pilot_lead

    def last_pilots(self, slots: Ints) -> Ints:
        return slots - slots % self._period

    def with_pilots(self, rows: Ints, slots: Ints) -> Ints:
        """Those of `rows` whose entry of `slots` has pilots."""
        return np.asarray(rows[slots[rows] % self._period == 0])

    def csi_correlation(self, slots: Ints) -> Floats:
        """Between the channels at the last pilot, and in each of `slots`."""
        return np.asarray(self._correlations[slots % self._period])

    def at_pilots(self, gains: Floats) -> PilotError:
        """What `estimates` comes to at a pilot, for links of the mean `gains` (..., K)."""
        silent, unit = (
            self._csi.estimates(np.full((*gains.shape, 1), level, complex), gains)[1]
            for level in (0, 1)
        )
        fixed = np.zeros(gains.shape) if silent is None else silent
        share = self._csi.share(gains)
        relative = np.zeros(gains.shape)
        if unit is not None:  # a channel of gain 1 gives an estimate of gain `share`
            np.divide(unit - fixed, share, out=relative, where=share > 0)
        return PilotError(gains * share, fixed, relative)

    def estimates(
        self, slots: Ints, measured: Complexes, now: Complexes, gains: Floats | None
    ) -> Estimates:
        """From the channels (T, ..., Nt) as each slot's last pilot met them, and as they are."""
        fresh, noise = self._csi.estimates(measured, gains)
        if self.is_fresh:
            return Estimates(fresh, noise, fresh, noise)
        assert gains is not None
        share = self._csi.share(gains)
        correlation = self.csi_correlation(slots).reshape(-1, *[1] * (now.ndim - 2))
        faded = gains * share * (1 - correlation**2) + (0 if noise is None else noise)
        return Estimates(
            fresh * correlation[..., None], faded, now * np.sqrt(share)[..., None], noise
        )
