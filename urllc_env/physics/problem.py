"""One scheduling problem, the letter's (5), and a batch of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Complexes, Floats, Ints, as_positive, per_user
from urllc_env.physics.estimation import error_variances
from urllc_env.physics.packets import packet_table
from urllc_env.physics.rate import min_sinr

MAX_SCHEDULED_USERS = 4096
"""The exact methods and the agents hold K × K matrices."""
_PER_USER = ("channels", "sinr_targets", "rates", "packets", "error_variance")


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
    packets: Floats | None
    """(K, 5) as in `packet_table`, where known. Error probabilities need it."""
    error_variance: Floats | None
    """(K,) σ² of each entry's estimation error, or None if `channels` is the truth."""

    def __init__(
        self,
        channels: ArrayLike,
        sinr_targets: ArrayLike,
        power: float,
        rates: ArrayLike | None = None,
        *,
        packets: Floats | None = None,
        csi_error_db: ArrayLike | None = None,
        error_variance: ArrayLike | None = None,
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
        variances = error_variances(channels, csi_error_db, error_variance)
        if variances is not None:
            require_packets(packets)
        if packets is not None:
            packets = np.array(packets, np.float64, order="C", ndmin=2)
            packets = packets.repeat(users, axis=0) if len(packets) == 1 else packets
            if packets.shape != (users, 5):
                raise ValueError(f"packets must have shape ({users}, 5), got {packets.shape}")
        vars(self).update(
            channels=channels, sinr_targets=targets, power=budget, rates=rates, packets=packets,
            error_variance=variances,
        )  # fmt: skip

    @classmethod
    def from_qos(
        cls,
        channels: ArrayLike,
        *,
        snr_db: float = 10.0,
        bits: ArrayLike = 256,
        blocklength: ArrayLike = 128,
        error_prob: ArrayLike = 1e-6,
        csi_error_db: ArrayLike | None = None,
        error_variance: ArrayLike | None = None,
        dispersion: str = "awgn",
        coding_gap_db: ArrayLike = 0.0,
    ) -> Self:
        """Build from packets. Each argument but `snr_db` and `dispersion` may be one per user.

        With `csi_error_db` or `error_variance`, `channels` is an estimate. `csi_error_db` is the
        error's power over the estimate's.
        """
        targets = min_sinr(
            bits, blocklength, error_prob, dispersion=dispersion, coding_gap_db=coding_gap_db
        )
        return cls(
            channels, targets, 10 ** (snr_db / 10), np.divide(bits, blocklength),
            packets=packet_table(bits, blocklength, error_prob, dispersion, coding_gap_db),
            csi_error_db=csi_error_db, error_variance=error_variance,
        )  # fmt: skip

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
        arrays = {name: getattr(self, name) for name in _PER_USER}
        kept: dict[str, Any] = {n: None if a is None else a[users] for n, a in arrays.items()}
        return Problem(power=self.power, **kept)

    def copy(self) -> "Problem":
        """Shares no array, and knows nothing of where this problem came from."""
        return Problem(power=self.power, **{name: getattr(self, name) for name in _PER_USER})

    def trusted(self) -> "Problem":
        """The same problem if the estimate were the truth."""
        return Problem(
            self.channels, self.sinr_targets, self.power, self.rates, packets=self.packets
        )

    def batch(self) -> "ProblemBatch":
        """A batch of one that shares this problem's arrays."""
        return ProblemBatch(
            self.channels[None], self.sinr_targets[None], self.power,
            error_variance=None if self.error_variance is None else self.error_variance[None],
            packets=None if self.packets is None else self.packets[None],
        )  # fmt: skip


@dataclass(slots=True, eq=False)
class ProblemBatch:
    """B problems of one size and budget, unchecked. Fields are `Problem`'s and `Drop`'s.

    In a batch of bands, `channels` and `error_variance` have an axis of blocks after the first.
    """

    channels: Complexes
    sinr_targets: Floats
    power: float
    rates: Floats | None = None
    path_gains: Floats | None = None
    positions: Complexes | None = None
    error_variance: Floats | None = None
    packets: Floats | None = None

    @classmethod
    def of(cls, problems: Sequence[Any]) -> Self:
        """Stack problems that share their size and budget, with the arrays that all have."""
        arrays: dict[str, Any] = {}
        for name in _PER_USER:
            each = [getattr(problem, name) for problem in problems]
            if all(array is not None for array in each):
                arrays[name] = np.array(each)
        if "error_variance" not in arrays and any(p.error_variance is not None for p in problems):
            raise ValueError("problems with and without estimation error cannot share a batch")
        return cls(power=problems[0].power, **arrays)

    @classmethod
    def join(cls, batches: Sequence["ProblemBatch"]) -> Self:
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for batch in batches])
            for name in batches[0].array_names()
        }
        return cls(power=batches[0].power, **joined)

    def array_names(self) -> list[str]:
        names = (*_PER_USER, "path_gains", "positions")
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
            None if self.error_variance is None else self.error_variance[rows],
            None if self.packets is None else self.packets[rows],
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

    def arguments(self, row: int) -> dict[str, Any]:
        """A row as the keywords of `Problem`."""
        arrays = {name: getattr(self, name) for name in _PER_USER}
        return {"power": self.power} | {n: None if a is None else a[row] for n, a in arrays.items()}

    def problem(self, row: int) -> Problem:
        return Problem(**self.arguments(row))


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


def require_packets(packets: Floats | None) -> Floats:
    if packets is None:
        raise ValueError(
            "error probabilities need each user's packet, and this problem has only SINR targets; "
            "build it with from_qos"
        )
    return packets


def require_schedulable(num_users: int) -> None:
    if num_users > MAX_SCHEDULED_USERS:
        raise ValueError(
            f"{num_users} users are more than one problem holds ({MAX_SCHEDULED_USERS}); "
            "draw fewer from the pool with num_users (--num-users in evaluate and train)"
        )
