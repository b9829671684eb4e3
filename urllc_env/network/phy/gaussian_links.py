"""Kernels for links that are drawn anew in each slot: Gauss-Markov fading, and estimation errors.

They work on the real and imaginary parts of (N, B, U, S, Nt), as `parts_of` gives them.
"""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled, inlined
from urllc_env.network.normals import Singles, Streams, fill_normals
from urllc_env.network.phy.reception import SingleComplexes


def parts_of(links: SingleComplexes) -> Singles:
    """(N, B, U·S·Nt·2) a view of the real and imaginary parts."""
    return links.view(np.float32).reshape(*links.shape[:2], -1)


@compiled
def fade(
    rows: Ints,
    slots: Ints,
    correlation: float,
    block_correlation: float,
    streams: Streams,
    fading: Singles,
) -> None:
    """Move `rows` on: Gauss-Markov in time, by innovations that are so from block to block."""
    normals = np.empty(fading.shape[2], np.float32)
    innovation = np.zeros(fading.shape[2], np.float32)
    for row in rows:
        memory = correlation if slots[row] > 0 else 0.0
        old = np.float32(memory)
        new = np.float32(np.sqrt((1 - memory**2) / 2))
        for block in range(fading.shape[1]):
            near = np.float32(block_correlation if block else 0.0)
            far = np.float32(np.sqrt(1 - near * near))
            parts = fading[row, block]
            fill_normals(streams, row, normals)
            for part in range(len(parts)):
                innovation[part] = near * innovation[part] + far * normals[part]
                parts[part] = old * parts[part] + new * innovation[part]


@compiled
def draw_true_channels(
    rows: Ints,
    fading: Singles,
    measured: Singles,
    amplitudes: Floats,
    fixed_variances: Floats,
    relative_variances: Floats,
    has_noise: bool,
    streams: Streams,
    true: Singles,
) -> None:
    """The present `fading` at the estimate's gain, plus a fresh error as large as the pilot's.

    `measured` is the fading that the pilot met. The three arrays (N, U, S) are a `PilotError`'s.
    """
    links = amplitudes[0].size
    width = true.shape[2] // links
    normals = np.zeros(true.shape[2], np.float32)
    for row in rows:
        amplitude = amplitudes[row].reshape(links)
        fixed = fixed_variances[row].reshape(links)
        relative = relative_variances[row].reshape(links)
        for block in range(true.shape[1]):
            if has_noise:
                fill_normals(streams, row, normals)
            now = fading[row, block]
            then = measured[row, block]
            out = true[row, block]
            for link in range(links):
                # Unsigned indices spare Numba its test for negative ones.
                first = np.uintp(link * width)
                gain = np.float32(0)
                for part in range(first, first + np.uintp(width)):
                    gain += then[part] * then[part]
                variance = fixed[link] + relative[link] * amplitude[link] ** 2 * gain * (2 / width)
                scale = np.float32(amplitude[link])
                deviation = np.sqrt(np.float32(variance / 2))
                for part in range(first, first + np.uintp(width)):
                    out[part] = scale * now[part] + deviation * normals[part]


@compiled
def own_estimates(
    measured: SingleComplexes,
    amplitudes: Floats,
    fixed_variances: Floats,
    relative_variances: Floats,
    csi_correlation: Floats,
) -> tuple[Complexes, Floats]:
    """Each user's estimate (N, B, U, Nt) at its own station, and its σ² (N, B, U).

    `csi_correlation` (N,) is between the channels at the last pilot and now.
    """
    count, blocks, users, stations, antennas = measured.shape
    station_of = np.arange(users) // (users // stations)
    channels = np.empty((count, blocks, users, antennas), np.complex128)
    variances = np.empty((count, blocks, users))
    for row in range(count):
        correlation = csi_correlation[row]
        for block in range(blocks):
            for user in range(users):
                link = (row, user, station_of[user])
                gain = 0.0
                for antenna in range(antennas):
                    fading = complex(measured[row, block, user, station_of[user], antenna])
                    fresh = amplitudes[link] * fading
                    channels[row, block, user, antenna] = correlation * fresh
                    gain = gain + fresh.real**2 + fresh.imag**2
                noise = fixed_variances[link] + relative_variances[link] * gain / antennas
                variances[row, block, user] = _aged(noise, amplitudes[link], correlation)
    return channels, variances


@compiled
def cross_estimates(
    measured: SingleComplexes,
    amplitudes: Floats,
    fixed_variances: Floats,
    relative_variances: Floats,
    csi_correlation: Floats,
    chosen: Bools,
) -> tuple[Complexes, Floats]:
    """As `own_estimates`, from all stations to the n `chosen` (N, B, U): (n, S, Nt) and (n, S)."""
    count, blocks, users, stations, antennas = measured.shape
    channels = np.empty((chosen.sum(), stations, antennas), np.complex128)
    variances = np.empty(channels.shape[:2])
    entry = 0
    for row in range(count):
        correlation = csi_correlation[row]
        for block in range(blocks):
            for user in range(users):
                if not chosen[row, block, user]:
                    continue
                for station in range(stations):
                    link = (row, user, station)
                    gain = 0.0
                    for antenna in range(antennas):
                        fading = complex(measured[row, block, user, station, antenna])
                        fresh = amplitudes[link] * fading
                        channels[entry, station, antenna] = correlation * fresh
                        gain = gain + fresh.real**2 + fresh.imag**2
                    noise = fixed_variances[link] + relative_variances[link] * gain / antennas
                    variances[entry, station] = _aged(noise, amplitudes[link], correlation)
                entry += 1
    return channels, variances


@inlined
def _aged(noise: float, amplitude: float, correlation: float) -> float:
    """σ²: the pilot's own `noise`, and the part of the estimate that has faded since."""
    return noise + amplitude**2 * (1 - correlation**2)


@compiled
def measure(
    rows: Ints,
    true: SingleComplexes,
    gains: Floats,
    shares: Floats,
    streams: Streams,
    estimates: Complexes,
) -> None:
    """Write the MMSE estimates of `rows` to `estimates` (N, B, U, S, Nt).

    `true` is like `estimates`, for those rows alone. An estimate holds `shares` of the path
    `gains`, both (N, U, S). Links of no gain are left as they are.
    """
    _, blocks, _, stations, antennas = estimates.shape
    for entry, row in enumerate(rows):
        links = np.flatnonzero(gains[row])
        normals = np.empty((len(links), blocks, antennas, 2), np.float32)
        fill_normals(streams, row, normals.reshape(-1))
        for index, link in enumerate(links):
            user, station = divmod(link, stations)
            share = shares[row, user, station]
            deviation = np.sqrt(gains[row, user, station] * share * (1 - share) / 2)
            for block in range(blocks):
                for antenna in range(antennas):
                    channel = true[entry, block, user, station, antenna]
                    estimates[row, block, user, station, antenna] = complex(
                        share * channel.real + deviation * normals[index, block, antenna, 0],
                        share * channel.imag + deviation * normals[index, block, antenna, 1],
                    )
