"""What a survey holds, and the account of how it was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from urllc_env.arrays import Complexes, Floats
from urllc_env.names import counted

_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class Survey:
    """D devices and S stations, in the file's order. What the file does not give is None."""

    gains: Floats
    """(D, S) linear path gains, with 0 for no coverage."""
    account: tuple[str, ...]
    """What was taken as stations, what else was kept, and what was left out."""
    device_names: tuple[str, ...] | None = None
    station_names: tuple[str, ...] | None = None
    positions: Complexes | None = None
    """(D,) x + iy in metres. Here and below, NaN stands for an empty cell."""
    bits: Floats | None = None
    """(D,) packet sizes."""
    periods: Floats | None = None
    """(D,) seconds."""
    latencies: Floats | None = None
    """(D,) seconds."""

    @property
    def size(self) -> str:
        devices, stations = self.gains.shape
        return f"{counted(devices, 'device')} and {counted(stations, 'station')}"


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def account_of(parts: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """A line for each part that has names. Columns are all named, however many."""
    return tuple(f"{part}: {', '.join(names)}" for part, names in parts.items() if names)
