"""MMSE directions over each user's cluster, and what they are predicted to bring. Compiled.

By uplink-downlink duality, a beam points along the MMSE receiver of a virtual uplink,

    wₖ ∝ (I + Σⱼ qⱼ·(ĥⱼᴴĥⱼ + diag σⱼ²))⁻¹ ĥₖᴴ,

with rows and columns cut to the antennas that serve user k. In these kernels, `members` (n,) are
the entries of `links` that share one block. Unsigned indices spare Numba a test of their sign.
"""

import math
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled, step
from urllc_env.network.phy.clusters import JointLinks
from urllc_env.physics.sinr import squared

# With no error and a huge SNR, rounding would lose a loading below this share of the diagonal.
_LEAST_LOADING = 1e-12


class Coupling(NamedTuple):
    """What n beams of power 1 are predicted to do. Entry k of each belongs to member k."""

    signal: Floats
    """(n,) the gain of each user's own beam."""
    leakage: Floats
    """(n, n) the mean power that user j hears of beam k. The diagonal has its own beam's error."""
    loads: Floats
    """(S, n) the share of each beam's power that each station sends."""


@compiled
def mmse_directions(links: JointLinks, members: Ints, uplink: Floats) -> Complexes:
    """(n, C·Nt) of norm 1, for the virtual `uplink` powers (n,)."""
    size = links.channels.shape[1]
    width = links.clusters.shape[1] * (size // links.variances.shape[1])
    covariance = np.zeros((size, size), np.complex128)
    loading = np.ones(links.variances.shape[1])
    for entry, link in enumerate(members):
        add_to_covariance(links, link, uplink[entry], covariance, loading)
    directions = np.empty((len(members), width), np.complex128)
    cholesky = np.empty((width, width), np.complex128)
    factored = -1
    for entry, link in enumerate(members):
        if factored < 0 or not share_a_cluster(links, link, factored):
            factor_cluster(links, link, covariance, loading, cholesky)
            factored = link
        whiten(links, link, cholesky, directions[entry])
        _finish_direction(cholesky, directions[entry])
    return directions


@step
def add_to_covariance(
    links: JointLinks, link: int, power: float, covariance: Complexes, loading: Floats
) -> None:
    """Add one user to the lower triangle of `covariance` (S·Nt, S·Nt), and to `loading` (S,)."""
    channels, near = links.channels, links.near
    antennas = channels.shape[1] // len(loading)
    for station in range(len(loading)):
        loading[station] += power * links.variances[link, station]
    first = 0
    while first < near.shape[1]:
        # A run of stations with successive numbers is one stretch of columns.
        last = first
        while last + 1 < near.shape[1] and near[link, last + 1] == near[link, last] + 1:
            last += 1
        start = np.uintp(near[link, first] * antennas)
        end = (near[link, last] + 1) * antennas
        for place in range(first, near.shape[1]):
            for row in range(near[link, place] * antennas, (near[link, place] + 1) * antennas):
                entry = channels[link, row]
                weight = complex(power * entry.real, -power * entry.imag)
                for column in range(start, np.uintp(min(end, row + 1))):
                    covariance[row, column] += weight * channels[link, column]
        first = last + 1


@step
def share_a_cluster(links: JointLinks, link: int, other: int) -> bool:
    is_same = True
    for place in range(links.clusters.shape[1]):
        is_same &= links.clusters[link, place] == links.clusters[other, place]
    return is_same


@step
def factor_cluster(
    links: JointLinks, link: int, covariance: Complexes, loading: Floats, cholesky: Complexes
) -> None:
    """The Cholesky factor (C·Nt, C·Nt) of one user's part of the loaded `covariance`.

    Its diagonal holds the reciprocals.
    """
    clusters = links.clusters
    antennas = len(cholesky) // clusters.shape[1]
    for place in range(clusters.shape[1]):
        station = clusters[link, place]
        for antenna in range(antennas):
            row = place * antennas + antenna
            for other in range(place + 1):
                start = clusters[link, other] * antennas
                for offset in range(antennas):
                    entry = covariance[station * antennas + antenna, np.uintp(start + offset)]
                    cholesky[row, np.uintp(other * antennas + offset)] = entry
            pivot = cholesky[row, row].real
            least_pivot = max(loading[station], _LEAST_LOADING * pivot)
            for column in range(np.uintp(row)):
                entry = cholesky[row, column]
                for inner in range(column):
                    entry -= cholesky[row, inner] * cholesky[column, inner].conjugate()
                scale = cholesky[column, column].real
                entry = complex(entry.real * scale, entry.imag * scale)
                cholesky[row, column] = entry
                pivot -= squared(entry)
            cholesky[row, row] = 1 / math.sqrt(least_pivot + max(pivot, 0.0))


@step
def whiten(links: JointLinks, link: int, cholesky: Complexes, out: Complexes) -> float:
    """Write L⁻¹ĥᴴ to `out` (C·Nt,). Returns its squared norm, the uplink gain ĥR⁻¹ĥᴴ."""
    antennas = len(cholesky) // links.clusters.shape[1]
    gain = 0.0
    for place in range(links.clusters.shape[1]):
        start = links.clusters[link, place] * antennas
        for antenna in range(antennas):
            row = np.uintp(place * antennas + antenna)
            entry = links.channels[link, start + antenna].conjugate()
            for column in range(row):
                entry -= cholesky[row, column] * out[column]
            scale = cholesky[row, row].real
            out[row] = complex(entry.real * scale, entry.imag * scale)
            gain += squared(out[row])
    return gain


@step
def _finish_direction(cholesky: Complexes, direction: Complexes) -> None:
    """Multiply by L⁻ᴴ, and scale to a norm of 1."""
    power = 0.0
    for row in range(len(direction) - 1, -1, -1):
        scale = cholesky[row, row].real
        entry = complex(direction[row].real * scale, direction[row].imag * scale)
        direction[row] = entry
        power += squared(entry)
        for column in range(np.uintp(row)):
            direction[column] -= cholesky[row, column].conjugate() * entry
    if not power > 0:  # with no estimate, any direction is as good
        direction[0] = 1.0
        return
    scale = 1 / math.sqrt(power)
    for row in range(len(direction)):
        direction[row] = complex(direction[row].real * scale, direction[row].imag * scale)


@compiled
def station_loads(links: JointLinks, members: Ints, directions: Complexes) -> Floats:
    """`Coupling.loads`."""
    cluster_size = links.clusters.shape[1]
    antennas = directions.shape[1] // cluster_size
    loads = np.zeros((links.variances.shape[1], len(members)))
    for beam, link in enumerate(members):
        for place in range(cluster_size):
            for entry in range(place * antennas, (place + 1) * antennas):
                loads[links.clusters[link, place], beam] += squared(directions[beam, entry])
    return loads


@compiled
def coupling_of(
    links: JointLinks, members: Ints, directions: Complexes, coherence: float
) -> Coupling:
    """`coherence` is E[cos(φ₁ − φ₂)] for two stations' phase errors, so 1 if they have none."""
    count = len(members)
    channels, clusters = links.channels, links.clusters
    antennas = directions.shape[1] // clusters.shape[1]
    loads = station_loads(links, members, directions)
    signal = np.empty(count)
    leakage = np.empty((count, count))
    for user, link in enumerate(members):
        for beam in range(count):
            total = 0j
            apart = error = 0.0
            for place in range(clusters.shape[1]):
                station = np.uintp(clusters[members[beam], place])
                error += links.variances[link, station] * loads[station, beam]
                if not links.is_near[link, station]:
                    continue
                row_start = station * np.uintp(antennas)
                beam_start = np.uintp(place * antennas)
                amplitude = 0j
                for antenna in range(np.uintp(antennas)):
                    weight = directions[beam, beam_start + antenna]
                    amplitude += channels[link, row_start + antenna] * weight
                total += amplitude
                apart += squared(amplitude)
            heard = coherence * squared(total) + (1 - coherence) * apart
            if beam == user:
                signal[user] = heard
                leakage[user, beam] = error
            else:
                leakage[user, beam] = error + heard
    return Coupling(signal, leakage, loads)
