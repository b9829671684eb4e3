"""The chance that SINR falls below a threshold, under Gaussian channel error. Compiled.

With the true row h = ĥ + e and e ~ CN(0, σ²I), γ < t exactly when X = 1 + hAhᴴ is positive, where
A = Σ_{l≠k} wₗwₗᴴ − wₖwₖᴴ/t. In A's eigenbasis, with aᵢ = σ²λᵢ and bᵢ = λᵢ|ĥᵢ|²,

    ln E exp(sX) = s + Σ [s·bᵢ/(1 − s·aᵢ) − ln(1 − s·aᵢ)].

P(X > 0) is that transform over s, integrated along the vertical line through its saddle point.
There the integrand has one sign where it is large, so the far tail keeps its relative accuracy.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.physics.sinr import squared

_MOST_NODES = 96
_NODE_SPACING = 0.6
"""In widths of the saddle. No singularity is nearer than one width."""


class Form(NamedTuple):
    """One user's X, in the eigenbasis of the threshold that was set last. R is at most Nt."""

    matrix: Floats  # (R, R) A, real and diagonal
    own: Floats  # (R,) the user's beam
    estimate: Complexes  # (R,) ĥ
    spreads: Floats  # (R,) a
    means: Floats  # (R,) b
    state: Floats  # σ², and 1/t


@compiled
def form_of(estimate: Complexes, beams: Complexes, user: int, variance: float) -> Form:
    """From the user's row `estimate` (R,) and `beams` (R, M). The threshold starts infinite."""
    size = len(estimate)
    interference = np.zeros((size, size), np.complex128)
    for beam in range(beams.shape[1]):
        for row in range(size if beam != user else 0):
            for column in range(size):
                interference[row, column] += beams[row, beam] * beams[column, beam].conjugate()
    values, vectors = np.linalg.eigh(interference)
    form = Form(
        np.zeros((size, size)),
        np.empty(size),
        np.empty(size, np.complex128),
        np.empty(size),
        np.empty(size),
        np.zeros(2),
    )
    form.state[0] = variance
    for column in range(size):
        own, seen = 0j, 0j
        for row in range(size):
            own += vectors[row, column].conjugate() * beams[row, user]
            seen += estimate[row] * vectors[row, column]
        form.matrix[column, column] = max(values[column], 0.0)
        # Each eigenvector's phase is free, so the beam can be made real.
        form.own[column] = abs(own)
        form.estimate[column] = seen * own / abs(own) if abs(own) > 0 else seen
    return form


@compiled
def set_threshold(form: Form, threshold: float) -> None:
    """Jacobi's rotations need a sweep or two after a small change, where LAPACK starts anew."""
    matrix, own, estimate, spreads, means, state = form
    size, change = len(own), state[1] - 1 / threshold
    state[1] = 1 / threshold
    for row in range(size):
        for column in range(size):
            matrix[row, column] += change * own[row] * own[column]
    for _ in range(30):
        is_diagonal = True
        for first in range(size):
            for second in range(first):
                entry = matrix[first, second]
                if entry * entry > 1e-16 * abs(matrix[first, first] * matrix[second, second]):
                    _rotate(matrix, own, estimate, first, second)
                    is_diagonal = False
        if is_diagonal:
            break
    for row in range(size):
        spreads[row] = state[0] * matrix[row, row]
        means[row] = squared(estimate[row]) * matrix[row, row]


@compiled
def _rotate(matrix: Floats, own: Floats, estimate: Complexes, p: int, q: int) -> None:
    entry = matrix[p, q]
    half = (matrix[q, q] - matrix[p, p]) / 2
    tangent = entry / (half + math.copysign(math.sqrt(half * half + entry * entry), half))
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    sine = tangent * cosine
    for row in range(len(own)):
        if row != p and row != q:
            left, right = matrix[row, p], matrix[row, q]
            matrix[row, p] = matrix[p, row] = cosine * left - sine * right
            matrix[row, q] = matrix[q, row] = sine * left + cosine * right
    matrix[p, p] -= tangent * entry
    matrix[q, q] += tangent * entry
    matrix[p, q] = matrix[q, p] = 0.0
    own[p], own[q] = cosine * own[p] - sine * own[q], sine * own[p] + cosine * own[q]
    estimate[p], estimate[q] = (
        cosine * estimate[p] - sine * estimate[q],
        sine * estimate[p] + cosine * estimate[q],
    )


@compiled
def log_chance(form: Form, side: float, is_rough: bool) -> float:
    """ln P(side·X > 0), for a `side` of ±1. `is_rough` stops at the saddle point's estimate."""
    smaller = -1.0 if 1 + form.spreads.sum() + form.means.sum() > 0 else 1.0
    found = _log_tail(form.spreads, form.means, smaller, is_rough)
    return found if side == smaller else math.log1p(-min(math.exp(found), 1 - 1e-9))


@compiled
def _log_tail(spreads: Floats, means: Floats, side: float, is_rough: bool) -> float:
    if side < 0 and spreads.min() >= 0:  # X is at least 1
        return -np.inf
    saddle, width = _saddle(spreads, means, side)
    peak = saddle - math.log(abs(saddle))
    for index in range(len(spreads)):
        shrink = 1 - saddle * spreads[index]
        peak += saddle * means[index] / shrink - math.log(shrink)
    if is_rough or peak < -800:
        return peak + math.log(width / math.sqrt(2 * math.pi))
    total = 0.5
    for node in range(1, _MOST_NODES):
        rise = 1j * node * _NODE_SPACING * width
        exponent, divisor = rise, 1 + rise / saddle
        for index in range(len(spreads)):
            inverse = 1 / (1 - saddle * spreads[index])
            growth = 1 - rise * (spreads[index] * inverse)
            exponent += rise * growth.conjugate() * (means[index] * inverse**2 / squared(growth))
            divisor *= growth
        term = cmath.exp(exponent) * divisor.conjugate() / squared(divisor)
        # A term that falls slowly also oscillates, and a smooth end cancels the rest.
        late = max(0.0, 1.5 * node / _MOST_NODES - 0.5)
        total += term.real * (1 - late**3 * (10 - 15 * late + 6 * late**2))
        if not squared(term) > 1e-10:
            break
    return peak + math.log(max(total, 1e-3) * _NODE_SPACING * width / math.pi)


@compiled
def _saddle(spreads: Floats, means: Floats, side: float) -> tuple[float, float]:
    """Near enough where the integrand is least on that `side` of 0, and its width there."""
    low, high, variance = 0.0, np.inf, 0.0
    for index in range(len(spreads)):
        variance += spreads[index] * (spreads[index] + 2 * means[index])
        if side * spreads[index] > 0:
            high = min(high, 1 / abs(spreads[index]))
    size, curvature = min(1 / math.sqrt(variance), high / 2), 1.0
    for _ in range(200):
        slope, curvature = side - 1 / size, size**-2
        for index in range(len(spreads)):
            inverse = 1 / (1 - side * size * spreads[index])
            slope += side * inverse * (means[index] * inverse + spreads[index])
            curvature += spreads[index] * inverse**2 * (2 * means[index] * inverse + spreads[index])
        if slope * slope < 0.01 * curvature:
            break
        low, high = (size, high) if slope < 0 else (low, size)
        size -= slope / curvature
        if not low < size < high:
            size = (low + high) / 2
    return side * size, 1 / math.sqrt(curvature)
