"""When packets arrive, and what the past says of the next slots. Never the future itself."""

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Bools, Floats, Ints, per_user

NEVER = 1 << 30
"""The slots since a user's last packet, before its first."""
SLOTS_AHEAD = 3


def _bernoulli(uniforms: Floats, rates: Floats, burst_length: float, step: int) -> Bools:
    return uniforms < rates


def _periodic(uniforms: Floats, rates: Floats, burst_length: float, step: int) -> Bools:
    slots = step * np.arange(len(uniforms))[:, None]
    arrivals: Bools = np.floor(uniforms[0] + rates * (slots + 1)) > np.floor(
        uniforms[0] + rates * slots
    )
    return arrivals


def _bursty(uniforms: Floats, rates: Floats, burst_length: float, step: int) -> Bools:
    """The chain looks the same backwards."""
    stays_on, turns_on = 1 - 1 / burst_length, rates / (1 - rates) / burst_length
    on = uniforms < rates
    for slot in range(1, len(on)):
        on[slot] = uniforms[slot] < np.where(on[slot - 1], stays_on, turns_on)
    return on


ARRIVALS = {"bernoulli": _bernoulli, "periodic": _periodic, "bursty": _bursty}


class Arrivals:
    """The processes of K users. Each gets at most one packet in a slot."""

    def __init__(
        self, kinds: ArrayLike, rates: ArrayLike, burst_length: float, num_users: int
    ) -> None:
        self.kinds = per_user("arrivals", kinds, num_users)
        self.rates: Floats = per_user("arrival_rate", rates, num_users).astype(np.float64)
        self._burst_length = burst_length
        self._users_by_kind = {kind: self.kinds == kind for kind in set(self.kinds)}
        busiest = burst_length / (1 + burst_length)
        if np.any(self.rates[self.kinds == "bursty"] > busiest):
            raise ValueError(
                f"bursts of {burst_length:g} slots allow an arrival_rate of at most {busiest:.3g}"
            )

    @property
    def memory(self) -> Floats:
        """(K,) the correlation of a bursty user's arrivals in neighbouring slots; 0 for others."""
        bursty = 1 - 1 / (self._burst_length * np.maximum(1 - self.rates, 1e-9))
        return np.where(self.kinds == "bursty", bursty, 0.0)

    def draw(self, uniforms: Floats, step: int = 1) -> Bools:
        """(T, K) from as many `uniforms`, from slot 0 onwards, or backwards with a `step` of −1.

        One draw serves every process and rate, so that loads are compared on the same channels.
        """
        arrivals = np.empty(uniforms.shape, np.bool_)
        for kind, users in self._users_by_kind.items():
            process = ARRIVALS[kind]
            arrivals[:, users] = process(
                uniforms[:, users], self.rates[users], self._burst_length, step
            )
        return arrivals

    def continuation_state(self, first: Floats, slots: int | Ints, last: Bools) -> Floats:
        """(..., K) a first row for `draw`, from which the processes go on where they were.

        `first` is the first row of an earlier draw, and `last` its arrivals `slots` rows later.
        """
        phases = (first + self.rates * slots) % 1
        return np.where(self.kinds == "periodic", phases, 1.0 - last)

    def next_slot(self, state: Floats, uniforms: Floats) -> Bools:
        """(N, K) in the slot after a `continuation_state` (N, K), from as many `uniforms`."""
        arrivals = np.empty(uniforms.shape, np.bool_)
        for kind, users in self._users_by_kind.items():
            both = np.stack([state[:, users], uniforms[:, users]]).reshape(2, -1)
            rates = np.tile(self.rates[users], len(state))
            drawn = ARRIVALS[kind](both, rates, self._burst_length, 1)
            arrivals[:, users] = drawn[1].reshape(len(state), -1)
        return arrivals

    def chances(self, quiet: Ints) -> Floats:
        """(N, K, SLOTS_AHEAD) from the slots (N, K) since each user's last packet."""
        kinds, rates = self.kinds[:, None], self.rates[:, None]
        ahead, quiet = np.arange(1, SLOTS_AHEAD + 1), quiet[..., None]
        chances = rates + ((quiet == 0) - rates) * self.memory[:, None] ** ahead
        if "periodic" in kinds:
            # A packet leaves the phase somewhere in [0, rate), and each quiet slot narrows that.
            spread = np.maximum(np.minimum(rates, 1 - rates * quiet), 1e-9)[..., None]
            phases = spread * (np.arange(8) + 0.5) / 8 + (rates * quiet)[..., None]
            due = np.floor(phases + (rates * ahead)[..., None]) > np.floor(
                phases + (rates * (ahead - 1))[..., None]
            )
            chances = np.where((kinds == "periodic") & (quiet < NEVER), due.mean(axis=-1), chances)
        return np.asarray(np.clip(chances, 0, 1))
