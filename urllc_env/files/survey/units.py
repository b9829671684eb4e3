"""The units that a survey's headings and cells may carry."""

import unicodedata

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
BITS = {"bit": 1.0, "B": 8.0, "kbit": 1e3}
LEVELS = {"db", "dbm", "linear"}
OTHER_POWERS = {"dbw", "dbuv", "mw", "W"}
_OTHERS = {
    "%", "deg", "°c", "°f", "hz", "khz", "mhz", "ghz", "kg", "min", "h", "ns", "dbi", "m/s",
    "km/h", "bps", "kbps", "mbps", "kb", "slots", "px", "V", "kw",
}  # fmt: skip
_SPELLINGS = {
    "m": ("meter", "meters", "metre", "metres"),
    "ft": ("feet",),
    "s": ("sec", "secs", "second", "seconds"),
    "ms": ("msec", "millisecond", "milliseconds"),
    "us": ("μs", "usec", "microsecond", "microseconds"),
    "bit": ("bits",),
    "B": ("byte", "bytes", "octets"),
    "kbit": ("kbits",),
    "deg": ("°", "degrees"),
    "dbuv": ("dbμv",),
    "%": ("percent", "pct"),
    "slots": ("slot",),
    "linear": ("lin",),
    "mbps": ("mbit/s",),
}
_UNITS = {unit: unit for unit in (*METRES, *SECONDS, *BITS, *LEVELS, *OTHER_POWERS, *_OTHERS)} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings
}


def unit_named(text: str) -> str | None:
    """The unit in our spelling. A single letter counts only in its own case: `S` may be south."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[].").removeprefix("in ")
    return _UNITS.get(text if len(text) == 1 else text.lower())
