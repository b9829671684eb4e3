"""How wrong the base station's channel estimates are. The true row is ĥₖ + CN(0, σₖ²I)."""

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Complexes, Floats, as_floats, per_user
from urllc_env.physics.sinr import gains_of

_WORST_ERROR_DB = 100


def error_variances(
    estimates: Complexes, csi_error_db: ArrayLike | None, error_variance: ArrayLike | None
) -> Floats | None:
    """(..., K) σ² for `estimates` (..., K, Nt), or None if there is no error.

    `csi_error_db` sets σₖ² = 10^(dB/10)·‖ĥₖ‖²/Nt. Either argument is one value or one per user.
    """
    shape = estimates.shape[:-1]
    if csi_error_db is not None and error_variance is not None:
        raise ValueError("give csi_error_db or error_variance, not both")
    if csi_error_db is not None:
        decibels = per_user("csi_error_db", as_floats("csi_error_db", csi_error_db), shape[-1])
        if (wrong := ~(decibels <= _WORST_ERROR_DB)).any():
            raise ValueError(
                f"csi_error_db must be a number up to {_WORST_ERROR_DB}, got {decibels[wrong][0]:g}"
            )
        if np.isneginf(decibels).all():
            return None
        relative: Floats = 10 ** (decibels / 10)
        return relative * mean_gains(estimates)
    if error_variance is None:
        return None
    variances = as_floats("error_variance", error_variance)
    if variances.shape != shape:
        variances = per_user("error_variance", variances, shape[-1])
    if (wrong := ~((variances >= 0) & (variances < np.inf))).any():
        raise ValueError(
            f"error_variance must be at least 0 and finite, got {variances[wrong].flat[0]:g}"
        )
    return np.broadcast_to(variances, shape).copy() if variances.any() else None


def mean_gains(channels: Complexes) -> Floats:
    """(..., K) ‖hₖ‖²/Nt."""
    return gains_of(channels) / int(channels.shape[-1])


def known_share(path_gains: Floats, pilot_snr_db: float | None, correlation: float) -> Floats:
    """ρ²·pβ/(1 + pβ): the share of a path gain β that an aged MMSE estimate holds."""
    if pilot_snr_db is None:
        return np.full(np.shape(path_gains), correlation**2)
    pilot: Floats = 10 ** (pilot_snr_db / 10) * path_gains
    return correlation**2 * pilot / (1 + pilot)
