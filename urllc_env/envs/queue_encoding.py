"""A `TrafficState` as an observation: the queues, and in `-v1` the traffic's statistics."""

from typing import Any

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Observation
from urllc_env.envs.encoding import TOP_LEVEL, box, encode_problems, levels
from urllc_env.simulation.arrivals import SLOTS_AHEAD
from urllc_env.simulation.queues import TrafficState


def queue_spaces(num_users: int, depth: int) -> dict[str, spaces.Space[Any]]:
    shares = {name: box(num_users) for name in ("backlog", "time_to_deadline", "service")}
    return {**shares, "queue": box(num_users * depth), "mean_snr": box(num_users, TOP_LEVEL)}


def encode_traffic(state: TrafficState) -> Observation:
    return encode_problems(state.problems) | encode_queues(state)


def encode_queues(state: TrafficState) -> Observation:
    count, _, depth = state.queue.shape
    shown = {
        "backlog": state.backlog / depth,
        "time_to_deadline": state.slots_left / depth,
        "service": 1 - state.miss_share,
        "queue": state.queue.reshape(count, -1),
        "mean_snr": levels(state.mean_snr),
    }
    return {k: v.astype(np.float32) for k, v in shown.items()}


def statistics_spaces(num_users: int) -> dict[str, spaces.Space[Any]]:
    sizes = {"arrival_chance": num_users * SLOTS_AHEAD, "arrival_rate": num_users}
    return {key: box(size) for key, size in (sizes | {"patience": num_users, "fading": 1}).items()}


def encode_statistics(state: TrafficState) -> Observation:
    if state.traffic is None or state.quiet is None:
        raise ValueError(
            "this needs a TrafficState with `traffic` and `quiet`, as environments give"
        )
    count, num_users = state.quiet.shape
    shown = {
        "arrival_chance": state.traffic.processes(num_users)
        .chances(state.quiet)
        .reshape(count, -1),
        "arrival_rate": np.broadcast_to(state.traffic.arrival_rate, (count, num_users)),
        "patience": np.broadcast_to(1 - 1 / state.deadlines, (count, num_users)),
        "fading": np.full((count, 1), state.traffic.fading_correlation**2),
    }
    return {key: value.astype(np.float32) for key, value in shown.items()}
