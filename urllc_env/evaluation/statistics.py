"""95 % intervals for ratios of totals over independent clusters. A mean is such a ratio."""

import warnings
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from urllc_env.arrays import Floats

Limits = tuple[float | None, float | None]
_TAIL = 0.025
# Student's interval stands alone on this many unusual clusters, up to this skewness of the mean.
_ENOUGH_UNUSUAL = 10
_MOST_SKEW = 0.25


class Estimate(NamedTuple):
    """A value with its 95 % limits, which one cluster does not give."""

    value: float
    low: float | None = None
    high: float | None = None

    @property
    def half_width(self) -> float | None:
        """The longer arm, so that value ± this holds the whole interval."""
        if self.low is None or self.high is None:
            return None
        return max(self.value - self.low, self.high - self.value)


def cluster_sums(labels: Sequence[Hashable], rows: ArrayLike) -> Floats:
    """(columns, clusters) from paired observations `rows` (N, columns) and their `labels`."""
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    clusters = np.array([places[label] for label in labels])
    return np.array([np.bincount(clusters, column) for column in np.transpose(rows)])


def warn_if_single(clusters: int, count: int, units: str) -> None:
    if clusters == 1:
        cause = f"; all {count} {units} come from one drop or sample" if count > 1 else ""
        warnings.warn(f"there is no interval from one cluster{cause}", stacklevel=3)


def estimate(totals: Floats, sizes: Floats, least: float, most: float) -> Estimate:
    """Σ `totals` / Σ `sizes`, both (clusters,), for a quantity that lies in [`least`, `most`].

    Student's interval trusts the spread that was seen. Where few clusters differ from the rest,
    or the mean is skewed, it is widened to allow for a cluster that was not seen. Packets that are
    lost over time have intervals of their own, in `loss_intervals`.
    """
    value = float(totals.sum() / sizes.sum())
    if np.count_nonzero(sizes) < 2:
        return Estimate(value)
    count = len(sizes)
    residuals = (totals - value * sizes) / sizes.sum()
    scatter = float(residuals @ residuals)
    reach = stdtrit(count - 1, 1 - _TAIL) * np.sqrt(scatter * count / (count - 1))
    low, high = value - reach, value + reach

    rates = totals[sizes > 0] / sizes[sizes > 0]
    weights = sizes[sizes > 0] / sizes.sum()
    unusual = len(rates) - int(np.unique(rates.round(12), return_counts=True)[1].max())
    is_plain = (
        min(unusual, 1 / (weights @ weights)) >= _ENOUGH_UNUSUAL
        and abs((residuals**3).sum()) <= _MOST_SKEW * scatter**1.5
        and least < low
        and high < most
    )
    if not is_plain:
        low = min(low, _limit(rates, weights, _unseen(rates, unusual, least), _TAIL))
        high = max(high, _limit(rates, weights, _unseen(rates, unusual, most), 1 - _TAIL))
    return Estimate(value, float(max(low, least)), float(min(high, most)))


def _unseen(rates: Floats, unusual: int, bound: float) -> float:
    """The rate of one more cluster, on the side of `bound`.

    Its distance from the median is a geometric mean: of the distance to `bound`, counted once,
    and of the largest distance seen, counted once for each unusual cluster.
    """
    median = float(np.median(rates))
    possible = abs(bound - median)
    seen = float(np.abs(rates - median).max())
    distance = possible ** (1 / (unusual + 1)) * seen ** (unusual / (unusual + 1))
    return median + float(np.sign(bound - median) * min(distance, possible))


def _limit(rates: Floats, weights: Floats, unseen: float, level: float) -> float:
    """A quantile of the Bayesian bootstrap of `rates` and `unseen`, from a beta of equal moments.

    On zeros and ones this is Clopper and Pearson's limit.
    """
    rates = np.append(rates, unseen)
    weights = np.append(weights, weights @ weights)
    weights /= weights.sum()
    lowest, span = rates.min(), np.ptp(rates)
    if span < 1e-12:
        return unseen
    scaled = (rates - lowest) / span
    mean = weights @ scaled
    variance = ((weights * (scaled - mean)) ** 2).sum() * len(rates) / (len(rates) + 1)
    strength = mean * (1 - mean) / variance - 1
    return float(lowest + span * betaincinv(mean * strength, (1 - mean) * strength, level))
