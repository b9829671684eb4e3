"""Paired evaluation of schedulers for one slot: of one block, or of a band."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from urllc_env.evaluation.failures import warn_if_all_calls_failed
from urllc_env.evaluation.judge import CallLog, Judge, strict_names
from urllc_env.evaluation.statistics import (
    Estimate,
    Limits,
    cluster_sums,
    estimate,
    warn_if_single,
)
from urllc_env.instances.clusters import with_clusters
from urllc_env.physics.problem import BandProblem, Problem

_OPTIMUM, _BOUND, _BEST_FOUND = "optimum", "bound", "best found"


@dataclass(frozen=True)
class Result:
    """One method's score. Intervals are 95 %, over clusters, and None for a single cluster.

    Each runs from its `low95` to its `high95`. Its `ci95` is the longer arm.
    """

    method: str
    instances: int
    mean_served: float
    ci95: float | None
    share_of_optimum: float | None
    """Total served over the total optimum. None unless each optimum is proven, or if all are 0."""
    share_ci95: float | None
    ms_per_instance: float
    differences: dict[str, tuple[float, float | None]]
    """For each other method: this one's mean lead on the same instances, and its longer arm."""
    unproven: int
    """Instances on which this method gave an upper bound that it did not reach."""
    failures: int
    overclaims: int
    first_error: str | None
    _: KW_ONLY
    calls: int = 0
    """The calls that were scored. If `failures` equals it, the method never gave an answer."""
    clusters: int | None = None
    """Independent groups of instances."""
    low95: float | None = None
    high95: float | None = None
    share_low95: float | None = None
    share_high95: float | None = None
    difference_limits: dict[str, Limits] = field(default_factory=dict)
    share_of_bound: float | None = None
    """On bands that are not all proven: over the total upper bound. `share_ci95` is then its."""
    share_of_best_found: float | None = None
    """Under estimation error: over the reference's total. `share_ci95` is then its."""
    trusts_estimate: bool = False
    """The method took the estimate as true."""
    mean_claimed: float | None = None
    """Under estimation error: the users whom the method's beams were meant for."""
    delivered_error: float | None = None
    """The mean error probability of those users."""


def evaluate(
    schedulers: Mapping[str, Callable[[Any], Any]],
    problems: Iterable[Problem] | Iterable[BandProblem],
    *,
    reference: Callable[[Any], Any] | None = None,
    strict: Collection[str] = (),
    clusters: Iterable[Hashable] | None = None,
) -> list[Result]:
    """Run every scheduler on every problem, and count only whom the verifier passes.

    Args:
        reference: An exact method such as `baselines.make("optimal")`, for shares of the optimum.
            It is given up at the first instance that it does not prove. On bands its upper bound
            then stands in. Under estimation error, give `robust`, for shares of the best found.
        strict: Names whose errors are raised. Others' errors serve nobody and are counted.
        clusters: A label for each problem, the same for those that are not independent. Problems
            from `held_out_problems` bring their own, and equal channels share one.
    """
    names = list(schedulers)
    strict = strict_names(strict, names)
    judges = [Judge(schedulers[name], tolerant=name not in strict) for name in names]
    listed = [index for index, judge in enumerate(judges) if judge.scheduler is reference]
    exact = None if reference is None else judges[listed[0]] if listed else Judge(reference, False)
    labels: list[Hashable] = []
    rows: list[list[int]] = []
    unproven, most = [0] * len(names), 0
    kinds: set[str | None] = set()
    for problem, cluster in _labelled(problems, clusters):
        if not rows:
            _warm_up(judges, problem)
        counts = [judge(problem).count for judge in judges]
        for index, judge in enumerate(judges):
            unproven[index] += isinstance(judge.upper_bound, int) and (
                judge.upper_bound != counts[index]
            )
        optimum = 0
        if exact is not None:
            found = counts[listed[0]] if listed else exact(problem).count
            kind, optimum = _yardstick(problem, exact, found)
            kinds.add(kind)
            exact = exact if kind else None
        labels.append(cluster)
        rows.append([*counts, optimum, 1])
        # K itself is far out of reach where users outnumber antennas.
        room = problem.num_antennas * problem.num_blocks
        most = max(most, min(problem.num_users, max(room, *counts, optimum) + 1))
    if not rows:
        raise ValueError("there are no problems to evaluate on")

    *served, optima, sizes = cluster_sums(labels, rows)
    instances = int(sizes.sum())
    warn_if_single(len(sizes), instances, "instances")
    kind = next((kind for kind in (_BEST_FOUND, _BOUND) if kind in kinds), _OPTIMUM)
    results = []
    for index, (name, judge) in enumerate(zip(names, judges, strict=True)):
        mean, share = estimate(served[index], sizes, 0, most), None
        if exact is not None and np.any(optima):
            ceiling = max(1.0, float(np.max(served[index] / np.maximum(optima, 1))))
            share = estimate(served[index], optima, 0, ceiling)
            if index in listed and kind != _BOUND:
                share = Estimate(1.0, 1.0, 1.0)
        shares = {kind: share.value} if share else {}
        calls = judge.calls
        leads = {
            other: estimate(served[index] - served[at], sizes, -most, most)
            for at, other in enumerate(names)
            if at != index
        }
        result = Result(
            method=name,
            instances=instances,
            mean_served=mean.value,
            ci95=mean.half_width,
            share_of_optimum=shares.get(_OPTIMUM),
            share_ci95=share.half_width if share else None,
            ms_per_instance=1e3 * calls.seconds / instances,
            differences={other: (lead.value, lead.half_width) for other, lead in leads.items()},
            unproven=unproven[index],
            calls=calls.calls,
            failures=calls.failures,
            overclaims=calls.overclaims,
            first_error=calls.first_error,
            clusters=len(sizes),
            low95=mean.low,
            high95=mean.high,
            share_low95=share.low if share else None,
            share_high95=share.high if share else None,
            difference_limits={other: (lead.low, lead.high) for other, lead in leads.items()},
            share_of_bound=shares.get(_BOUND),
            share_of_best_found=shares.get(_BEST_FOUND),
            trusts_estimate=calls.trusts_estimate,
            mean_claimed=calls.claimed / instances if calls.claimed else None,
            delivered_error=calls.expected_losses / calls.claimed if calls.claimed else None,
        )
        results.append(result)
    warn_if_all_calls_failed(results)
    return results


def _yardstick(
    problem: Problem | BandProblem, reference: Judge, found: int
) -> tuple[str | None, int]:
    """What the reference's last answer is good for, if anything, and the count to divide by."""
    if reference.calls.trusts_estimate:
        warnings.warn("the reference takes the estimate as true, so no shares", stacklevel=3)
        return None, 0
    if problem.error_variance is not None:
        return _BEST_FOUND, found
    if reference.upper_bound is None:
        warnings.warn("the reference gave no upper_bound, so no shares", stacklevel=3)
        return None, 0
    if reference.upper_bound == found:
        return _OPTIMUM, found
    return _BOUND if isinstance(problem, BandProblem) else None, reference.upper_bound


def _labelled(
    problems: Iterable[Any], clusters: Iterable[Hashable] | None
) -> Iterable[tuple[Any, Hashable]]:
    if clusters is None:
        return with_clusters(problems)
    problems, clusters = list(problems), list(clusters)
    if len(clusters) != len(problems):
        raise ValueError(f"clusters has {len(clusters)} labels for {len(problems)} problems")
    return zip(problems, clusters, strict=True)


def _warm_up(judges: list[Judge], problem: Any) -> None:
    """One call that counts for nothing keeps imports and compilation out of the timing."""
    for judge in judges:
        judge(problem)
        judge.calls = CallLog()
