"""What a scheduler returns, and how any answer becomes a verified one."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Bools, Complexes, Floats, Ints, as_mask
from urllc_env.physics.mean_error import mean_errors
from urllc_env.physics.packets import decoding_errors
from urllc_env.physics.problem import Problem, require_packets
from urllc_env.physics.verifier import verify_batch


@dataclass(frozen=True, eq=False)
class Schedule:
    """The users served and their beamformers. `verify` builds one."""

    mask: Bools
    """(K,) the users served."""
    beamformers: Complexes
    """(Nt, K), zero for users not served."""
    sinr: Floats
    """(K,) linear, zero for users not served. Under estimation error, on the estimate."""
    power: float
    """Total transmit power, in units of the noise power."""
    upper_bound: int | None = None
    """No schedule serves more users than this. Only the exact methods give it."""
    objectives: tuple[tuple[float, ...], ...] = ()
    """Algorithm 1's objective at each iteration, for the first run and each tuning run."""
    _: KW_ONLY
    error_probability: Floats | None = None
    """(K,) mean decoding errors, 1 for users not served. None if the problem has no packets."""
    believed: "Schedule | None" = None
    """From a method that took an estimate as true: its own answer, with its real errors."""

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def proven(self) -> bool:
        """Whether `count` is known to be the optimum."""
        return self.upper_bound == self.count


Scheduler = Callable[[Problem], Schedule | ArrayLike]
"""Any callable that answers a problem with a `Schedule`, or just a (K,) mask."""


def verify(problem: Problem, mask: ArrayLike, beamformers: ArrayLike) -> Schedule:
    """Keep the users of `mask` (K,) whom `beamformers` (Nt, K) truly serve.

    All beams given count as interference and towards the budget. The result then switches off
    the beams of users not served, which can only raise the others' SINR.
    """
    claimed, beams = as_mask(mask, (problem.num_users,))[None], _as_beams(problem, beamformers)
    batch = problem.batch()
    judged = verify_batch(batch, claimed, beams)
    if beams[0][:, ~judged.served[0]].any() or not np.array_equal(judged.served, claimed):
        beams[0][:, ~judged.served[0]] = 0
        judged = verify_batch(batch, judged.served, beams)
    served, sinr, power, errors = judged
    return schedule_of(problem.packets, served, beams, sinr, power, errors, 0)


def schedule_of(
    packets: Floats | None,
    served: Bools,
    beamformers: Complexes,
    sinr: Floats,
    power: Floats,
    errors: Floats | None,
    row: int,
) -> Schedule:
    """One row of what the verifier passed."""
    known = None if errors is None else errors[row]
    if known is None and packets is not None:
        known = decoding_errors(sinr[row], packets)
    return Schedule(
        served[row], beamformers[row], sinr[row], float(power[row]), error_probability=known
    )


def widened(schedule: Schedule, users: Ints, num_users: int) -> Schedule:
    """A schedule of `problem.subset(users)` as one of `problem`."""

    def spread(values: Any, fill: float) -> Any:
        whole = np.full((*values.shape[:-1], num_users), fill, values.dtype)
        whole[..., users] = values
        return whole

    errors, believed = schedule.error_probability, schedule.believed
    return Schedule(
        spread(schedule.mask, 0),
        spread(schedule.beamformers, 0),
        spread(schedule.sinr, 0),
        schedule.power,
        error_probability=None if errors is None else spread(errors, 1),
        believed=believed and widened(believed, users, num_users),
    )


def error_probability(problem: Problem, beamformers: ArrayLike) -> Floats:
    """(K,) each user's chance of losing its packet under `beamformers` (Nt, K).

    Under estimation error it is the mean over the true channel. A user with no beam has 1.
    """
    packets, beams = require_packets(problem.packets), _as_beams(problem, beamformers)
    if not np.isfinite(beams).all():
        raise ValueError("beamformers hold NaN or infinity")
    shape = (1, problem.num_users)
    variances = np.zeros(shape) if problem.error_variance is None else problem.error_variance[None]
    errors: Floats = mean_errors(
        problem.channels[None], variances, packets[None], beams, np.ones(shape, np.bool_)
    )[0]
    return errors


def _as_beams(problem: Problem, beamformers: ArrayLike) -> Complexes:
    """(1, Nt, K), a copy."""
    beams = np.array(beamformers, dtype=np.complex128, order="C")
    if beams.shape != problem.channels.shape[::-1]:
        raise ValueError(
            f"beamformers must have shape (Nt, K) = {problem.channels.shape[::-1]}, "
            f"got {beams.shape}"
        )
    return beams[None]
