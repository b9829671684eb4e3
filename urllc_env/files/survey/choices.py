"""What the user states about a survey, to settle what the file leaves in doubt."""

import csv
import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

SURVEY_KEYWORDS = ("stations", "skip_devices", "reference_power_dbm")

Names: TypeAlias = str | int | Iterable[str | int] | None
"""Names in a list, or in one text with commas between them."""


@dataclass(frozen=True)
class Choices:
    stations: tuple[str, ...] | None = None
    skip_devices: tuple[str, ...] | None = None
    """Empty if the user has stated that every row is a device."""
    reference_power_dbm: float | None = None

    @classmethod
    def parse(cls, stations: Names, skip_devices: Names, reference_power_dbm: object) -> Self:
        chosen = _names("stations", stations)
        if chosen == ():
            raise ValueError("stations must name at least one station")
        skipped = _names("skip_devices", skip_devices)
        if skipped == ("none",):
            skipped = ()
        if reference_power_dbm is None:
            return cls(chosen, skipped)
        is_number = not isinstance(reference_power_dbm, bool)
        if is_number and isinstance(reference_power_dbm, Real):
            power = float(reference_power_dbm)
            if math.isfinite(power):
                return cls(chosen, skipped, power)
        raise ValueError(f"reference_power_dbm must be one number, not {reference_power_dbm!r}")

    @property
    def trusts_rows(self) -> bool:
        return self.skip_devices == ()


def refuse_survey_keywords(reading: Mapping[str, Any], why: str) -> dict[str, Any]:
    """`reading` without a survey's keywords, for a source that is not read as one."""
    for name in SURVEY_KEYWORDS:
        if reading.get(name) is not None:
            raise ValueError(f"{name} only applies to a network's site survey, and {why}")
    return {name: value for name, value in reading.items() if name not in SURVEY_KEYWORDS}


def _names(keyword: str, given: Names) -> tuple[str, ...] | None:
    if given is None:
        return None
    items: list[object]
    if isinstance(given, str):
        items = [*next(csv.reader([" ".join(given.splitlines())], skipinitialspace=True), [])]
    else:
        items = list(given) if isinstance(given, Iterable) else [given]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | Integral):
            raise ValueError(f"{keyword} must be names, as in north,south, not {given!r}")
    names = (unicodedata.normalize("NFC", str(item)).strip() for item in items)
    return tuple(dict.fromkeys(name for name in names if name))
