"""What an evaluation over time warns of."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from urllc_env.evaluation.jobs import EpisodeJob
from urllc_env.evaluation.kinds import Kind
from urllc_env.evaluation.limits import USUAL_MAX_EPISODES
from urllc_env.evaluation.statistics import warn_if_single
from urllc_env.evaluation.traffic_result import NetworkResult, TrafficResult
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import distinct_problems

_MOST_END_SHARE = 0.05
"""Episodes get a warning if their end could hide more than this share of the loss."""


def warn_of_stored_data(kind: Kind, last: int) -> None:
    """Of samples that a run of up to `last` episodes leaves out, and drops that it repeats."""
    if distinct_problems(kind.source.scenario) is None:
        # The source labels each episode as it looks, which is slow for a limit that is far off.
        last = min(last, USUAL_MAX_EPISODES)
    kind.source.clusters(last)


def warn_if_tuned_elsewhere(schedulers: Mapping[str, Any], kind: Kind) -> None:
    scenario = kind.source.scenario
    if not isinstance(scenario, Scenario):
        return
    for scheduler in schedulers.values():
        if hasattr(scheduler, "warn_if_tuned_elsewhere"):
            setting = {"scenario": scenario.describe(), "traffic": kind.source.traffic.describe()}
            scheduler.warn_if_tuned_elsewhere(setting)


def warn_of_unscored_users(job: EpisodeJob) -> None:
    source = job.kind.source
    if source.deadlines.max() > source.length + min(job.warm_ups.values(), default=0):
        warnings.warn(
            f"users with a deadline beyond the episode's {source.length} slots are not scored",
            stacklevel=3,
        )


def warn_if_short(kind: Kind) -> None:
    """Packets that fall due after the end do not count, so a scheduler gains by ignoring them."""
    length = kind.source.length
    # A rough limit: they arrive in the last deadline − 1 slots, and are half of those waiting then.
    slots_saved = (float(kind.source.deadlines.mean()) - 1) / 2
    if slots_saved > _MOST_END_SHARE * length:
        warnings.warn(
            f"in episodes of {length} slots, a scheduler that ignores the packets due after the "
            f"end could hide up to about {min(slots_saved / length, 1):.0%} of its loss; raise "
            f"episode_length to {round(slots_saved / _MOST_END_SHARE)} or more",
            stacklevel=3,
        )


def warn_of_doubts(results: Sequence[TrafficResult]) -> None:
    if results:
        warn_if_single(results[0].clusters or 0, results[0].episodes, "episodes")
    for result in results:
        if result.backlog_growing:
            warnings.warn(
                f"the backlog of {result.method} is still growing after a warm-up of "
                f"{result.warm_up} slots, so its lasting loss is higher; raise warm_up (--warm-up)",
                stacklevel=3,
            )
        if result.doubtful:
            warnings.warn(
                f"splitting cannot be trusted yet for {result.method}: its estimate rests on "
                f"{result.effective_starts:.1f} effective starts, and one holds "
                f"{result.largest_start_share:.0%} of it. The interval is widened; run more "
                "episodes",
                stacklevel=3,
            )


def warn_of_cut_details(results: Sequence[TrafficResult]) -> None:
    """Where the devices' results or a trace hold only a part of the run."""
    for result in results:
        if not isinstance(result, NetworkResult):
            continue
        if result.devices is not None and round(result.devices.packets.sum()) < result.packets - 1:
            warnings.warn(
                f"only the devices of the first {len(result.devices.stations):,} drops have "
                "results of their own, so they do not add up to the whole; fixed_drops "
                "(--fixed-drops) keeps to fewer drops",
                stacklevel=3,
            )
        lost = round(result.miss_rate * result.packets)
        if result.trace is not None and result.trace.packets < lost:
            warnings.warn(
                f"the trace holds the first {result.trace.packets:,} of the {lost:,} packets that "
                f"{result.method} lost; trace (--trace-limit) sets that limit",
                stacklevel=3,
            )
