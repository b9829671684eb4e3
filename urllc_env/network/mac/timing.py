"""When each user's packets come, and how long they may take, in slots."""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats, Ints, per_user
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.frame import NRFrame
from urllc_env.simulation.traffic import Traffic

_ROUNDING = 1e-6
"""In slots. Seconds seldom divide exactly, and what is this near to a whole number is one."""


class PacketTiming(NamedTuple):
    """(U,) each."""

    deadlines: Ints
    """For a packet that comes at a slot's start."""
    slack: Floats
    """The part of a slot by which the latency outlasts that deadline."""
    rates: Floats
    """Packets a slot."""
    periods: Floats
    """Between the packets of a periodic device in an NR frame, and NaN for other users."""

    def deadlines_after(self, waits: Floats) -> Ints:
        """(N, U) of packets that have waited `waits` (N, U) for their first slot to begin."""
        return self.deadlines - (waits > self.slack + _ROUNDING)


def packet_timing(
    traffic: Traffic, frame: NRFrame | None, drop: NetworkDrop, stations: int, users: int
) -> PacketTiming:
    """For `stations` of `users` each. A device's own period and latency in `drop` come first."""
    processes = traffic.processes(users)
    deadlines = np.tile(per_user("deadline", traffic.deadline, users), stations)
    rates = np.tile(processes.rates, stations)
    if frame is None:
        if drop.periods is not None or drop.latencies is not None:
            raise ValueError(
                "these devices have periods or latencies of their own, which need an NR frame, "
                "such as that of the scenario nr-factory"
            )
        return PacketTiming(deadlines, np.zeros(len(rates)), rates, np.full(len(rates), np.nan))

    latencies = _own_or(drop.latencies, np.full(len(rates), frame.latency))
    allowed = _snapped((latencies - frame.processing_time) / frame.slot_length)
    if drop.latencies is not None:
        own_deadlines = np.floor(allowed).astype(np.int64)
        deadlines = np.where(np.isnan(drop.latencies), deadlines, own_deadlines)
    periods = _snapped(_own_or(drop.periods, np.full(len(rates), frame.period)) / frame.slot_length)
    is_periodic = np.tile(processes.kinds, stations) == "periodic"
    timing = PacketTiming(
        deadlines, allowed % 1, 1 / periods, np.where(is_periodic, periods, np.nan)
    )

    slot = f"a slot of {1e6 * frame.slot_length:.4g} µs"
    if len(wrong := np.flatnonzero(periods < 1)):
        raise ValueError(f"the period of {_device(drop, wrong[0])} is shorter than {slot}")
    longest_waits = (is_periodic & (periods % 1 > 0)).astype(np.float64)
    if len(wrong := np.flatnonzero(timing.deadlines_after(longest_waits) < 1)):
        cause = ""
        if deadlines[wrong[0]] > 0:
            cause = " and the wait for it, as the period is no whole number of slots"
        raise ValueError(
            f"the latency of {_device(drop, wrong[0])} is too short for the processing, "
            f"{slot}{cause}"
        )
    return timing


def _own_or(own: Floats | None, usual: Floats) -> Floats:
    return usual if own is None else np.where(np.isnan(own), usual, own)


def _snapped(slots: Floats) -> Floats:
    return np.where(np.abs(slots - np.rint(slots)) < _ROUNDING, np.rint(slots), slots)


def _device(drop: NetworkDrop, user: int) -> str:
    name = drop.device_names[user] if drop.device_names else ""
    return repr(name) if name else "a device"
