"""Why a column of numbers may be no station's, going by the other columns."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.files.survey.cells import LEAST_USUAL_LOSS_DB, MOST_LOSS_DB, are_whole, is_level
from urllc_env.files.survey.headings import Heading

_FEWEST_ROWS = 4
"""Fewer values say nothing about their spread, their order or their rounding."""
_FLAT_DB = 1.0
"""Shadowing alone spreads a station's gains by 4 dB or more, however far away it is."""
_WIDE_DB = 45.0
"""The middle half of one station's gains spans less: this is a factor of 100 in distance."""
_APART_DB = 15.0
"""No station is this much nearer to its nearest device than all other stations are to theirs."""
_EDGE = 3
_MOST_COMPARED = 16
_SORTED_BY_CHANCE = 7
"""One column in 5,040 of this length is in rising order by chance."""
_LINK_VARIANT = re.compile(r"[\d.,]+ ?[MG]Hz|(?<![a-z])(?:[DU]L|uplink|downlink)(?![a-z])", re.I)


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    heading: Heading
    values: Floats
    """(rows,) with NaN where there is no number."""

    @cached_property
    def numbers(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @cached_property
    def losses(self) -> Floats:
        """The sizes of the values that could be levels in dB."""
        return np.abs(self.values[is_level(self.values)])

    @cached_property
    def middle_span(self) -> float:
        low, high = np.percentile(self.losses, [25, 75])
        return float(high - low)

    @property
    def is_like_gains(self) -> bool:
        """All its values have one sign, and the size of a usual loss or of a mark for none."""
        sizes = np.abs(self.numbers)
        is_signed = len({*np.sign(self.numbers)}) == 1
        has_one_marker = len({*sizes[sizes > MOST_LOSS_DB]}) <= 1
        return is_signed and has_one_marker and bool(sizes.min() >= LEAST_USUAL_LOSS_DB)

    def fits(self, sign: int) -> bool:
        """Whether at least half of its values are levels of that sign."""
        numbers = self.numbers
        beyond = numbers[np.abs(numbers) > MOST_LOSS_DB]
        markers = len(beyond) if len({*beyond}) == 1 or self.heading.is_station_like else 0
        levels = np.count_nonzero(is_level(numbers) & (sign * numbers > 0))
        return bool(2 * levels >= len(numbers) - markers)


def find_doubts(columns: list[Column], sign: int) -> dict[int, str]:
    """The cause for each column that is in doubt, by its index. All of `columns` fit `sign`."""
    stems = Counter(column.heading.stem for column in columns)
    # Names of one series, such as `Kran 1` and `Kran 2`, vouch for each other if there is no other.
    is_one_series = len(stems) == 1 and None not in stems
    doubts = {}
    for column in columns:
        others = [other for other in columns if other is not column and other.losses.size]
        # A column that is derived from many others stands before or after them.
        if column not in (*columns[:_EDGE], *columns[-_EDGE:]):
            others = others[:: 1 + len(others) // _MOST_COMPARED]
        if cause := _despite_its_name(column, others):
            doubts[column.index] = cause
        elif column.heading.is_station_like or is_one_series:
            continue
        elif not column.losses.size:
            doubts[column.index] = "holds no value that could be a gain"
        elif others and (
            cause := _by_heading(column, others, sign) or _by_values(column, others, sign)
        ):
            doubts[column.index] = cause
    return doubts


def _despite_its_name(column: Column, others: list[Column]) -> str | None:
    """What puts even a column that is named like a station in doubt."""
    if not others or not column.losses.size:
        return None
    usual = np.median([np.median(other.losses) for other in others])
    if np.median(column.losses) < LEAST_USUAL_LOSS_DB < usual - _APART_DB:
        return "mostly holds less than the loss over one metre"
    text = column.heading.text
    name = _LINK_VARIANT.sub("", text)
    for other in others if name != text and re.search(r"\w", name) else ():
        if other.index < column.index and _LINK_VARIANT.sub("", other.heading.text) == name:
            return f"may be {other.heading.text!r} in another band or direction"
    return None


def _by_heading(column: Column, others: list[Column], sign: int) -> str | None:
    heading, headings = column.heading, [other.heading for other in others]
    if not heading.text:
        return "has no heading, unlike the others" if any(h.text for h in headings) else None
    if not heading.says_level and 2 * sum(h.says_level for h in headings) > len(headings):
        return "is not headed as a gain or a loss, unlike the others"
    for other in headings:
        if other.is_station_like and other.own_words and {*other.own_words} < {*heading.own_words}:
            return f"may hold something else about {other.text!r}"
    # Distances, counts and ids are positive, so they can only hide among losses.
    known = [other for other in others if other.heading.is_station_like]
    if sign < 0 or len(known) < 2 or heading.says_level:
        return None
    stems = Counter(other.heading.stem for other in known)
    if len(stems) == 1 and None not in stems:
        return "is not named like the other stations"
    losses = np.concatenate([other.losses for other in known])
    is_apart = column.losses.min() < losses.min() - _APART_DB
    is_wide = column.middle_span > 2 * max(other.middle_span for other in known)
    if is_apart or is_wide or _is_rising(column, _FEWEST_ROWS):
        return "is neither named nor valued like the other stations"
    return None


def _by_values(column: Column, others: list[Column], sign: int) -> str | None:
    losses = column.losses
    rest = np.concatenate([other.losses for other in others])
    if len({*column.numbers[np.abs(column.numbers) > MOST_LOSS_DB]}) > 1 and sign > 0:
        return f"has values up to {column.numbers.max():g}"
    if losses.min() < LEAST_USUAL_LOSS_DB <= np.percentile(rest, 10):
        return f"has values down to {losses.min():g}, which is less than the loss over one metre"
    if len(losses) >= 3 and np.ptp(losses) == 0 and np.ptp(rest) > 0:
        return "has the same value for every device, as a noise level has"
    if sign > 0 and len(losses) >= 3 and {*np.diff(column.numbers)} == {1}:
        return "counts up"
    if sign > 0 and _may_number_the_devices(column, others, rest):
        return "may number the devices"
    if derived := _derived(column, others):
        return f"holds the {derived} of the other columns"
    if len(losses) < _FEWEST_ROWS:
        return None
    if losses.std() < _FLAT_DB and 4 * losses.std() < np.median([o.losses.std() for o in others]):
        return "hardly varies, as a noise level does"
    if column.middle_span > max(_WIDE_DB, 2 * max(other.middle_span for other in others)):
        return "varies far more than the others"
    if sign > 0 and _is_rising(column, _SORTED_BY_CHANCE):
        return "rises from row to row, as a list of numbers does"
    if sign > 0 and are_whole(losses) and np.mean(rest != np.round(rest)) > 0.7:
        return "holds whole numbers, unlike the others"
    return None


def _may_number_the_devices(column: Column, others: list[Column], rest: Floats) -> bool:
    """Asset numbers in the first column can be of the size of losses."""
    numbers = column.values
    if column.index or len(numbers) < 3 or not are_whole(numbers) or len({*numbers}) < len(numbers):
        return False
    is_odd_one = all(other.heading.is_station_like for other in others)
    return is_odd_one or bool(numbers.min() > rest.max())


def _is_rising(column: Column, fewest: int) -> bool:
    numbers = column.numbers
    return len(numbers) >= fewest and are_whole(numbers) and bool(np.all(np.diff(numbers) > 0))


def _derived(column: Column, others: list[Column]) -> str | None:
    """A planning tool adds the best server's level, and a spreadsheet the row's mean."""
    if len(others) < 2:
        return None
    table = np.abs(np.stack([other.values for other in others], axis=1))
    table[table > MOST_LOSS_DB] = np.nan
    rows = is_level(column.values) & ~np.isnan(table).all(axis=1)
    own, table = np.abs(column.values[rows]), table[rows]
    if len(own) < 3:
        return None
    rounding = 0.501 if are_whole(own) else 0.051
    statistics = {
        "strongest": (np.nanmin(table, axis=1), 0.051),
        "weakest": (np.nanmax(table, axis=1), 0.051),
        "mean": (np.nanmean(table, axis=1), rounding),
        "sum": (np.nansum(table, axis=1), rounding),
        "summed power": (-10 * np.log10(np.nansum(10 ** (-table / 10), axis=1)), rounding),
    }
    for name, (values, tolerance) in statistics.items():
        if np.all(np.abs(values - own) <= tolerance):
            return name
    return None
