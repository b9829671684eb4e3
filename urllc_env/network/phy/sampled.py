"""Slowly fading channels, sampled every few slots and interpolated only where a slot needs them.

At walking speed a channel turns by a hundredth of a radian in a mini-slot. So its course is
computed at knots, a straight line joins them, and a slot reads only the links that carry a beam.
Empty places are left out. Devices are the last axis, so that the loops over them use vector units.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import j0

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.normals import Singles
from urllc_env.network.phy.channels import Channels
from urllc_env.network.phy.reception import Reception, SingleComplexes
from urllc_env.physics.sinr import beam_power, squared

KNOT_SPACING = 0.3
"""The most radians of Doppler phase between knots. The line then errs by under −43 dB."""
_MOST_SLOTS_BETWEEN_KNOTS = 1024
REAL, IMAGINARY = 0, 1


class Course(Protocol):
    def at(self, slot: float) -> Singles:
        """(B, S, 2, Nt, D) the real and imaginary parts of the fading of D devices, of gain 1."""


class Devices(NamedTuple):
    """The D places of a drop that hold a device."""

    users: Ints  # (D,) rising
    bounds: Ints  # (S + 1,) station s has the devices from bounds[s] up to bounds[s + 1]
    path_gains: Floats  # (S, D)

    @classmethod
    def of(cls, path_gains: Floats) -> "Devices":
        """From (U, S). A device that no station reaches has no channel either."""
        places, stations = path_gains.shape
        users = np.flatnonzero(path_gains.any(axis=1))
        bounds = np.searchsorted(users, np.arange(stations + 1) * (places // stations))
        return cls(users, bounds, np.ascontiguousarray(path_gains[users].T))


class Segment(NamedTuple):
    """One episode's fading between two knots. It never changes, so copies may share it."""

    course: Course
    devices: Devices
    first_slot: int
    slots: int
    knot_correlation: float
    start: Singles
    end: Singles

    @classmethod
    def first(cls, course: Course, devices: Devices, normalised_doppler: float) -> "Segment":
        slots = _MOST_SLOTS_BETWEEN_KNOTS
        if normalised_doppler * slots > KNOT_SPACING:
            slots = max(int(KNOT_SPACING / normalised_doppler), 1)
        correlation = float(j0(normalised_doppler * slots))
        return cls(course, devices, 0, slots, correlation, course.at(0), course.at(slots))

    def following(self) -> "Segment":
        first_slot = self.first_slot + self.slots
        end = self.course.at(first_slot + self.slots)
        return self._replace(first_slot=first_slot, start=self.end, end=end)

    def weights(self, slot: int) -> tuple[float, float]:
        """Of `start` and `end`. They are scaled so that the mean gain stays 1 between the knots."""
        late = (slot - self.first_slot) / self.slots
        early = 1 - late
        amplitude = math.sqrt(1 - 2 * early * late * (1 - self.knot_correlation))
        return early / amplitude, late / amplitude

    def held_at(self, slot: float) -> "Segment":
        """One that starts at the course's value at any time `slot`, for use in its slot 0."""
        fading = self.course.at(slot)
        return self._replace(first_slot=0, start=fading, end=fading)


class SampledChannels(Channels):
    """Each episode's `segments` entry at its entry of `slots`. `num_users` is U.

    `pilot_lead` is the slots by which a pilot precedes its own slot.
    """

    def __init__(
        self, segments: Sequence[Segment], slots: Sequence[int], num_users: int, pilot_lead: float
    ) -> None:
        self._segments = segments
        self._slots = slots
        self._pilot_lead = pilot_lead
        blocks, stations, _, antennas, _ = segments[0].start.shape
        self._shape = (len(segments), blocks, num_users, stations, antennas)

    def array(self) -> SingleComplexes:
        array = np.zeros(self._shape, np.complex64)
        for row, (segment, slot) in enumerate(zip(self._segments, self._slots, strict=True)):
            users, _, gains = segment.devices
            _fill_all(segment.start, segment.end, segment.weights(slot), users, gains, array[row])
        return array

    def own(self) -> SingleComplexes:
        count, blocks, users, _, antennas = self._shape
        own = np.zeros((count, blocks, users, antennas), np.complex64)
        for row, (segment, slot) in enumerate(zip(self._segments, self._slots, strict=True)):
            _fill_own(segment.start, segment.end, segment.weights(slot), *segment.devices, own[row])
        return own

    def to_users(self, chosen: Bools) -> SingleComplexes:
        parts = []
        for segment, slot, mask in zip(self._segments, self._slots, chosen, strict=True):
            users, _, gains = segment.devices
            links = np.zeros((np.count_nonzero(mask), *self._shape[3:]), np.complex64)
            _fill_chosen(
                segment.start, segment.end, segment.weights(slot), users, gains, mask, links
            )
            parts.append(links)
        return np.concatenate(parts)

    def at_pilots(self, rows: Ints) -> "SampledChannels":
        segments = [self._segments[row] for row in rows]
        slots = [self._slots[row] for row in rows]
        if self._pilot_lead:
            times = [slot - self._pilot_lead for slot in slots]
            segments = list(map(Segment.held_at, segments, times))
            slots = [0] * len(rows)
        return SampledChannels(segments, slots, self._shape[2], 0.0)

    def receive(self, beams: Complexes) -> Reception:
        heard = Reception(*(np.zeros(self._shape[:3]) for _ in Reception._fields))
        for row, (segment, slot) in enumerate(zip(self._segments, self._slots, strict=True)):
            weights = segment.weights(slot)
            _receive(segment.start, segment.end, weights, *segment.devices, beams, row, *heard)
        return heard


@compiled
def _link(
    start: Singles,
    end: Singles,
    weights: tuple[float, float],
    index: tuple[int, int, int, int],
) -> complex:
    """The fading of one `index` (block, station, antenna, device) between two knots."""
    block, station, antenna, device = index
    real = (block, station, REAL, antenna, device)
    imaginary = (block, station, IMAGINARY, antenna, device)
    return complex(
        weights[0] * start[real] + weights[1] * end[real],
        weights[0] * start[imaginary] + weights[1] * end[imaginary],
    )


@compiled
def _fill_all(
    start: Singles,
    end: Singles,
    weights: tuple[float, float],
    users: Ints,
    gains: Floats,
    out: SingleComplexes,
) -> None:
    """`out` is (B, U, S, Nt)."""
    blocks, _, stations, antennas = out.shape
    for block in range(blocks):
        for station in range(stations):
            for device, user in enumerate(users):
                amplitude = math.sqrt(gains[station, device])
                for antenna in range(antennas):
                    fading = _link(start, end, weights, (block, station, antenna, device))
                    out[block, user, station, antenna] = amplitude * fading


@compiled
def _fill_chosen(
    start: Singles,
    end: Singles,
    weights: tuple[float, float],
    users: Ints,
    gains: Floats,
    chosen: Bools,
    out: SingleComplexes,
) -> None:
    """`chosen` is (B, U), and `out` (n, S, Nt)."""
    _, stations, antennas = out.shape
    blocks, places = np.nonzero(chosen)
    for entry in range(len(blocks)):
        block = int(blocks[entry])
        device = int(np.searchsorted(users, places[entry]))
        if device == len(users) or users[device] != places[entry]:  # an empty place
            continue
        for station in range(stations):
            amplitude = math.sqrt(gains[station, device])
            for antenna in range(antennas):
                fading = _link(start, end, weights, (block, station, antenna, device))
                out[entry, station, antenna] = amplitude * fading


@compiled
def _fill_own(
    start: Singles,
    end: Singles,
    weights: tuple[float, float],
    users: Ints,
    bounds: Ints,
    gains: Floats,
    out: SingleComplexes,
) -> None:
    """`out` is (B, U, Nt)."""
    blocks, _, antennas = out.shape
    for block in range(blocks):
        for station in range(len(gains)):
            for device in range(bounds[station], bounds[station + 1]):
                amplitude = math.sqrt(gains[station, device])
                for antenna in range(antennas):
                    fading = _link(start, end, weights, (block, station, antenna, device))
                    out[block, users[device], antenna] = amplitude * fading


@compiled
def _receive(
    start: Singles,
    end: Singles,
    weights: tuple[float, float],
    users: Ints,
    bounds: Ints,
    gains: Floats,
    beams: Complexes,
    row: int,
    sinr: Floats,
    interference: Floats,
    powers: Floats,
) -> None:
    """As `reception.receive`, for the episode `row`, into the last three arrays."""
    _, blocks, _, places = beams.shape
    places_per_station = places // len(gains)
    amplitudes = np.empty((2, len(users)), np.float32)
    foreign = np.empty(len(users))
    leakage = np.empty(len(users))
    for block in range(blocks):
        sent = beams[row, block]
        foreign[:] = 0
        leakage[:] = 0
        for antenna in range(len(sent)):
            for owner in range(places):
                powers[row, block, owner] += squared(sent[antenna, owner])
        for owner in range(places):
            power = powers[row, block, owner]
            if power == 0:
                continue
            station = owner // places_per_station
            _project(start[block, station], end[block, station], weights, sent, owner, amplitudes)
            first = bounds[station]
            last = bounds[station + 1]
            _add_powers(amplitudes, power, gains[station], 0, first, foreign)
            _add_powers(amplitudes, power, gains[station], last, len(users), foreign)
            for device in range(first, last):
                gain = amplitudes[REAL, device] ** 2 + amplitudes[IMAGINARY, device] ** 2
                heard = power * gains[station, device] * gain
                if users[device] == owner:
                    sinr[row, block, owner] = heard
                else:
                    leakage[device] += heard
        for device, user in enumerate(users):
            interference[row, block, user] = foreign[device]
            sinr[row, block, user] /= 1 + leakage[device] + foreign[device]


@compiled
def _project(
    start: Singles,
    end: Singles,
    weights: tuple[float, float],
    beams: Complexes,
    owner: int,
    out: Singles,
) -> None:
    """Write to `out` (2, D) each device's fading (2, Nt, D) along the direction of one beam."""
    norm = math.sqrt(beam_power(beams, owner))
    early = np.float32(weights[0])
    late = np.float32(weights[1])
    out[:] = 0
    for antenna in range(len(beams)):
        beam_real = np.float32(beams[antenna, owner].real / norm)
        beam_imaginary = np.float32(beams[antenna, owner].imag / norm)
        for device in range(out.shape[1]):
            real = early * start[REAL, antenna, device] + late * end[REAL, antenna, device]
            imaginary = (
                early * start[IMAGINARY, antenna, device] + late * end[IMAGINARY, antenna, device]
            )
            out[REAL, device] += real * beam_real - imaginary * beam_imaginary
            out[IMAGINARY, device] += real * beam_imaginary + imaginary * beam_real


@compiled
def _add_powers(
    amplitudes: Singles, power: float, gains: Floats, first: int, last: int, totals: Floats
) -> None:
    # Unsigned indices spare Numba its test for negative ones, which would bar the vector units.
    for device in range(np.uintp(first), np.uintp(last)):
        gain = amplitudes[REAL, device] ** 2 + amplitudes[IMAGINARY, device] ** 2
        totals[device] += power * gains[device] * gain
