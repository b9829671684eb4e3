"""A method's score over time."""

from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from typing import Any

from urllc_env.evaluation.explain.devices import DeviceResults
from urllc_env.evaluation.explain.histograms import Histogram
from urllc_env.evaluation.explain.trace import Trace
from urllc_env.evaluation.statistics import Limits

BOUND = "bound"
"""The name of the row that a bound on the misses gets."""
COUNT, SPLITTING = "count", "splitting"
"""The estimators."""
USER_TARGET = 1e-2
"""The default loss for a user to meet. One episode has too few packets to show a lower one."""
WEAKEST_DEVICES = 10
_OF_ARRAYS = ("devices", "delay_histogram", "sinr_histogram", "trace")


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
    calls: int = field(default=0, compare=False)
    """The decisions asked for, the warm-up's included, and any `reset()` that raised. If `failures`
    equals it, the method never gave an answer. One call may decide for many episodes at once."""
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
    double_miss_rate: float | None = None
    """The share of the packets that are lost right after a lost one of the same user. A control
    loop that survives one loss stops then."""
    double_miss_low95: float | None = None
    double_miss_high95: float | None = None
    estimator: str = COUNT
    """Or "splitting". It then gives the loss, the double misses and the differences, and
    `episodes` counts its starts."""
    counted_episodes: int | None = None
    """Under splitting: the plainly played episodes that all other figures come from."""
    effective_starts: float | None = None
    """Under splitting: how many starts, if all lost alike, would give so steady an estimate."""
    largest_start_share: float | None = None
    """Under splitting: the share of the estimate that the worst start holds."""
    doubtful: bool = False
    """Under splitting: the estimate rests on too few starts, so its interval was widened."""
    fixed_drops: int | None = None
    """The episodes went round so many drops, and all figures hold for those alone."""
    target: float | None = None
    verdict: str | None = None
    """Whether the loss "meets" the `target`, "misses" it, or is "undecided"."""
    minutes_to_verdict: float | None = field(default=None, compare=False)
    """If undecided: about how much longer the run would need, were the loss what it seems."""
    device_verdicts: dict[str, list[str]] | None = None
    """On a survey or on fixed drops: under each verdict on `user_target`, the devices' names."""
    devices_meeting: int | None = None
    devices_missing: int | None = None
    devices_undecided: int | None = None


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
    knows: str | None = None
    """Whose users a station's choice rests on, as the scheduler's attribute `knows` states it:
    "its station" or "all stations". None if it states nothing."""
    delay_p50_ms: float | None = None
    """In an NR frame: from a packet's arrival to its decoding, with its wait for the first slot
    and the processing time, over delivered packets."""
    delay_p95_ms: float | None = None
    delay_p99_ms: float | None = None
    causes: dict[str, float] | None = None
    """With `causes`: each cause's share of the lost packets. All are 0 if none is lost."""
    weakest_devices: list[dict[str, Any]] | None = None
    """The rows of the ten `devices` with the highest loss, highest first."""
    devices: DeviceResults | None = field(default=None, compare=False, repr=False)
    """With `per_user`, or with a `target` on a survey or on fixed drops: each device's result."""
    delay_histogram: Histogram | None = field(default=None, compare=False, repr=False)
    """With `per_user`: of the delivered packets, in slots, or in an NR frame in ms. A delay of d
    slots is in the bin that begins at d."""
    sinr_histogram: Histogram | None = field(default=None, compare=False, repr=False)
    """With `per_user`: the true SINR in dB, before the coding gap, of each beam in each block."""
    trace: Trace | None = field(default=None, compare=False, repr=False)
    """With `trace`: every try of the first lost packets."""


def as_row(result: Any) -> dict[str, Any]:
    """The fields of any result that JSON can hold: all but a network's arrays."""
    if not isinstance(result, NetworkResult):
        return asdict(result)
    without_arrays: dict[str, Any] = dict.fromkeys(_OF_ARRAYS)
    row = asdict(replace(result, **without_arrays))
    return {name: value for name, value in row.items() if name not in _OF_ARRAYS}
