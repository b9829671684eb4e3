"""The finite-blocklength rate (3) of the letter, and its inverse."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from urllc_env.arrays import Floats, as_floats, as_positive
from urllc_env.names import require_known

DISPERSIONS = {"awgn": 1.0, "iid": 2.0}
"""The m of V = m·(1 − (1+γ)^(−2/m)). "awgn" is the letter's 1 − (1+γ)⁻². "iid" is 2γ/(1+γ), for
Gaussian codebooks with interference treated as noise."""
_MOST_BITS_PER_USE = 200


def achievable_rate(
    sinr: ArrayLike,
    blocklength: ArrayLike,
    error_prob: ArrayLike,
    *,
    dispersion: str = "awgn",
    coding_gap_db: ArrayLike = 0.0,
) -> Floats:
    """R(γ) = ln(1+γ) − ϑ·√V(γ) with ϑ = Q⁻¹(ε)/√n, in bits per channel use.

    `sinr` (γ) is linear, and loses `coding_gap_db` first. `blocklength` (n) counts complex channel
    uses. The arguments broadcast. The normal approximation dips below zero, and is not clipped.
    """
    sinr = as_floats("sinr", sinr)
    if not np.all(sinr >= 0):
        raise ValueError("sinr must be linear (not dB), at least 0 and not NaN")
    capacity = np.log1p(sinr / coding_gap(coding_gap_db))
    root = _root_dispersion(capacity, _spread(dispersion))
    nats: Floats = capacity - _backoff(blocklength, error_prob) * root
    return nats / float(np.log(2))


def min_sinr(
    bits: ArrayLike,
    blocklength: ArrayLike,
    error_prob: ArrayLike,
    *,
    dispersion: str = "awgn",
    coding_gap_db: ArrayLike = 0.0,
) -> Floats:
    """The least linear SINR (γ̃) that carries `bits` (D) in `blocklength` (n) channel uses.

    `error_prob` (ε) lies in (0, 0.5]. The arguments broadcast.
    """
    backoff, spread = _backoff(blocklength, error_prob), _spread(dispersion)
    rate = as_positive("bits", bits) / as_floats("blocklength", blocklength)
    if np.any(rate > _MOST_BITS_PER_USE):
        raise ValueError(f"bits / blocklength must be at most {_MOST_BITS_PER_USE}")
    nats = rate * np.log(2)
    # R is convex in ln(1+γ), so Newton's method falls monotonically from the bracket's top.
    capacity = nats + backoff * np.sqrt(spread)
    for _ in range(100):
        root = _root_dispersion(capacity, spread)
        slope = 1 - backoff * np.exp(-2 * capacity / spread) / root
        step = (capacity - backoff * root - nats) / slope
        capacity = capacity - step
        if np.all(step <= 1e-13 * capacity):
            break
    sinr: Floats = np.expm1(capacity) * coding_gap(coding_gap_db)
    return sinr


def coding_gap(coding_gap_db: ArrayLike) -> Floats:
    decibels = as_floats("coding_gap_db", coding_gap_db)
    if not np.all((decibels >= 0) & (decibels <= 100)):
        raise ValueError(f"coding_gap_db must lie between 0 and 100, got {decibels}")
    return 10 ** (decibels / 10)


def _spread(dispersion: str) -> float:
    require_known("dispersion", dispersion, DISPERSIONS)
    return DISPERSIONS[dispersion]


def _backoff(blocklength: ArrayLike, error_prob: ArrayLike) -> Floats:
    error_prob = as_floats("error_prob", error_prob)
    wrong = ~((error_prob > 0) & (error_prob <= 0.5))
    if wrong.any():
        raise ValueError(f"error_prob must lie in (0, 0.5], got {error_prob[wrong].flat[0]:g}")
    backoff: Floats = -ndtri(error_prob) / np.sqrt(as_positive("blocklength", blocklength))
    return backoff


def _root_dispersion(capacity: Floats, spread: float) -> Floats:
    return np.sqrt(-spread * np.expm1(-2 * capacity / spread))
