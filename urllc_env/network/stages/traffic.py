"""The traffic stage: who gets a packet in each slot."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.network.mac.draws import SLOTS_AT_ONCE, PacketDraws
from urllc_env.network.rows import with_rows
from urllc_env.network.stages.own import OwnStage, require_array
from urllc_env.network.stages.slot import Shape, Slot
from urllc_env.simulation.arrivals import Arrivals

ArrivalFunction = Callable[[np.random.Generator, int, int], ArrayLike]
"""Takes a generator, T and the number of devices, and returns (T, devices) booleans."""


class TrafficStage(Protocol):
    """Decides who gets a packet. Pass it as `arrivals`."""

    def arrive(self, slot: Slot) -> Any:
        """(N, U) booleans: who gets a packet at the start of `slot`. Only `slot.rows` are read."""


class Arrived(NamedTuple):
    packets: Bools  # (N, U)
    waits: Floats | None = None  # (N, U) how much of a slot before its start each packet came


class RandomTraffic:
    """The Bernoulli, periodic or bursty `arrivals` of one cell, drawn some slots at a time."""

    def __init__(self, arrivals: Arrivals, shape: Shape) -> None:
        self._arrivals = arrivals
        self._ahead = np.zeros((shape.episodes, SLOTS_AT_ONCE, shape.users), np.bool_)
        self._draws: dict[int, PacketDraws] = {}
        # `Arrivals.continuation_state` before the slots of `_ahead`, and after them.
        self._state_before = np.zeros((shape.episodes, shape.users))
        self._state_after = np.zeros((shape.episodes, shape.users))
        self._every_row = np.arange(shape.episodes)
        self._places = np.zeros(shape.episodes, np.int64)

    def arrive(self, slot: Slot) -> Arrived:
        for row in slot.starting:
            self._draws[row] = PacketDraws(slot.seeds[row], slot.shape.users)
            self._state_after[row] = self._draws[row].phases
        self._places = slot.numbers % SLOTS_AT_ONCE
        for row in slot.rows[self._places[slot.rows] == 0].tolist():
            self._draw_ahead(row)
        return Arrived(self._ahead[self._every_row, self._places])

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> "SlotBySlotTraffic":
        places = self._places[rows]
        state = self._arrivals.continuation_state(
            self._state_before[rows], places[:, None] + 1, self._ahead[rows, places]
        )
        return SlotBySlotTraffic(self._arrivals, state, rng)

    def _draw_ahead(self, row: int) -> None:
        state = self._state_before[row] = self._state_after[row]
        uniforms = np.concatenate([state[None], self._draws[row].next_slots()[0]])
        self._ahead[row] = self._arrivals.draw(uniforms)[1:]
        self._state_after[row] = self._arrivals.continuation_state(
            state, SLOTS_AT_ONCE, self._ahead[row, -1]
        )


class SlotBySlotTraffic:
    """`RandomTraffic` in copied episodes, which seldom live long enough to draw ahead."""

    def __init__(self, arrivals: Arrivals, state: Floats, rng: np.random.Generator) -> None:
        self._arrivals = arrivals
        self._state = state
        self._rng = rng

    def arrive(self, slot: Slot) -> Arrived:
        arrived = self._arrivals.next_slot(self._state, self._rng.random(self._state.shape))
        self._state = self._arrivals.continuation_state(self._state, 1, arrived)
        return Arrived(arrived)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> "SlotBySlotTraffic":
        return SlotBySlotTraffic(self._arrivals, self._state[rows], rng)


class FrameTraffic:
    """In an NR frame, each device sends every `periods` (U,) slots, at a phase of its own.

    Where the period is a whole number of slots, packets come at a slot's start. Otherwise they
    come at any time, and wait for the next slot. `others` serves the users whose period is NaN.
    """

    def __init__(self, periods: Floats, shape: Shape, others: Any = None) -> None:
        self._periods = periods
        self._others = others
        self._next_times = np.zeros((shape.episodes, shape.users))

    def arrive(self, slot: Slot) -> Arrived:
        for row in slot.starting:
            phases = PacketDraws(slot.seeds[row], slot.shape.users).phases * self._periods
            is_whole = self._periods % 1 == 0
            # Slot 0 takes what came since slot −1 began.
            self._next_times[row] = np.where(is_whole, np.floor(phases), phases - 1)
        waits = slot.numbers[:, None] - self._next_times
        arrived = waits >= 0
        # An episode that has not moved on has nothing due, so all rows can be treated alike.
        self._next_times += arrived * self._periods
        if self._others is not None:
            is_other = np.isnan(self._periods)
            arrived |= is_other & self._others.arrive(slot).packets
            waits[:, is_other] = 0
        return Arrived(arrived, waits)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        copied = with_rows(self, rows, "_next_times")
        if self._others is not None:
            copied._others = self._others.copy_rows(rows, rng)
        return copied


class GivenTraffic:
    """The user's own arrivals, by device: an array (T, devices), or a function that draws one.

    A function is asked for the warm-up and the episode together. An array holds the episode
    alone, and the warm-up goes round it.
    """

    def __init__(
        self, given: Bools | ArrivalFunction, shape: Shape, length: int, warm_up: int
    ) -> None:
        self._given = given
        self._slots = warm_up + length if callable(given) else len(given)
        self._offset = 0 if callable(given) else warm_up
        self._arrivals: list[Bools] = [np.empty((0, 0), np.bool_)] * shape.episodes

    def arrive(self, slot: Slot) -> Arrived:
        for row in slot.starting:
            self._arrivals[row] = self._by_user(slot, row)
        places = (slot.numbers - self._offset) % self._slots
        each = [arrivals[place] for arrivals, place in zip(self._arrivals, places, strict=True)]
        return Arrived(np.array(each))

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return with_rows(self, rows, "_arrivals")

    def _by_user(self, slot: Slot, row: int) -> Bools:
        """(T, U), in the order of this episode's places."""
        devices = slot.drops[row].devices
        count = slot.shape.users if devices is None else int(devices.max()) + 1
        arrivals = arrivals_of(self._given, slot.rng(row), self._slots, count)
        return arrivals if devices is None else arrivals[:, devices]


def arrivals_of(
    given: Bools | ArrivalFunction, rng: np.random.Generator, slots: int, devices: int
) -> Bools:
    """(slots, devices), checked."""
    if not callable(given):
        demand = "arrivals, by slot and device, must be an array"
        return require_array(demand, given, (slots, devices), "booleans")
    name = getattr(given, "__name__", type(given).__name__)
    demand = f"the arrivals function {name} must return an array"
    return require_array(demand, given(rng, slots, devices), (slots, devices), "booleans")


class OwnTraffic(OwnStage):
    keyword = "arrivals"

    def arrive(self, slot: Slot) -> Arrived:
        answer = self.stage.arrive(slot.for_stage(self.number))
        shape = (self.shape.episodes, self.shape.users)
        return Arrived(self.checked(answer, shape, "booleans", rows=slot.rows))
