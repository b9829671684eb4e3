"""A band of resource blocks, each with its own channel and budget, and a schedule for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.physics.estimation import error_variances
from urllc_env.physics.problem import Problem, ProblemBatch, as_channels, require_packets
from urllc_env.physics.schedule import Schedule

MAX_BLOCK_USERS = 1_000_000
"""Blocks × users. A full carrier of 273 blocks holds over 3,600 users."""
UNSERVED = -1


@dataclass(frozen=True, init=False, eq=False)
class BandProblem:
    """Serve as many of K users as possible in B blocks, each user in at most one."""

    channels: Complexes
    """(B, K, Nt), each block as in `Problem`."""
    sinr_targets: Floats
    """(K,) linear."""
    power: float
    """The budget of each block, in units of the noise power."""
    rates: Floats | None
    packets: Floats | None
    error_variance: Floats | None
    """(B, K), or None if the channels are known."""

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
        if len(shape := np.shape(channels)) == 3:
            require_band_size(*shape[:2])
        channels = as_channels(channels, ("block", "user", "antenna"))
        first = Problem(channels[0], sinr_targets, power, rates, packets=packets)
        variances = error_variances(channels, csi_error_db, error_variance)
        if variances is not None:
            require_packets(packets)
        vars(self).update(vars(first), channels=channels, error_variance=variances)

    @classmethod
    def from_qos(
        cls,
        channels: ArrayLike,
        *,
        csi_error_db: ArrayLike | None = None,
        error_variance: ArrayLike | None = None,
        **qos: Any,
    ) -> Self:
        """`channels` is (B, K, Nt). The rest is as in `Problem.from_qos`."""
        first = Problem.from_qos(as_channels(channels, ("block", "user", "antenna"))[0], **qos)
        return cls(
            channels, first.sinr_targets, first.power, first.rates, packets=first.packets,
            csi_error_db=csi_error_db, error_variance=error_variance,
        )  # fmt: skip

    @property
    def num_blocks(self) -> int:
        return len(self.channels)

    @property
    def num_users(self) -> int:
        return int(self.channels.shape[1])

    @property
    def num_antennas(self) -> int:
        return int(self.channels.shape[2])

    @property
    def snr(self) -> Floats:
        """(B, K) linear SNR of each user served alone in each block."""
        snr: Floats = self.power * (self.channels.real**2 + self.channels.imag**2).sum(axis=2)
        return snr

    def block(self, index: int) -> Problem:
        variances = None if self.error_variance is None else self.error_variance[index]
        return Problem(
            self.channels[index], self.sinr_targets, self.power, self.rates, packets=self.packets,
            error_variance=variances,
        )  # fmt: skip

    def blocks(self) -> ProblemBatch:
        """A row for each block."""
        targets, rates, packets = (
            None if array is None else array[None].repeat(self.num_blocks, axis=0)
            for array in (self.sinr_targets, self.rates, self.packets)
        )
        assert targets is not None
        return ProblemBatch(
            self.channels, targets, self.power, rates, error_variance=self.error_variance,
            packets=packets,
        )  # fmt: skip

    def copy(self) -> "BandProblem":
        return problem_in(ProblemBatch.of([self]), 0)  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class BandSchedule:
    """A verified `Schedule` for each block. No user is served in two."""

    blocks: tuple[Schedule, ...]
    upper_bound: int | None = None
    """No schedule serves more users than this. Only `optimal` gives it."""

    @property
    def masks(self) -> Bools:
        """(B, K)."""
        return np.array([block.mask for block in self.blocks])

    @property
    def mask(self) -> Bools:
        """(K,) the users served in any block."""
        return np.asarray(self.masks.any(axis=0))

    @property
    def block_of(self) -> Ints:
        """(K,) each user's block, or −1."""
        return np.where(self.mask, self.masks.argmax(axis=0), UNSERVED)

    @property
    def count(self) -> int:
        return int(self.mask.sum())

    @property
    def proven(self) -> bool:
        return self.upper_bound == self.count


def problem_in(batch: ProblemBatch, row: int) -> Any:
    """A row as a `Problem`, or as a `BandProblem` if the batch has an axis of blocks."""
    kind = BandProblem if batch.channels.ndim == 4 else Problem
    return kind(**batch.arguments(row))


def block_masks(block_of: Ints | Sequence[int], num_blocks: int) -> Bools:
    """(B, K) from each user's block."""
    masks: Bools = np.arange(num_blocks)[:, None] == block_of
    return masks


def require_band_size(num_blocks: int, num_users: int) -> None:
    if num_blocks * num_users > MAX_BLOCK_USERS:
        raise ValueError(
            f"{num_blocks:,} blocks × {num_users:,} users exceed the limit of {MAX_BLOCK_USERS:,}"
        )
