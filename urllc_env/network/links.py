"""The channel from every station to every user, slot by slot: the truth, and the estimates.

The models are the single cell's. Here they run forwards in time, so memory does not grow with it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.normals import Singles, Streams, fill_normals
from urllc_env.network.source import NetworkEpisode, NetworkSource
from urllc_env.physics.channels import Jakes, rayleigh
from urllc_env.physics.track import Track

SingleComplexes = NDArray[np.complex64]


class Links:
    """Of N episodes. No action sways them."""

    def __init__(self, source: NetworkSource, count: int, warm_up: int) -> None:
        stations, users, blocks, antennas = source.size
        self._source, self._warm_up = source, warm_up
        shape = (count, blocks, stations * users, stations, antennas)
        self.true: SingleComplexes = np.zeros(shape, np.complex64)
        """(N, B, U, S, Nt). Only the simulator may read it."""
        self._fading: SingleComplexes = np.zeros(shape, np.complex64)
        is_fresh = source.traffic.pilot_period == 1 and not source.ageing.delay
        self.measured = self._fading if is_fresh else np.zeros(shape, np.complex64)
        """The fading, of mean gain 1, as the last pilots met it."""
        self.terms = np.zeros((count, 3, stations * users, stations))
        """By link, the root of its estimate's mean gain and `Ageing.at_pilots`'s two terms."""
        self.kept = np.ones(count)
        self._streams = np.zeros(count, np.uint64)
        self._courses: list[Any] = [None] * count

    def start(self, episodes: Sequence[NetworkEpisode], rows: Ints) -> None:
        source, (stations, users, _, antennas) = self._source, self._source.size
        for row, (drop, _, seed) in zip(rows, episodes, strict=True):
            rng, gains, channels = np.random.default_rng([seed, 0]), drop.path_gains, drop.channels
            self._streams[row] = rng.integers(2**64, dtype=np.uint64)
            # Settings given per user belong to the last axis.
            terms = np.array(source.ageing.at_pilots(gains.T.reshape(stations, stations, users)))
            self.terms[row] = terms.reshape(3, stations, -1).swapaxes(1, 2)
            self.terms[row, 0] **= 0.5
            if channels is not None:
                self._courses[row] = channels / np.sqrt(np.where(gains > 0, gains, 1))[..., None]
            elif drop.track is not None:
                self._courses[row] = Track(rng, drop.track, source.ageing.turn or 0.0)
            elif source.ageing.turn is not None:
                ones = np.ones(self.true.shape[1:4])
                self._courses[row] = Jakes(
                    rng, rayleigh(rng, ones, antennas), ones, source.ageing.turn
                )

    def open_slot(self, rows: Ints, slots: Ints) -> None:
        """Bring `rows` to their `slots` (N,), which are 0 at the start and then rise by one."""
        source, ageing = self._source, self._source.ageing
        across = float(source.source.block_correlation)
        at_pilots = rows[slots[rows] % source.traffic.pilot_period == 0]
        if not source.has_past:
            for row in rows:
                course = self._courses[row]
                self._fading[row] = course[
                    (slots[row] - self._warm_up) % source.length % len(course)
                ]
        elif ageing.turn is None:
            memories = np.where(slots > 0, source.traffic.fading_correlation, 0.0)
            _fade(rows, memories, across, self._streams, _parts(self._fading))
            if self.measured is not self._fading:
                self.measured[at_pilots] = self._fading[at_pilots]
        else:
            for row in rows:
                self._fading[row] = _at(self._courses[row], slots[row] + ageing.delay, across)
            for row in at_pilots if self.measured is not self._fading else ():
                self.measured[row] = _at(self._courses[row], slots[row], across)
        self.kept = ageing.kept(slots)
        has_noise = source.source.has_error
        _reveal(
            rows,
            _parts(self._fading),
            _parts(self.measured),
            self.terms,
            has_noise,
            self._streams,
            _parts(self.true),
        )

    def own(self) -> tuple[Complexes, Floats]:
        """Each user's estimate (N, B, U, Nt) at its own station, and its σ² (N, B, U)."""
        return _own(self.measured, self.terms, self.kept, self._source.station_of)


@compiled
def estimate_of(
    measured: SingleComplexes, terms: Floats, kept: float, user: int, station: int, out: Complexes
) -> float:
    """Write a link's estimate to `out` (Nt,), from one block's `measured`. Returns its σ²."""
    amplitude, gain = terms[0, user, station], 0.0
    for antenna in range(len(out)):
        fresh = amplitude * complex(measured[user, station, antenna])
        out[antenna], gain = kept * fresh, gain + fresh.real**2 + fresh.imag**2
    noise = terms[1, user, station] + terms[2, user, station] * gain / len(out)
    return float(noise + amplitude**2 * (1 - kept**2))


@compiled
def _own(
    measured: SingleComplexes, terms: Floats, kept: Floats, station_of: Ints
) -> tuple[Complexes, Floats]:
    count, blocks, users, _, antennas = measured.shape
    channels = np.empty((count, blocks, users, antennas), np.complex128)
    variances = np.empty((count, blocks, users))
    out = np.empty(antennas, np.complex128)
    for row in range(count):
        own_terms = terms[row]
        for block in range(blocks):
            links = measured[row, block]
            for user in range(users):
                variances[row, block, user] = estimate_of(
                    links, own_terms, kept[row], user, station_of[user], out
                )
                for antenna in range(antennas):
                    channels[row, block, user, antenna] = out[antenna]
    return channels, variances


def _parts(links: SingleComplexes) -> Singles:
    """(N, B, U·S·Nt·2) a view of the real and imaginary parts."""
    return links.view(np.float32).reshape(*links.shape[:2], -1)


def _at(course: Jakes | Track, slot: float, across: float) -> NDArray[Any]:
    """(B, U, S, Nt). Jakes's blocks are independent, and get the correlation `across` here."""
    blocks: NDArray[Any] = course.at([slot])[0]
    for block in range(1, len(blocks) if isinstance(course, Jakes) else 0):
        blocks[block] *= np.sqrt(1 - across**2)
        blocks[block] += across * blocks[block - 1]
    return blocks


@compiled
def _fade(rows: Ints, memories: Floats, across: float, streams: Streams, fading: Singles) -> None:
    """Gauss-Markov in time, by innovations that are Gauss-Markov from block to block."""
    normals = np.empty(fading.shape[2], np.float32)
    innovation = np.zeros(fading.shape[2], np.float32)
    for row in rows:
        old, new = np.float32(memories[row]), np.float32(np.sqrt((1 - memories[row] ** 2) / 2))
        for block in range(fading.shape[1]):
            near = np.float32(across if block else 0.0)
            far, parts = np.float32(np.sqrt(1 - near * near)), fading[row, block]
            fill_normals(streams, row, normals)
            for part in range(len(parts)):
                innovation[part] = near * innovation[part] + far * normals[part]
                parts[part] = old * parts[part] + new * innovation[part]


@compiled
def _reveal(
    rows: Ints, fading: Singles, measured: Singles, terms: Floats, has_noise: bool,
    streams: Streams, true: Singles,
) -> None:  # fmt: skip
    """The truth is the present fading at the estimate's gain, plus the error of the last pilot."""
    links = terms.shape[2] * terms.shape[3]
    width, normals = true.shape[2] // links, np.zeros(true.shape[2], np.float32)
    for row in rows:
        amplitudes, fixed, relative = terms[row].reshape(3, links)
        for block in range(true.shape[1]):
            if has_noise:
                fill_normals(streams, row, normals)
            now, then, out = fading[row, block], measured[row, block], true[row, block]
            for link in range(links):
                first, gain = np.uintp(link * width), np.float32(0)
                for part in range(first, first + np.uintp(width)):
                    gain += then[part] * then[part]
                variance = fixed[link] + relative[link] * amplitudes[link] ** 2 * gain * (2 / width)
                amplitude, spread = np.float32(amplitudes[link]), np.sqrt(np.float32(variance / 2))
                for part in range(first, first + np.uintp(width)):
                    out[part] = amplitude * now[part] + spread * normals[part]
