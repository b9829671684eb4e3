"""The fading stage: the true channel from every station to every user, slot by slot.

The laws are the single cell's. Here they run forwards in time, so memory does not grow with it.
"""

from functools import partial
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Ints
from urllc_env.network.phy.channels import ArrayChannels
from urllc_env.network.phy.courses import HallCourse, JakesCourse, frequencies_for
from urllc_env.network.phy.gaussian_links import fade, parts_of
from urllc_env.network.phy.reception import SingleComplexes
from urllc_env.network.phy.sampled import Course, Devices, SampledChannels, Segment
from urllc_env.network.rows import with_rows
from urllc_env.network.stages.own import OwnStage
from urllc_env.network.stages.slot import Shape, Slot, channel_stream
from urllc_env.physics.channels import Jakes, rayleigh
from urllc_env.physics.track import Track
from urllc_env.simulation.ageing import Ageing


class FadingStage(Protocol):
    """Gives the true channels. Pass it as `fading`."""

    def fade(self, slot: Slot) -> Any:
        """(N, B, U, S, Nt) complex fading of mean gain 1. Only `slot.rows` are read.

        The true channels are this times the roots of `slot.path_gains`, for y = Hx.
        """


class GaussMarkovFading:
    """Rayleigh fading with a `correlation` from slot to slot, and one from block to block."""

    def __init__(self, shape: Shape, correlation: float, block_correlation: float) -> None:
        self._correlations = (float(correlation), float(block_correlation))
        self._fading = np.zeros(shape, np.complex64)

    def fade(self, slot: Slot) -> ArrayChannels:
        fade(slot.rows, slot.numbers, *self._correlations, slot.streams, parts_of(self._fading))
        return ArrayChannels(self._fading, slot.path_gains)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(self, rows, "_fading")


class MovingFading:
    """Of devices at a speed: Jakes's fading, or a hall's along each device's track.

    An episode's whole course is fixed at its start, so its copies share it.
    """

    def __init__(self, shape: Shape, ageing: Ageing, block_correlation: float) -> None:
        self._ageing = ageing
        self._block_correlation = block_correlation
        self._fading = np.zeros(shape, np.complex64)
        self._fading_processes: list[Any] = [None] * shape.episodes

    def fade(self, slot: Slot) -> ArrayChannels:
        for row in slot.starting:
            self._fading_processes[row] = self._draw_course(slot, row)
        lead = self._ageing.pilot_lead
        for row in slot.rows:
            self._fading[row] = self._at(row, slot.numbers[row] + lead)
        earlier = partial(self._at_pilots, slot.numbers) if lead else None
        return ArrayChannels(self._fading, slot.path_gains, earlier)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(self, rows, "_fading", "_fading_processes")

    def _draw_course(self, slot: Slot, row: int) -> Jakes | Track:
        rng = channel_stream(slot.seeds[row])[1]
        doppler = self._ageing.normalised_doppler or 0.0
        track = slot.drops[row].track
        if track is not None:
            return Track(rng, track, doppler)
        ones = np.ones(slot.shape[1:4])
        return Jakes(rng, rayleigh(rng, ones, slot.shape.antennas), ones, doppler)

    def _at_pilots(self, slots: Ints, rows: Ints) -> SingleComplexes:
        return np.array([self._at(row, slots[row]) for row in rows], np.complex64)

    def _at(self, row: int, time: float) -> NDArray[Any]:
        """(B, U, S, Nt). Jakes's blocks are independent, and get their correlation here."""
        course = self._fading_processes[row]
        blocks: NDArray[Any] = course.at([time])[0]
        if isinstance(course, Jakes):
            for block in range(1, len(blocks)):
                blocks[block] *= np.sqrt(1 - self._block_correlation**2)
                blocks[block] += self._block_correlation * blocks[block - 1]
        return blocks


class FrameFading:
    """`MovingFading` in an NR frame, whose short slots let it be sampled and interpolated.

    `slots` is the length of an episode with its warm-up, over which J₀ must hold.
    """

    def __init__(self, shape: Shape, ageing: Ageing, block_correlation: float, slots: int) -> None:
        self._doppler = ageing.normalised_doppler or 0.0
        self._pilot_lead = ageing.pilot_lead
        self._block_correlation = float(block_correlation)
        self._frequencies = frequencies_for(self._doppler * (slots + ageing.pilot_lead))
        self._segments: list[Any] = [None] * shape.episodes

    def fade(self, slot: Slot) -> SampledChannels:
        for row in slot.starting:
            devices = Devices.of(slot.path_gains[row])
            course = self._draw_course(slot, row, devices)
            self._segments[row] = Segment.first(course, devices, self._doppler)
        numbers = slot.numbers.tolist()
        for row, segment in enumerate(self._segments):
            if numbers[row] > segment.first_slot + segment.slots:
                self._segments[row] = segment.following()
        return SampledChannels(list(self._segments), numbers, slot.shape.users, self._pilot_lead)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(self, rows, "_segments")

    def _draw_course(self, slot: Slot, row: int, devices: Devices) -> Course:
        rng = channel_stream(slot.seeds[row])[1]
        track = slot.drops[row].track
        if track is not None:
            return HallCourse(Track(rng, track, self._doppler), devices.users)
        stream = rng.integers(2**64, size=1, dtype=np.uint64)
        _, blocks, _, stations, antennas = slot.shape
        shape = (blocks, stations, antennas, len(devices.users))
        return JakesCourse(stream, shape, self._doppler, self._frequencies, self._block_correlation)


class ReplayedFading:
    """The `channels` of each episode's drop, slot by slot. The warm-up goes round the episode's."""

    def __init__(self, shape: Shape, length: int, warm_up: int) -> None:
        self._length = length
        self._warm_up = warm_up
        self._fading = np.zeros(shape, np.complex64)
        self._traces: list[Any] = [None] * shape.episodes

    def fade(self, slot: Slot) -> ArrayChannels:
        for row in slot.starting:
            gains, channels = slot.path_gains[row], slot.drops[row].channels
            assert channels is not None
            self._traces[row] = channels / np.sqrt(np.where(gains > 0, gains, 1))[..., None]
        for row in slot.rows:
            trace = self._traces[row]
            counted_slot = (slot.numbers[row] - self._warm_up) % self._length
            self._fading[row] = trace[counted_slot % len(trace)]
        return ArrayChannels(self._fading, slot.path_gains)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(self, rows, "_fading", "_traces")


class OwnFading(OwnStage):
    keyword = "fading"

    def __init__(self, stage: FadingStage, shape: Shape) -> None:
        super().__init__(stage, shape)
        self._fading = np.zeros(shape, np.complex64)

    def fade(self, slot: Slot) -> ArrayChannels:
        answer = self.stage.fade(slot.for_stage(self.number))
        fading = self.checked(answer, self.shape, "numbers", rows=slot.rows)
        self._fading[slot.rows] = fading[slot.rows]
        return ArrayChannels(self._fading, slot.path_gains)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(super().copy_rows(rows, rng), rows, "_fading")
