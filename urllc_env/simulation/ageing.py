"""Estimates over an episode, and the truth behind them, which only the simulator may read."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.instances.settings import Knowledge
from urllc_env.physics.channels import doppler_turn
from urllc_env.simulation.traffic import Traffic


class Estimates(NamedTuple):
    """T slots. The truth is `centre` plus an independent error of `noise` per antenna."""

    channels: Complexes  # (T, ..., Nt) what the base station takes them for
    variances: Floats | None  # (T, ...) σ² of the whole error, or None for known channels
    centre: Complexes  # (T, ..., Nt)
    noise: Floats | None  # (T, ...)


class Ageing:
    """Pilots come in every `pilot_period`-th slot. In between, the last estimate decays.

    It keeps ρ^age of itself under Gauss-Markov fading. Under Jakes's it keeps J₀ at its real age,
    which includes the scenario's `estimate_age`.
    """

    def __init__(self, knowledge: Knowledge, traffic: Traffic) -> None:
        self._knowledge, self._period = knowledge, traffic.pilot_period
        ages = np.arange(self._period)
        self.turn: float | None = None
        """2π·f_D·T under Jakes's fading."""
        self.delay = 0.0
        """Under it, the slots by which a pilot precedes its own slot."""
        self._kept = traffic.fading_correlation**ages
        if traffic.fading == "jakes":
            assert traffic.speed is not None
            self.turn = doppler_turn(traffic.speed, traffic.carrier, traffic.slot_length)
            self.delay = (knowledge.estimate_age or 0) / traffic.slot_length
            self._kept = j0(self.turn * (ages + self.delay))
            self._knowledge = replace(knowledge, speed=None, estimate_age=None)

    def last_pilots(self, slots: Ints) -> Ints:
        return slots - slots % self._period

    def kept(self, slots: Ints) -> Floats:
        """The share of its amplitude that the last pilot's estimate keeps in each of `slots`."""
        return np.asarray(self._kept[slots % self._period])

    def at_pilots(self, gains: Floats) -> tuple[Floats, Floats, Floats]:
        """What `estimates` comes to at a pilot, for links of the mean `gains` (..., K).

        Returns the estimate's mean gain, and two terms of σ²: a fixed one, and a factor on the
        estimate's own gain per antenna.
        """
        silent, unit = (
            self._knowledge.estimates(np.full((*gains.shape, 1), level, complex), gains)[1]
            for level in (0, 1)
        )  # fmt: skip
        fixed = np.zeros(gains.shape) if silent is None else silent
        return (
            gains * self._knowledge.share(gains),
            fixed,
            0 * fixed if unit is None else unit - fixed,
        )

    def estimates(
        self, slots: Ints, measured: Complexes, now: Complexes, gains: Floats | None
    ) -> Estimates:
        """From the channels (T, ..., Nt) as each slot's last pilot met them, and as they are."""
        fresh, noise = self._knowledge.estimates(measured, gains)
        if self._period == 1 and not self.delay:
            return Estimates(fresh, noise, fresh, noise)
        assert gains is not None
        share = self._knowledge.share(gains)
        kept = self.kept(slots).reshape(-1, *[1] * (now.ndim - 2))
        faded = gains * share * (1 - kept**2) + (0 if noise is None else noise)
        return Estimates(fresh * kept[..., None], faded, now * np.sqrt(share)[..., None], noise)
