"""Each method's result, from the tally of its episodes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.evaluation.jobs import EpisodeJob
from urllc_env.evaluation.loss_intervals import difference_estimate, loss_estimate, unseen_burst
from urllc_env.evaluation.statistics import cluster_sums, estimate
from urllc_env.evaluation.tally import PacketCounts, Record, Scores, Tally, delay_quantile
from urllc_env.evaluation.traffic_result import BOUND, TrafficResult
from urllc_env.evaluation.warm_up import is_growing


def results_of(job: EpisodeJob, tally: Tally, labels: Sequence[Hashable]) -> list[TrafficResult]:
    """A result for each of the `job`'s schedulers, and then for its bound if it has one.

    `labels` gives the cluster of each episode in `tally`.
    """
    (episodes,) = cluster_sums(labels, np.ones((len(labels), 1)))
    packets = PacketCounts(*cluster_sums(labels, np.transpose(tally.packets)))
    if not packets.due.any():
        raise ValueError("no packet is due within these episodes; raise the rate or the length")
    scores = {
        name: Scores(*cluster_sums(labels, np.transpose(tally.played[name].scores)))
        for name in job.warm_ups
    }
    misses = {name: own.missed for name, own in scores.items()}
    if job.bound:
        misses[BOUND] = packets.missed_by_bound

    unservable_rate = float(packets.unservable.sum() / packets.due.sum())
    results = []
    for name in misses:
        result = TrafficResult(
            method=name,
            episodes=len(labels),
            unservable_rate=None if np.isnan(unservable_rate) else unservable_rate,
            warm_up=job.warm_ups.get(name),
            user_target=job.user_target,
            **loss_figures(name, misses, packets.due),
        )
        if name in scores:
            played = tally.played[name]
            result = _with_users(result, scores[name], episodes, len(job.kind.source.deadlines))
            result = with_double_misses(result, scores[name].double_missed, packets.due)
            result = _with_record(result, played.record)
            result = replace(result, backlog_growing=is_growing(played.backlogs))
            result = job.kind.completed(result, played.record.counts)
        results.append(result)
    return results


def loss_figures(
    name: str, misses: Mapping[str, Floats], due: Floats, unseen: Mapping[str, float] | None = None
) -> dict[str, Any]:
    """The fields for the loss of `name`, and for its differences to the others in `misses`.

    The arrays hold each cluster's totals. `unseen` is `loss_limits`'s, for each method.
    """

    def unseen_of(*names: str) -> float | None:
        return None if unseen is None else max(unseen[each] for each in names)

    loss = loss_estimate(misses[name], due, unseen=unseen_of(name))
    leads = {
        other: difference_estimate(misses[name] - theirs, due, unseen=unseen_of(name, other))
        for other, theirs in misses.items()
        if other != name
    }
    return {
        "packets": round(due.sum()),
        "miss_rate": loss.value,
        "ci95": loss.half_width,
        "low95": loss.low,
        "high95": loss.high,
        "clusters": len(due),
        "differences": {other: (lead.value, lead.half_width) for other, lead in leads.items()},
        "difference_limits": {other: (lead.low, lead.high) for other, lead in leads.items()},
    }


def _with_users(
    result: TrafficResult, scores: Scores, episodes: Floats, num_users: int
) -> TrafficResult:
    """Adds how the users fared. `scores` and `episodes` hold each cluster's totals."""
    # These totals are sums of one user's miss rates, so an unseen burst is put in that unit.
    packets_each = max(result.packets / (result.episodes * num_users), 1.0)
    unseen = float(unseen_burst(packets_each * episodes.mean())) / packets_each
    worst = loss_estimate(scores.worst_user_miss_rate, episodes, unseen=unseen)
    meeting = estimate(scores.users_meeting_target, scores.users_with_packets, 0, 1)
    return replace(
        result,
        worst_user_miss_rate=worst.value,
        worst_user_ci95=worst.half_width,
        worst_user_low95=worst.low,
        worst_user_high95=worst.high,
        jain=float(scores.jain.sum() / result.episodes),
        users_meeting_target=meeting.value,
        users_meeting_low95=meeting.low,
        users_meeting_high95=meeting.high,
        packets_per_user=float(result.packets / scores.users_with_packets.sum()),
    )


def with_double_misses(
    result: TrafficResult, twice: Floats, due: Floats, unseen: float | None = None
) -> TrafficResult:
    """The arrays hold each cluster's totals."""
    rate = loss_estimate(twice, due, unseen=unseen)
    # They are among the losses, so the losses' limit holds for them too.
    high = None if rate.high is None else min(rate.high, result.high95 or 1.0)
    return replace(
        result, double_miss_rate=rate.value, double_miss_low95=rate.low, double_miss_high95=high
    )


def _with_record(result: TrafficResult, record: Record) -> TrafficResult:
    """Adds the delays, the transmissions, and how the scheduler's calls went."""
    return replace(
        result,
        delay_p50=delay_quantile(record.counts.delays, 0.5),
        delay_p95=delay_quantile(record.counts.delays, 0.95),
        delay_p99=delay_quantile(record.counts.delays, 0.99),
        transmissions=record.counts.transmissions,
        retries=record.counts.retries,
        ms_per_slot=1e3 * record.seconds / record.timed_slots,
        calls=record.calls.calls,
        failures=record.calls.failures,
        overclaims=record.calls.overclaims,
        first_error=record.calls.first_error,
        trusts_estimate=record.calls.trusts_estimate,
    )
