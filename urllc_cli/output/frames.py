"""An NR frame's derivation in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from urllc_env.instances.settings import names_in
from urllc_env.names import counted
from urllc_env.physics.frame import SUBCARRIERS_PER_PRB, NRFrame
from urllc_env.simulation.traffic import Traffic

_MOST_FRAMES_SHOWN = 8


def derivation(frame: NRFrame, traffic: Mapping[str, Any]) -> list[str]:
    """A line for each derived value. `traffic` describes the values in force."""
    steps = derived_values(frame, traffic)
    width = max(len(value) for value, _ in steps.values())
    return [
        f"NR frame of {_band(frame)}:",
        *(f"  {name:<15} {value:<{width}}  {reason}" for name, (value, reason) in steps.items()),
    ]


def derived_values(frame: NRFrame, traffic: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """Each with its reason."""
    slots_per_period = frame.period / frame.slot_length
    return {
        "num_blocks": (
            f"{frame.num_blocks}",
            f"{frame.num_prbs} PRBs in blocks of {frame.block_prbs}, "
            f"each {frame.block_width / 1e6:g} MHz wide",
        ),
        "slot_length": (
            _milliseconds(frame.slot_length),
            f"{frame.slot_symbols} symbols of {_milliseconds(frame.symbol_length)}",
        ),
        "blocklength": (
            f"{frame.blocklength}",
            f"{SUBCARRIERS_PER_PRB * frame.block_prbs} subcarriers x {frame.slot_symbols} symbols, "
            f"less {100 * frame.overhead:g} % of overhead",
        ),
        "snr_db": (
            f"{frame.snr_db:.1f}",
            f"{frame.block_power_dbm:.1f} dBm a block over {frame.block_noise_dbm:.1f} dBm "
            "of noise",
        ),
        "deadline": (
            _in_force(frame, traffic, "deadline"),
            f"a latency of {_milliseconds(frame.latency)}, less "
            f"{_milliseconds(frame.processing_time)} of processing",
        ),
        "feedback_delay": (
            _in_force(frame, traffic, "feedback_delay"),
            "decoding, an acknowledgement, and preparing the retry",
        ),
        "pilot_period": (
            counted(frame.pilot_period, "slot"),
            f"nearest to {_milliseconds(frame.pilot_interval)}",
        ),
        "arrival_rate": (
            f"{frame.arrival_rate:.4g}",
            f"a packet every {_milliseconds(frame.period)}, which is {slots_per_period:.4g} slots",
        ),
    }


def frame_remarks(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """A line for each distinct frame among the results `rows`."""
    lines = dict.fromkeys(_summary(row["frame"], row["traffic"]) for row in rows if "frame" in row)
    if len(lines) > _MOST_FRAMES_SHOWN:
        return [f"{len(lines)} NR frames; each result has its own under the key frame"]
    return list(lines)


def _summary(described: Mapping[str, Any], traffic: Mapping[str, Any]) -> str:
    frame = NRFrame(**{name: described[name] for name in names_in(NRFrame)})
    return (
        f"NR frame of {_band(frame)}: {counted(frame.num_blocks, 'block')} of "
        f"{frame.blocklength} channel uses, snr_db {frame.snr_db:.1f}, slots of "
        f"{_milliseconds(frame.slot_length)}, a packet every {_milliseconds(frame.period)}; "
        f"latency {_milliseconds(frame.latency)}, "
        f"deadline {_in_force(frame, traffic, 'deadline')}, "
        f"feedback after {_in_force(frame, traffic, 'feedback_delay')}, "
        f"pilots every {counted(frame.pilot_period, 'slot')}"
    )


def _in_force(frame: NRFrame, traffic: Mapping[str, Any], name: str) -> str:
    derived = getattr(frame, name)
    slots = traffic.get(name, getattr(Traffic, name))
    words = f"{slots} slots" if isinstance(slots, list) else counted(slots, "slot")
    return words if slots == derived else f"{words} (given, in place of {derived})"


def _band(frame: NRFrame) -> str:
    return f"{frame.bandwidth / 1e6:g} MHz at {frame.subcarrier_spacing / 1e3:g} kHz"


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.4g} ms"
