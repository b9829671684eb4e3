"""One slot's scheduling problem, the letter's (5), on B resource blocks; and a batch of N.

`by_block` always has the axis of blocks. `channels` leaves it out for a plain `Problem`, where
B = 1, since users and the kernels of one block read it so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Complexes, Floats, Ints, as_positive, per_user
from urllc_env.names import lists_inherited
from urllc_env.physics.estimation import error_variances
from urllc_env.physics.packets import packet_table
from urllc_env.physics.rate import min_sinr
from urllc_env.physics.sinr import gains_of

MAX_SCHEDULED_USERS = 4096
"""The exact methods and the agents hold K × K matrices."""
MAX_BLOCK_USERS = 1_000_000
"""Blocks × users. A full carrier of 273 blocks holds over 3,600 users."""
_USER_AXES = {"channels": -2, "sinr_targets": -1, "rates": -1, "packets": -2, "error_variance": -1}


@dataclass(frozen=True, init=False, eq=False)
class SlotProblem:
    """Serve as many of K users as possible from Nt antennas, each user in at most one block.

    Holds its own copy of each array. Make it as a `Problem` or a `BandProblem`.
    """

    channels: Complexes
    """([B,] K, Nt), divided by the noise amplitude. Row k is the letter's h̄ₖᴴ: y = Hx."""
    sinr_targets: Floats
    """(K,) linear, the letter's γ̃."""
    power: float
    """The budget P of each block, in units of the noise power."""
    rates: Floats | None
    """(K,) D/n in bits per channel use, where known. Only the Shannon variant reads it."""
    packets: Floats | None
    """(K, 5) as in `packet_table`, where known. Error probabilities need it."""
    error_variance: Floats | None
    """([B,] K) σ² of each entry's estimation error, or None if `channels` is the truth."""
    _axes: ClassVar[tuple[str, ...]]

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
        if len(shape := np.shape(channels)) == len(self._axes):  # before it is copied
            require_schedulable(*shape[-2::-1])
        channels = as_channels(channels, self._axes)
        users = channels.shape[-2]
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
            channels=channels,
            sinr_targets=targets,
            power=budget,
            rates=rates,
            packets=packets,
            error_variance=variances,
        )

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
            channels,
            targets,
            10 ** (snr_db / 10),
            np.divide(bits, blocklength),
            packets=packet_table(bits, blocklength, error_prob, dispersion, coding_gap_db),
            csi_error_db=csi_error_db,
            error_variance=error_variance,
        )

    @property
    def by_block(self) -> Complexes:
        """(B, K, Nt) a view of `channels`."""
        return self.channels.reshape(-1, *self.channels.shape[-2:])

    @property
    def num_blocks(self) -> int:
        return len(self.by_block)

    @property
    def num_users(self) -> int:
        return len(self.sinr_targets)

    @property
    def num_antennas(self) -> int:
        return int(self.channels.shape[-1])

    @property
    def snr(self) -> Floats:
        """([B,] K) linear SNR of each user served alone at full power: P‖hₖ‖²."""
        return self.power * gains_of(self.channels)

    def subset(self, users: ArrayLike) -> Self:
        """The same problem for some users only, given as indices or a boolean mask."""
        kept: Self = self.batch().problem(0, np.arange(self.num_users)[np.asarray(users)])
        return kept

    def copy(self) -> Self:
        """Shares no array, and knows nothing of where this problem came from."""
        return replace(self)

    def trusted(self) -> Self:
        """The same problem if the estimate were the truth."""
        return replace(self, error_variance=None)

    def batch(self) -> "ProblemBatch":
        """A batch of one that shares this problem's arrays."""
        return ProblemBatch(
            self.channels[None],
            self.sinr_targets[None],
            self.power,
            None if self.rates is None else self.rates[None],
            error_variance=None if self.error_variance is None else self.error_variance[None],
            packets=None if self.packets is None else self.packets[None],
        )

    def blocks(self) -> "ProblemBatch":
        """A row for each block."""
        return self.batch().each_block()

    def block(self, index: int) -> "Problem":
        one: Problem = self.batch().at_blocks(np.array([index])).problem(0)
        return one


@lists_inherited
class Problem(SlotProblem):
    """One block, as in the letter: `channels` is (K, Nt)."""

    _axes = ("user", "antenna")


@lists_inherited
class BandProblem(SlotProblem):
    """B blocks, each with its own channel and budget: `channels` is (B, K, Nt)."""

    _axes = ("block", "user", "antenna")


@dataclass(slots=True, eq=False)
class ProblemBatch:
    """N problems of one size and budget, unchecked. Fields are `SlotProblem`'s and `Drop`'s."""

    channels: Complexes
    sinr_targets: Floats
    power: float
    rates: Floats | None = None
    path_gains: Floats | None = None
    positions: Complexes | None = None
    error_variance: Floats | None = None
    packets: Floats | None = None

    @classmethod
    def of(cls, problems: Sequence[SlotProblem]) -> "ProblemBatch":
        return cls.join([problem.batch() for problem in problems])

    @classmethod
    def join(cls, batches: Sequence["ProblemBatch"]) -> "ProblemBatch":
        """With the arrays that all have. Known channels beside estimates have an error of 0."""
        if any(batch.error_variance is not None for batch in batches):
            batches = [batch.as_estimates() for batch in batches]
        arrays = ((n, [getattr(batch, n) for batch in batches]) for n in batches[0].array_names())
        joined: dict[str, Any] = {
            name: np.concatenate(each) for name, each in arrays if all(a is not None for a in each)
        }
        return cls(power=batches[0].power, **joined)

    def array_names(self) -> list[str]:
        names = (*_USER_AXES, "path_gains", "positions")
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

    @property
    def by_block(self) -> Complexes:
        """(N, B, K, Nt) a view of `channels`."""
        return self.channels.reshape(len(self), -1, *self.channels.shape[-2:])

    @property
    def snr(self) -> Floats:
        """(N, [B,] K) linear."""
        return self.power * gains_of(self.channels)

    def each_block(self) -> "ProblemBatch":
        """N·B problems of one block, each row's blocks in order."""
        rows, blocks = np.indices(self.by_block.shape[:2]).reshape(2, -1)
        return self.at_blocks(blocks, rows)

    def at_blocks(self, blocks: Ints, rows: Ints | None = None) -> "ProblemBatch":
        """A problem of one block for each entry of `blocks`: of every row, or of `rows`."""
        rows, channels = np.arange(len(self)) if rows is None else rows, self.by_block
        picked = replace(self, channels=channels[:, :0], error_variance=None)[rows]
        picked.channels = channels[rows, blocks]
        if self.error_variance is not None:
            picked.error_variance = self.error_variance.reshape(channels.shape[:3])[rows, blocks]
        return picked

    def with_rows(self, rows: Ints, fresh: "ProblemBatch") -> "ProblemBatch":
        """A new batch in which `fresh` stands at `rows`."""
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(fresh))
        return self.join([self, fresh])[order]

    def as_estimates(self) -> "ProblemBatch":
        if self.error_variance is not None:
            return self
        require_packets(self.packets)
        return replace(self, error_variance=np.zeros(self.channels.shape[:-1]))

    def zero_beams(self) -> Complexes:
        """(N, [B,] Nt, K) beamformers that send nothing."""
        shape = self.channels.shape
        return np.zeros((*shape[:-2], shape[-1], shape[-2]), np.complex128)

    def problem(self, row: int, users: Ints | None = None) -> Any:
        """A `Problem`, or a `BandProblem` if the batch has blocks. Of all, or of `users`."""
        arrays = {name: getattr(self, name) for name in _USER_AXES}
        kind = BandProblem if self.channels.ndim == 4 else Problem
        own: dict[str, Any] = {name: None if a is None else a[row] for name, a in arrays.items()}
        for name, axis in _USER_AXES.items() if users is not None else ():
            own[name] = None if own[name] is None else own[name].take(users, axis)
        return kind(power=self.power, **own)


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


def require_schedulable(num_users: int, num_blocks: int = 1) -> None:
    if num_blocks > 1 and num_blocks * num_users > MAX_BLOCK_USERS:
        raise ValueError(
            f"{num_blocks:,} blocks × {num_users:,} users exceed the limit of {MAX_BLOCK_USERS:,}"
        )
    if num_users > MAX_SCHEDULED_USERS:
        raise ValueError(
            f"{num_users} users are more than one problem holds ({MAX_SCHEDULED_USERS}); "
            "draw fewer from the pool with num_users (--num-users in evaluate and train)"
        )
