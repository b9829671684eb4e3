"""Splitting on training drops, for the states that it meets and not for its estimate."""

import warnings
from contextlib import nullcontext
from typing import Any

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.evaluation.jobs import EpisodeJob, Runner
from urllc_env.evaluation.kinds import NetworkKind
from urllc_env.evaluation.limits import require_at_most
from urllc_env.evaluation.split_jobs import SplitJob
from urllc_env.evaluation.traffic_result import USER_TARGET
from urllc_env.network.source import NetworkSource
from urllc_env.physics.floor import require_network_memory
from urllc_env.splitting.start_sampler import StartSampler
from urllc_env.splitting.starts import Starts

# Beside the seed. The held-out episodes have 1 and 2, and a `SplitJob` takes 3 and 4.
_EPISODES_STREAM, _CHOICE_STREAM = 5, 6
_PILOT_EPISODES = 500
"""At most. With so few, no start is screened out."""
_HORIZONS = 2
"""The default episode holds the losses that its first state foretells, and what follows them."""
_NAME = "the scheduler"


def find_starts(
    scheduler: Any,
    network: NetworkSource,
    *,
    count: int = 128,
    episodes: int = 100,
    slots: int | None = None,
    seed: int = 0,
) -> Starts:
    """States in which `scheduler` is near to losing a packet, among some ordinary ones.

    Give them to `URLLC-Network-v0` as `starts`, and each reset begins in one. Take any quantity f
    of such an episode, under any policy. Over `seed` and the resets, `info["start_weight"]` times f
    has the mean that f has if `scheduler` plays a new episode up to a random slot after its
    warm-up, and the policy plays the next `slots`.

    Args:
        scheduler: As in `evaluate_traffic` under splitting. Its errors are raised.
        network: From `make_network`. Of stored drops, only the training split is played.
        count: The states to keep. There are fewer if the episodes hold fewer.
        episodes: The episodes to search, with their copies. A pilot run comes first.
        slots: The length of an episode from a state, below the network's `episode_length`. By
            default twice the sum of the longest deadline and the pilots' period, if that fits.
        seed: No seed gives the validation or test episodes.
    """
    _check_arguments(scheduler, network, count, episodes, slots, seed)
    kind = NetworkKind(network, None if network.stored_drops is None else "train")
    source = kind.source
    job = EpisodeJob(
        schedulers=lambda: nullcontext({_NAME: scheduler}),
        warm_ups={_NAME: kind.first_warm_up()},
        kind=kind,
        rng=_rng(seed, _EPISODES_STREAM),
        indices=range(episodes),
        strict=[_NAME],
        bound=None,
        user_target=USER_TARGET,
    )
    job = SplitJob.of(job, seed, min(episodes, _PILOT_EPISODES))
    job.require_copyable()
    job = job.steered(Runner(), None)
    steering = job.steerings[_NAME]
    if steering.importance is None:
        warnings.warn("the pilot run lost no packet, so these starts are ordinary", stacklevel=2)

    slots = slots or min(_HORIZONS * job.plan.horizon, source.length - 1)
    rng = _rng(seed, _CHOICE_STREAM)
    sampler = StartSampler(source, steering, job.plan, count, slots, rng)
    for first in range(0, episodes, job.group_size):
        # With no index, stored drops are picked at random, as the environment picks them.
        group = [source.draw(job.rng) for _ in job.indices[first : first + job.group_size]]
        job.observe(_NAME, group, sampler, rng)
    return sampler.starts(episodes)


def _check_arguments(
    scheduler: Any, network: NetworkSource, count: int, episodes: int, slots: int | None, seed: int
) -> None:
    if not isinstance(network, NetworkSource):
        raise ValueError("find_starts takes a network, as make_network gives")
    if not callable(getattr(scheduler, "select", scheduler)):
        raise ValueError(
            f"find_starts takes a scheduler, such as baselines.make gives: {scheduler!r}"
        )
    require_count("count", count)
    require_network_memory(f"{count:,} states of this network", count * network.bytes_each)
    require_at_most("episodes", episodes)
    require_count("seed", seed, least=0)
    require_count("the network's episode_length", network.length, least=2)
    if slots is not None:
        require_count("slots", slots)
        if slots >= network.length:
            raise ValueError(
                f"slots must be below the network's episode_length of {network.length}, got {slots}"
            )


def _rng(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))
