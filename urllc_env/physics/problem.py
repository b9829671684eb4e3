"""One scheduling problem, the letter's (5), and a batch of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Complexes, Floats, Ints, as_positive, per_user
from urllc_env.physics.rate import min_sinr

MAX_SCHEDULED_USERS = 4096
"""The exact methods and the agents hold K × K matrices."""


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """Serve as many of K users as possible from Nt antennas. Holds its own copy of each array."""

    channels: Complexes
    """(K, Nt), divided by the noise amplitude. Row k is the letter's h̄ₖᴴ: y = Hx."""
    sinr_targets: Floats
    """(K,) linear, the letter's γ̃."""
    power: float
    """The budget P, in units of the noise power."""
    rates: Floats | None
    """(K,) D/n in bits per channel use, where known. Only the Shannon variant reads it."""

    def __init__(
        self,
        channels: ArrayLike,
        sinr_targets: ArrayLike,
        power: float,
        rates: ArrayLike | None = None,
    ) -> None:
        channels = as_channels(channels, ("user", "antenna"))
        users = len(channels)
        require_schedulable(users)
        targets = per_user("sinr_targets", as_positive("sinr_targets", sinr_targets), users)
        if np.ndim(power):
            raise ValueError(f"power must be one number, got shape {np.shape(power)}")
        if rates is not None:
            rates = per_user("rates", as_positive("rates", rates), users)
        budget = float(as_positive("power", power))
        vars(self).update(channels=channels, sinr_targets=targets, power=budget, rates=rates)

    @classmethod
    def from_qos(
        cls,
        channels: ArrayLike,
        *,
        snr_db: float = 10.0,
        bits: ArrayLike = 256,
        blocklength: ArrayLike = 128,
        error_prob: ArrayLike = 1e-6,
    ) -> Self:
        """Build from packets: each QoS argument is one value or one per user."""
        targets = min_sinr(bits, blocklength, error_prob)
        return cls(channels, targets, 10 ** (snr_db / 10), np.divide(bits, blocklength))

    @property
    def num_users(self) -> int:
        return len(self.channels)

    @property
    def num_antennas(self) -> int:
        return int(self.channels.shape[1])

    @property
    def snr(self) -> Floats:
        """(K,) linear SNR of each user served alone at full power: P‖hₖ‖²."""
        snr: Floats = self.power * (np.abs(self.channels) ** 2).sum(axis=1)
        return snr

    def subset(self, users: ArrayLike) -> "Problem":
        """The same problem for some users only, given as indices or a boolean mask."""
        users = np.asarray(users)
        rates = None if self.rates is None else self.rates[users]
        return Problem(self.channels[users], self.sinr_targets[users], self.power, rates)


@dataclass(slots=True, eq=False)
class ProblemBatch:
    """B problems of one size and budget, unchecked. Fields are `Problem`'s and `Drop`'s."""

    channels: Complexes
    sinr_targets: Floats
    power: float
    rates: Floats | None = None
    path_gains: Floats | None = None
    positions: Complexes | None = None

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> Self:
        """Stack problems that share their size and budget."""
        channels = np.array([problem.channels for problem in problems])
        targets = np.array([problem.sinr_targets for problem in problems])
        return cls(channels, targets, problems[0].power)

    @classmethod
    def join(cls, batches: Sequence["ProblemBatch"]) -> Self:
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for batch in batches])
            for name in batches[0].array_names()
        }
        return cls(power=batches[0].power, **joined)

    def array_names(self) -> list[str]:
        names = ("channels", "sinr_targets", "rates", "path_gains", "positions")
        return [name for name in names if getattr(self, name) is not None]

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, rows: slice | Ints) -> "ProblemBatch":
        return ProblemBatch(
            self.channels[rows],
            self.sinr_targets[rows],
            self.power,
            None if self.rates is None else self.rates[rows],
            None if self.path_gains is None else self.path_gains[rows],
            None if self.positions is None else self.positions[rows],
        )

    def with_rows(self, rows: Ints, fresh: "ProblemBatch") -> "ProblemBatch":
        """A new batch in which `fresh` stands at `rows`."""
        result = self[np.arange(len(self))]
        for name in self.array_names():
            getattr(result, name)[rows] = getattr(fresh, name)
        return result

    def zero_beams(self) -> Complexes:
        """(B, Nt, K) beamformers that send nothing."""
        count, num_users, num_antennas = self.channels.shape
        return np.zeros((count, num_antennas, num_users), np.complex128)

    def problem(self, row: int) -> Problem:
        rates = None if self.rates is None else self.rates[row]
        return Problem(self.channels[row], self.sinr_targets[row], self.power, rates)


def as_channels(channels: ArrayLike, axes: tuple[str, ...]) -> Complexes:
    """A finite, C-ordered complex copy with the named axes, none of them empty."""
    array = np.asarray(channels)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"channels must be numbers, got type {array.dtype}")
    if array.ndim != len(axes) or not array.size:
        raise ValueError(f"channels must have the axes ({', '.join(axes)}), got {array.shape}")
    if not np.isfinite(array).all():
        position = zip(axes, np.argwhere(~np.isfinite(array))[0], strict=True)
        where = ", ".join(f"{axis} {index}" for axis, index in position)
        raise ValueError(f"channels hold NaN or infinity at {where}")
    return array.astype(np.complex128, order="C")


def require_schedulable(num_users: int) -> None:
    if num_users > MAX_SCHEDULED_USERS:
        raise ValueError(
            f"{num_users} users are more than one problem holds ({MAX_SCHEDULED_USERS}); "
            "draw fewer from the pool with num_users (--num-users in evaluate and train)"
        )
