"""Intervals for a loss over time, from the lost and the due packets of independent clusters.

Losses are rare and come in bursts, and a few bad drops may hold most of them. So the limits are
quantiles of a gamma distribution with the total's mean and variance, in the manner of Fay and
Feuer's interval for weighted counts. The upper limit allows for two things that were not drawn:

- one more bad cluster, whose size follows the worst that was seen;
- bursts of a given size, as many as could all have been missed by chance.

The second is all that is left where nothing was lost. Both fade as the losses seen add up.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtri, stdtrit

from urllc_env.arrays import Floats, Ints
from urllc_env.evaluation.statistics import Estimate

UNSEEN_BURST = 8.0
"""The packets that an unseen burst is taken to lose: a few users' for a few slots."""
# These three size the unseen bad cluster; see `_growth`. They were chosen for the coverage on
# lognormal drops, which docs/evaluation.md gives.
_GROWTH_PER_SPREAD = 2.0
_MOST_GROWTH = 3.0
_FEW_CLUSTERS = 5


class LossLimits(NamedTuple):
    """Shares of the packets, with the shape of the input less its last axis.

    The limits are NaN where under two clusters have packets, and `value` too where none has.
    """

    value: Floats
    low: Floats
    high: Floats


def unseen_burst(packets_per_cluster: ArrayLike) -> Floats:
    """The default of `unseen`. In a small cluster it is the square root of the packets."""
    return np.minimum(np.sqrt(np.asarray(packets_per_cluster, np.float64)), UNSEEN_BURST)


def loss_limits(
    losses: ArrayLike, packets: ArrayLike, *, level: float = 0.95, unseen: ArrayLike | None = None
) -> LossLimits:
    """Σ `losses` / Σ `packets` over the last axis, with its interval.

    Args:
        losses: (..., clusters) the packets lost in each independent cluster. They may be weighted,
            and so need not be whole. Leading axes, such as one of devices, are treated apart.
        packets: The packets due, in a shape that broadcasts with `losses`.
        level: The two-sided confidence. Each limit is wrong with a chance of (1 − `level`) / 2.
        unseen: (...) the size of a burst that was not drawn, in the unit of `losses`.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level}")
    lost, due = np.broadcast_arrays(_as_totals("losses", losses), _as_totals("packets", packets))
    clusters = np.count_nonzero(due, axis=-1)
    total = np.where(clusters > 0, due.sum(axis=-1), np.nan)
    value = lost.sum(axis=-1) / total
    if unseen is None:
        burst = unseen_burst(total / np.maximum(clusters, 1))
    else:
        burst = _as_totals("unseen", unseen)

    # Where most packets are lost, it is the deliveries that are rare.
    is_mirrored = value > 0.5
    rare = np.where(is_mirrored[..., None], due - lost, lost)
    fewest, most = _total_limits(rare, due, burst, (1 - level) / 2)
    low = np.where(is_mirrored, 1 - most / total, fewest / total)
    high = np.where(is_mirrored, 1 - fewest / total, most / total)
    return LossLimits(
        value,
        np.where(clusters > 1, np.clip(low, 0, value), np.nan),
        np.where(clusters > 1, np.maximum(np.minimum(high, 1), value), np.nan),
    )


def loss_estimate(
    losses: ArrayLike, packets: ArrayLike, *, level: float = 0.95, unseen: float | None = None
) -> Estimate:
    """`loss_limits` for one loss, from arrays (clusters,). One cluster gives no limits."""
    value, low, high = map(float, loss_limits(losses, packets, level=level, unseen=unseen))
    return Estimate(value) if np.isnan(low) else Estimate(value, low, high)


def difference_estimate(
    excess: Floats, packets: Floats, *, level: float = 0.95, unseen: float | None = None
) -> Estimate:
    """One method's loss minus another's on the same clusters.

    `excess` (clusters,) holds its lost packets minus the other's; the rest is as in `loss_limits`.
    The clusters in which it lost more, and those in which it lost fewer, each get the interval of
    a loss. Their arms then add as correlated standard errors do.
    """
    sides = np.array([np.maximum(excess, 0), np.maximum(-excess, 0)])
    limits = loss_limits(sides, packets, level=level, unseen=unseen)
    value = float(excess.sum() / packets.sum())
    if np.isnan(limits.low).any():
        return Estimate(value)
    more_down, fewer_down = limits.value - limits.low
    more_up, fewer_up = limits.high - limits.value
    more, fewer = sides - limits.value[:, None] * packets
    spread = np.sqrt((more @ more) * (fewer @ fewer))
    correlation = more @ fewer / spread if spread > 0 else 0.0

    def joined(one: float, other: float) -> float:
        return float(np.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0)))

    low = value - joined(more_down, fewer_up)
    high = value + joined(more_up, fewer_down)
    return Estimate(value, max(low, -1.0), min(high, 1.0))


def _as_totals(name: str, values: ArrayLike) -> Floats:
    totals = np.asarray(values, np.float64)
    if not np.all((totals >= 0) & (totals < np.inf)):
        raise ValueError(f"{name} must be finite and at least 0")
    return totals


def _total_limits(events: Floats, due: Floats, burst: Floats, tail: float) -> tuple[Floats, Floats]:
    """The limits (...) of the expected sum of `events` (..., clusters) among `due` packets."""
    # Rows with under two clusters are worked out like the rest, and the caller discards them.
    clusters = np.maximum(np.count_nonzero(due, axis=-1), 2)
    packets = np.where(due.any(axis=-1), due.sum(axis=-1), 1.0)
    total = np.maximum(events.sum(axis=-1), 0)
    residuals = events - (total / packets)[..., None] * due
    variance = (residuals**2).sum(axis=-1) * clusters / (clusters - 1)
    # Clusters that happen to be alike do not prove that the next one is.
    variance = variance + np.minimum(burst, total / clusters) ** 2
    # Few clusters give an uncertain variance. With this factor, normal ones get Student's interval.
    variance = variance * (stdtrit(clusters - 1, tail) / ndtri(tail)) ** 2
    fewest = _gamma_quantile(total, variance, tail)

    bad_cluster = _growth(events, clusters) * np.maximum(residuals.max(axis=-1), 0)
    most = _gamma_quantile(total + bad_cluster, variance + bad_cluster**2, 1 - tail)
    # Clopper and Pearson's limit for the clusters with a burst, if none is seen: 3.7 at 95 %.
    missed_bursts = clusters * -np.expm1(np.log(tail) / clusters)
    return fewest, np.maximum(most, total + missed_bursts * burst)


def _growth(events: Floats, clusters: Ints) -> Floats:
    """By what factor (...) the next bad cluster may outdo the worst of `events` (..., clusters).

    It is near 1 where the clusters with events are all of one size, and rises with their squared
    coefficient of variation. It rises too where `clusters` (...) are too few to show their tail.
    """
    events = np.maximum(events, 0)
    total = events.sum(axis=-1, keepdims=True)
    shares = events / np.where(total > 0, total, 1.0)
    spread = np.maximum(np.count_nonzero(events, axis=-1) * (shares**2).sum(axis=-1) - 1, 0)
    growth: Floats = np.minimum(1 + _GROWTH_PER_SPREAD * spread, _MOST_GROWTH)
    return growth * (1 + _FEW_CLUSTERS / clusters)


def _gamma_quantile(mean: Floats, variance: Floats, probability: float) -> Floats:
    """Of the gamma distribution with these moments. Where either is 0, it is the `mean`."""
    is_spread = (mean > 0) & (variance > 0)
    scale = np.where(is_spread, variance, 1.0) / np.where(is_spread, mean, 1.0)
    return np.where(is_spread, scale * gammaincinv(mean / scale, probability), mean)
