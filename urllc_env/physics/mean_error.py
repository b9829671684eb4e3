"""The mean decoding error over a Gaussian channel error, without sampling. Compiled.

A packet is lost with chance Q(z(γ)). Equally, it is lost when γ is below the SINR whose score is a
standard normal Z. So the mean is ∫ φ(z)·P(γ < t(z)) dz, summed here outwards from its peak.
"""

import math

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.physics import outage
from urllc_env.physics.packets import log_sinr_at, score, tail
from urllc_env.physics.sinr import beam_power, received, row_gain

# Where the channel error moves z by less than this, z is as good as normal.
_NARROW = 1e-3
_NEGLIGIBLE = 2e-5
_FARTHEST = 36.0


@compiled
def mean_errors(
    channels: Complexes, variances: Floats, packets: Floats, beamformers: Complexes, wanted: Bools
) -> Floats:
    """(N, K) for the users of `wanted`, and 1 for the rest.

    Args:
        channels: (N, K, Nt) estimates.
        variances: (N, K) σ² of each entry's error.
        packets: (N, K, 5) as in `packet_table`.
        beamformers: (N, Nt, K).
    """
    errors = np.ones(wanted.shape)
    for row in range(len(wanted)):
        if wanted[row].any():
            estimate = channels[row], variances[row]
            _fill(*estimate, packets[row], beamformers[row], wanted[row], errors[row])
    return errors


@compiled
def _fill(
    channels: Complexes,
    variances: Floats,
    packets: Floats,
    beams: Complexes,
    wanted: Bools,
    errors: Floats,
) -> None:
    powers = np.array([beam_power(beams, beam) for beam in range(len(wanted))])
    if not np.isfinite(powers.sum()):
        return
    sending = np.flatnonzero(powers > 0)
    basis, reduced = _span(beams, sending)
    for position in range(len(sending)):
        user = int(sending[position])
        if not wanted[user]:
            continue
        signal = received(channels, beams, user, user) + variances[user] * powers[user]
        disturbance = 1.0
        for beam in sending:
            if beam != user:
                disturbance += (
                    received(channels, beams, user, int(beam)) + variances[user] * powers[beam]
                )
        if not signal > 0:
            continue
        if variances[user] == 0:
            errors[user] = tail(score(math.log(signal / disturbance), packets[user])[0])
            continue
        estimate = np.zeros(len(basis), np.complex128)
        for index in range(len(basis)):
            for antenna in range(len(beams)):
                estimate[index] += channels[user, antenna] * basis[index, antenna]
        form = outage.form_of(estimate, reduced, position, variances[user])
        errors[user] = _mean_error(form, packets[user], signal, disturbance)


@compiled
def _span(beams: Complexes, sending: Ints) -> tuple[Complexes, Complexes]:
    """Orthonormal rows (R, Nt) that span the M beams, and the beams (R, M) in that basis."""
    num_antennas = len(beams)
    basis = np.zeros((min(num_antennas, len(sending)), num_antennas), np.complex128)
    reduced, rank = np.zeros((len(basis), len(sending)), np.complex128), 0
    rest = np.empty(num_antennas, np.complex128)
    for position, beam in enumerate(sending):
        for antenna in range(num_antennas):
            rest[antenna] = beams[antenna, beam]
        for index in range(rank):
            for antenna in range(num_antennas):
                reduced[index, position] += basis[index, antenna].conjugate() * rest[antenna]
            for antenna in range(num_antennas):
                rest[antenna] -= reduced[index, position] * basis[index, antenna]
        left = row_gain(rest)
        if rank < len(basis) and left > 1e-16 * beam_power(beams, beam):
            reduced[rank, position] = math.sqrt(left)
            for antenna in range(num_antennas):
                basis[rank, antenna] = rest[antenna] / math.sqrt(left)
            rank += 1
    return basis[:rank], reduced[:rank]


@compiled
def _mean_error(form: outage.Form, packet: Floats, signal: float, disturbance: float) -> float:
    """`signal` and `disturbance` are the means of γ's numerator and denominator."""
    level = math.log(signal / disturbance)
    centre, slope = score(level, packet)
    outage.set_threshold(form, signal / disturbance)
    linear, square = 0.0, 0.0
    for index in range(len(form.means)):
        linear += 2 * form.spreads[index] * form.means[index]
        square += form.spreads[index] ** 2
    width = slope * math.sqrt(linear + square) / disturbance
    if width < _NARROW:
        return tail(centre / math.sqrt(1 + width**2))
    # The part that is linear in the error rounds off the corner of the rest's distribution.
    corner = max(slope * math.sqrt(linear) / disturbance, width / 6)
    step = 0.8 * corner / math.sqrt(1 + corner**2)
    # Above one half, the chance of success is summed instead, mirrored.
    side = 1.0 if centre >= 0 else -1.0
    peak = _peak(form, packet, side, min(abs(centre) / (1 + width**2), _FARTHEST), step, level)
    total = _sum_from(form, packet, side, peak, step, level)
    return min(total, 1.0) if side > 0 else max(1 - total, 0.0)


@compiled
def _log_chance_at(
    form: outage.Form, packet: Floats, side: float, z: float, level: float, is_rough: bool
) -> tuple[float, float]:
    """Also returns the threshold's logarithm, which is the next call's `level`."""
    level = log_sinr_at(side * z, packet, level)
    outage.set_threshold(form, math.exp(level))
    return outage.log_chance(form, side, is_rough), level


@compiled
def _peak(
    form: outage.Form, packet: Floats, side: float, z: float, step: float, level: float
) -> float:
    """A z within a few steps of the integrand's peak, by climbing."""
    best = _log_chance_at(form, packet, side, z, level, True)[0] - z * z / 2
    stride, failures = -2 * step, 0
    while failures < 2:
        trial = min(max(z + stride, 0.0), _FARTHEST)
        value, level = _log_chance_at(form, packet, side, trial, level, True)
        if value - trial * trial / 2 > best:
            z, best, stride, failures = trial, value - trial * trial / 2, 2 * stride, 0
        elif abs(stride) > 3 * step:
            stride /= -2 if failures else 2
            failures = 1 - failures
        else:
            stride, failures = -stride, failures + 1
    return z


@compiled
def _sum_from(
    form: outage.Form, packet: Floats, side: float, peak: float, step: float, level: float
) -> float:
    total = 0.0
    for direction in (1, -1):
        z, chance, before = peak + min(direction, 0) * step, -1.0, 0.0
        while True:
            if direction < 0 or chance < -_NEGLIGIBLE:  # upwards, a certain outage stays certain
                chance, level = _log_chance_at(form, packet, side, z, level, False)
            term = math.exp(chance - z * z / 2)
            total += term
            if not term > _NEGLIGIBLE * total * step and not term > before:
                break
            z, before = z + direction * step, term
    return total * step / math.sqrt(2 * math.pi)
