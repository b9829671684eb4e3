"""A packet's chance of failing, from the predicted SINR of its pieces. Compiled.

A piece is one block in one slot. The packet's fade margin is the common factor by which all its
pieces' SINRs could fall before it lacks information. With m the logarithm of that factor, and s the
scale of the errors in the predicted log SINR, it fails with the chance 1 / (1 + exp(m / s)).
"""

import math
from typing import NamedTuple

from urllc_env.arrays import Floats
from urllc_env.compiler import compiled, inlined

INFORMATION, SQUARED_INFORMATION, SLOPE, SPREAD, SQUARED_SPREAD = range(5)
"""The sums over a packet's pieces. A piece's information is ln(1 + γ), its slope γ / (1 + γ), and
its spread that slope times the scale of its error."""
NUM_SUMS = 5
# A Gaussian's tail near 1e-3 is about that of a logistic curve with this scale, per deviation.
_GAUSSIAN_SCALE = 0.45
COMMON_ERROR = 0.3
"""The share of the errors' variance that all pieces of a packet have in common."""
_MOST_SCORE = 300.0  # keeps the exponentials finite
_TINY = 1e-12


class Uncertainty(NamedTuple):
    """The scales of the errors in log SINR, where each is all that disturbs a piece."""

    interference_spread: float
    leakage_spread: float


@compiled
def error_scale(
    interference_share: float, leakage_share: float, gain_error: float, uncertainty: Uncertainty
) -> float:
    """The scale s of one piece's error in log SINR.

    Args:
        interference_share: The other stations' part of all that disturbs the piece.
        leakage_share: The part that its own station's other beams leak through estimation error.
        gain_error: The error's variance over the beam's predicted gain.
        uncertainty: The rule's.
    """
    variance = uncertainty.interference_spread**2 * interference_share
    variance += uncertainty.leakage_spread**2 * leakage_share
    variance += 2 * _GAUSSIAN_SCALE**2 * min(gain_error, 1.0)
    return math.sqrt(variance)


@inlined
def add_piece(sums: Floats, user: int, sinr: float, scale: float) -> None:
    """Add a piece to row `user` of `sums` (M, 5). `sinr` is linear, and less the coding gap."""
    information = math.log1p(sinr)
    slope = sinr / (1 + sinr)
    sums[user, INFORMATION] += information
    sums[user, SQUARED_INFORMATION] += information**2
    sums[user, SLOPE] += slope
    sums[user, SPREAD] += slope * scale
    sums[user, SQUARED_SPREAD] += (slope * scale) ** 2


@inlined
def failure(sums: Floats, user: int, need: float, blocklength: float) -> tuple[float, float]:
    """The chance that a packet with these pieces falls short of `need` nats, and its scale s."""
    information = sums[user, INFORMATION]
    if information < _TINY:
        return 1.0, 1.0
    # Unequal pieces count as fewer equal ones.
    pieces = information**2 / sums[user, SQUARED_INFORMATION]
    needed_sinr = math.expm1(min(need / pieces, _MOST_SCORE))
    margin = math.log(math.expm1(information / pieces) / needed_sinr)
    variance = COMMON_ERROR * sums[user, SPREAD] ** 2
    variance += (1 - COMMON_ERROR) * sums[user, SQUARED_SPREAD]
    variance /= sums[user, SLOPE] ** 2
    scale = math.sqrt(variance + decoding_variance(pieces, needed_sinr, blocklength))
    return 1 / (1 + math.exp(min(margin / scale, _MOST_SCORE))), scale


@compiled
def decoding_variance(pieces: float, needed_sinr: float, blocklength: float) -> float:
    """What the finite blocklength adds to s²: the dispersion, as an error in log SINR."""
    return _GAUSSIAN_SCALE**2 * min((1 + 2 / needed_sinr) / (pieces * blocklength), 1.0)
