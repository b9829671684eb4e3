"""Each user's packet and code as a row of numbers, and its decoding error at a known SINR."""

import math

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Floats, as_floats
from urllc_env.compiler import compiled
from urllc_env.physics.rate import DISPERSIONS, coding_gap

NATS, BLOCKLENGTH, ERROR_PROB, DISPERSION_LIMIT, GAP = range(5)
"""The columns: D·ln 2/n, n, ε, the dispersion's limit at high SINR, and the linear coding gap."""


def packet_table(
    bits: ArrayLike,
    blocklength: ArrayLike,
    error_prob: ArrayLike,
    dispersion: str = "awgn",
    coding_gap_db: ArrayLike = 0.0,
) -> Floats:
    """(..., 5) from arguments that broadcast, and that `min_sinr` has accepted."""
    nats = as_floats("bits", bits) * np.log(2) / as_floats("blocklength", blocklength)
    columns = (nats, blocklength, error_prob, DISPERSIONS[dispersion], coding_gap(coding_gap_db))
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float64)


@compiled
def tail(z: float) -> float:
    """Q(z)."""
    return math.erfc(z / math.sqrt(2)) / 2


@compiled
def dispersion_at(capacity: float, packet: Floats) -> float:
    """V(γ), from the capacity ln(1 + γ)."""
    return float(-packet[DISPERSION_LIMIT] * math.expm1(-2 * capacity / packet[DISPERSION_LIMIT]))


@compiled
def score(log_sinr: float, packet: Floats) -> tuple[float, float]:
    """z = (ln(1+γ) − D·ln2/n)·√(n/V(γ)), and dz/d ln γ. The packet is lost with chance Q(z)."""
    sinr = math.exp(min(max(log_sinr, -200.0), 200.0)) / packet[GAP]
    capacity = math.log1p(sinr)
    dispersion = dispersion_at(capacity, packet)
    filled = dispersion / packet[DISPERSION_LIMIT]
    scale = math.sqrt(packet[BLOCKLENGTH] / dispersion)
    surplus = capacity - packet[NATS]
    return surplus * scale, scale * (1 - surplus * (1 - filled) / dispersion) * sinr / (1 + sinr)


@compiled
def log_sinr_at(z: float, packet: Floats, guess: float) -> float:
    """The ln γ whose score is `z`, by Newton's method from `guess`."""
    for _ in range(300):
        value, slope = score(guess, packet)
        step = min(max((z - value) / slope, -1.0), 1.0)
        guess += step
        if abs(step) < 1e-7:
            break
    return guess


@compiled
def decoding_errors(sinr: Floats, packets: Floats) -> Floats:
    """(N,) chances of losing `packets` (N, 5) at the linear `sinr` (N,)."""
    errors = np.ones(len(sinr))
    for index in range(len(sinr)):
        if sinr[index] > 0:
            errors[index] = tail(score(math.log(sinr[index]), packets[index])[0])
    return errors
