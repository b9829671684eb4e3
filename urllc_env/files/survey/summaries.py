"""Whether a row's values are a total or an average of the rows beside it, whatever its name."""

import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.files.survey.cells import MOST_LOSS_DB, read_cell


class _Statistic(NamedTuple):
    compute: Callable[[Floats], Floats]
    most_chance: float
    """How likely an ordinary device may be to fit as well, for a fit to count."""


def _mean_of_gains(levels: Floats) -> Floats:
    gains = np.nanmean(10 ** (-np.abs(levels) / 10), axis=0)
    return np.asarray(-np.sign(np.nanmean(levels, axis=0)) * 10 * np.log10(gains))


_STATISTICS = {
    "sum": _Statistic(lambda levels: np.nansum(levels, axis=0), 1e-2),
    "mean": _Statistic(lambda levels: np.nanmean(levels, axis=0), 1e-2),
    "mean gain": _Statistic(_mean_of_gains, 1e-3),
    "median": _Statistic(lambda levels: np.nanmedian(levels, axis=0), 1e-3),
    "largest value": _Statistic(lambda levels: np.nanmax(levels, axis=0), 3e-3),
    "smallest value": _Statistic(lambda levels: np.nanmin(levels, axis=0), 3e-3),
}
_LEAST_SPREAD_DB = 1.0
_STALE_SUM = 0.05
"""A total may be this far off, relatively, if cells were edited after it was taken."""


def summary_kind(cells: list[str], own: Floats, others: Floats, odds: float = 1.0) -> str | None:
    """The statistic of `others` (rows, columns) that `own` (columns,) equals as it is written.

    `odds` scales the chance that is put up with: above 1 if the row's name suggests a summary.
    """
    others = np.where(np.abs(others) > MOST_LOSS_DB, np.nan, others)
    shared = ~np.isnan(own) & ~np.isnan(others).all(axis=0)
    if len(others) < 2 or 2 * shared.sum() < len(own) or not shared.any():
        return None
    steps = np.array([_last_digit(cell) for cell in cells])[shared]
    own, others = own[shared], others[:, shared]
    if odds <= 1 and (others == own).all(axis=1).any():
        return None  # Two devices side by side, or both at the instrument's floor.
    spread = np.maximum(np.nanstd(others, axis=0), _LEAST_SPREAD_DB)
    # A normal density is at most 1 / (2.5 sd).
    chance = np.minimum(steps / (2.5 * spread), 1).prod()
    if len(others) == 2 and steps.min() >= 1:
        chance *= 100  # Round numbers that someone made up are often evenly spaced.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for kind, statistic in _STATISTICS.items():
            if odds <= 1 and kind.endswith("value") and len({*own}) == 1:
                continue  # A weak device at the floor in every column.
            fits = np.all(np.abs(statistic.compute(others) - own) <= 0.501 * steps)
            if fits and chance <= odds * statistic.most_chance:
                return kind
    is_no_level = np.all(np.abs(own) > MOST_LOSS_DB) and not _is_marker(own)
    if is_no_level and np.allclose(np.nansum(others, axis=0), own, rtol=_STALE_SUM):
        return "sum"
    return None


def _is_marker(values: Floats) -> bool:
    """Tools write one round value or 999 for no coverage."""
    return len({*values}) == 1 and abs(values[0]) % 100 in (0, 99)


def _last_digit(cell: str) -> float:
    """The step to which the number was rounded. Beyond four decimals, sums differ anyway."""
    if re.search(r"\de[+-]?\d", cell, re.IGNORECASE):
        return 1.0 if read_cell(cell).value.is_integer() else 1e-4
    decimals = re.search(r"[.,](\d*?)0*(?!\d)", cell)
    return 10.0 ** -min(len(decimals[1]) if decimals else 0, 4)
