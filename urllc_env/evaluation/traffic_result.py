"""A method's score over time, from the tallies of its episodes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.evaluation.statistics import Limits, cluster_sums, estimate
from urllc_env.evaluation.tally import Played, Tally
from urllc_env.evaluation.warm_up import is_growing

BOUND, USER_TARGET = "bound", 1e-2


@dataclass(frozen=True)
class TrafficResult:
    """One method's score. Intervals are 95 %, over clusters, and None for a single cluster.

    Each runs from its `low95` to its `high95`. Its `ci95` is the longer arm.
    """

    method: str
    episodes: int
    packets: int
    miss_rate: float
    """The share of the packets that miss their deadline: the loss."""
    ci95: float | None
    differences: dict[str, tuple[float, float | None]]
    """For each other method: this one's miss rate minus that one's, and its longer arm."""
    worst_user_miss_rate: float | None = None
    """Each episode's highest miss rate of a user, averaged."""
    worst_user_ci95: float | None = None
    jain: float | None = None
    """Jain's index of the users' delivered shares in each episode, averaged."""
    delay_p50: int | None = None
    """Slots from arrival to delivery, 1 for the same slot, over delivered packets."""
    delay_p95: int | None = None
    delay_p99: int | None = None
    ms_per_slot: float | None = None
    """The scheduler's own time for one episode's slot, after a first decision to warm up."""
    failures: int = 0
    overclaims: int = 0
    first_error: str | None = None
    _: KW_ONLY
    clusters: int | None = None
    """Episodes, counting once those that replay the same stored drop."""
    low95: float | None = None
    high95: float | None = None
    worst_user_low95: float | None = None
    worst_user_high95: float | None = None
    difference_limits: dict[str, Limits] = field(default_factory=dict)
    trusts_estimate: bool = False
    """The method took the estimate as true."""
    unservable_rate: float | None = None
    """The share of packets whose user does not fit even alone before their deadline. They cannot
    be sent with their promise kept."""
    warm_up: int | None = None
    """The slots played before each episode, in which no packet counts."""
    backlog_growing: bool = False
    """The queues still filled during the episodes, so the lasting loss is higher."""
    transmissions: int | None = None
    retries: int | None = None
    """The transmissions of packets that had been sent before. Only drawn errors cause any."""
    user_target: float | None = None
    users_meeting_target: float | None = None
    """The share of users whose own loss in their episode is at most `user_target`."""
    users_meeting_low95: float | None = None
    users_meeting_high95: float | None = None
    packets_per_user: float | None = None
    """In an episode. Unless it is well above 1/`user_target`, the share above flatters."""


@dataclass(frozen=True, kw_only=True)
class NetworkResult(TrafficResult):
    """A `TrafficResult`, with what a network's stations sent."""

    transmissions_per_packet: float
    """The slots in which a packet is sent, over all packets that are due."""
    blocks_per_packet: float
    """Its pieces, over all those slots."""
    blocks_used: float
    """The share of each station's blocks in which it sends."""
    power: float
    """The mean share of a block's budget that a station spends, dark blocks included."""


def results_of(
    tally: Tally, labels: Sequence[Hashable], warm_ups: Mapping[str, int], has_bound: bool,
    num_users: int, user_target: float,
) -> list[TrafficResult]:  # fmt: skip
    """`labels` gives each episode's cluster."""
    sizes, packets, unservable, fewest = cluster_sums(
        labels, np.insert(tally.packets, 0, 1, axis=1)
    )
    if not packets.any():
        raise ValueError("no packet is due within these episodes; raise the rate or the length")
    scores = {name: cluster_sums(labels, tally.played[name].scores) for name in warm_ups}
    misses = {name: own[0] for name, own in scores.items()} | ({BOUND: fewest} if has_bound else {})
    one_loss, results = min(1.0, len(packets) / packets.sum()), []
    for name, own in misses.items():
        rate = estimate(own, packets, 0, 1, one_loss)
        leads = {
            n: estimate(own - m, packets, -1, 1, one_loss) for n, m in misses.items() if n != name
        }
        result = TrafficResult(
            method=name, episodes=len(labels), packets=int(packets.sum()), miss_rate=rate.value,
            ci95=rate.half_width, low95=rate.low, high95=rate.high, clusters=len(packets),
            differences={other: (lead.value, lead.half_width) for other, lead in leads.items()},
            difference_limits={other: (lead.low, lead.high) for other, lead in leads.items()},
            unservable_rate=(
                None if np.isnan(share := unservable.sum() / packets.sum()) else float(share)
            ),
            warm_up=warm_ups.get(name), user_target=user_target,
        )  # fmt: skip
        if name in scores:
            result = _with_play(
                result, tally.played[name], scores[name], sizes, one_loss * num_users
            )
        results.append(result)
    return results


def _with_play(
    result: TrafficResult, played: Played, scores: Floats, sizes: Floats, step: float
) -> TrafficResult:
    """Adds what only a played method has. `scores` and `sizes` hold each cluster's totals."""
    record, worst = played.record, estimate(scores[1], sizes, 0, 1, min(step, 1.0))
    so_far = np.cumsum([record.counts[delay] for delay in range(len(record.counts) + 1)])
    p50, p95, p99 = (
        int(np.searchsorted(so_far, share * so_far[-1])) if so_far[-1] else None
        for share in (0.5, 0.95, 0.99)
    )
    meeting = estimate(scores[3], scores[4], 0, 1)
    result = replace(
        result, worst_user_miss_rate=worst.value, worst_user_ci95=worst.half_width,
        worst_user_low95=worst.low, worst_user_high95=worst.high,
        jain=float(scores[2].sum() / result.episodes), delay_p50=p50, delay_p95=p95, delay_p99=p99,
        ms_per_slot=1e3 * record.seconds / record.timed_slots, failures=record.calls.failures,
        overclaims=record.calls.overclaims, first_error=record.calls.first_error,
        trusts_estimate=record.calls.trusts_estimate, backlog_growing=is_growing(played.backlogs),
        transmissions=record.counts["transmissions"], retries=record.counts["retries"],
        users_meeting_target=meeting.value, users_meeting_low95=meeting.low,
        users_meeting_high95=meeting.high, packets_per_user=float(result.packets / scores[4].sum()),
    )  # fmt: skip
    if not (counts := record.counts)["blocks"]:
        return result
    return NetworkResult(
        **vars(result), transmissions_per_packet=counts["transmissions"] / result.packets,
        blocks_per_packet=counts["pieces"] / result.packets,
        blocks_used=counts["lit"] / counts["blocks"],
        power=counts["power"] / counts["blocks"] / 1e6,
    )  # fmt: skip
