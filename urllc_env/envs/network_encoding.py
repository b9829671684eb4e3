"""A `NetworkState` as an observation, of the whole network or of one station."""

from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from urllc_env.arrays import Ints, Observation
from urllc_env.envs.encoding import TOP_LEVEL, box, encode_problems, levels
from urllc_env.envs.queue_encoding import encode_queues, queue_spaces
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkState
from urllc_env.physics.problem import ProblemBatch

_BY_BLOCK = ("channels", "csi_error", "interference", "last_interference")
_MOST_GATHERED = 2.0


def network_spaces(source: NetworkSource, num_users: int) -> dict[str, spaces.Space[Any]]:
    """For all U users, or for the K of one station."""
    stations, _, blocks, antennas = source.size
    depth = int(source.deadlines.max())
    links = blocks * num_users * (source.cluster_size or 1)
    shown = {
        "channels": box(links * antennas * 2, TOP_LEVEL, -TOP_LEVEL),
        "interference": box(blocks * num_users, TOP_LEVEL),
        "last_interference": box(blocks * num_users, TOP_LEVEL),
        "sinr_targets": box(num_users, TOP_LEVEL),
        "path_gains": box(num_users * stations, TOP_LEVEL),
        "gathered": box(num_users, _MOST_GATHERED),
        **queue_spaces(num_users, depth),
    }
    if source.has_error:
        shown["csi_error"] = box(links, TOP_LEVEL)
    if source.cluster_size is not None:
        shown["serving"] = box(num_users * stations)
    if source.has_late_feedback:
        shown["awaiting"] = box(num_users * depth)
    return shown


def encode_network(state: NetworkState, shows_awaiting: bool | None = None) -> Observation:
    """Channels and their error are shown over the noise plus the reported interference.

    By default, "awaiting" is shown if the state's traffic has a feedback delay.
    """
    noise = 1 + state.interference
    heard = state.problems[:]
    if state.cooperation == "joint":
        heard = _from_serving_stations(state)
        noise = noise.repeat(state.cluster_size, axis=2)
    heard.channels = heard.channels / np.sqrt(noise)[..., None]
    if heard.error_variance is not None:
        heard.error_variance = heard.error_variance / noise
    count, users, stations = state.path_gains.shape
    gains = state.path_gains.reshape(count, -1).take(_own_station_first(users, stations), axis=1)
    shown: Observation = {
        "interference": levels(state.interference),
        "last_interference": levels(state.last_interference),
        "path_gains": levels(heard.power * gains),
        "gathered": np.minimum(state.gathered, _MOST_GATHERED),
    }
    if state.cooperation == "joint" and state.serving is not None:
        shown["serving"] = state.serving
    if shows_awaiting is None:
        shows_awaiting = state.traffic is not None and state.traffic.feedback_delay > 0
    if shows_awaiting and state.awaiting is not None:
        shown["awaiting"] = state.awaiting
    flat = {key: value.reshape(len(noise), -1).astype(np.float32) for key, value in shown.items()}
    return encode_problems(heard) | encode_queues(state) | flat


def _from_serving_stations(state: NetworkState) -> ProblemBatch:
    """`state.problems` with a row for each serving link: `channels` is (N, B, U·C, Nt)."""
    channels, variances = state.joint_channels, state.joint_error_variance
    assert channels is not None
    assert variances is not None
    assert state.serving is not None
    count, blocks, _, _, antennas = channels.shape
    serving = np.broadcast_to(state.serving[:, None], variances.shape)
    problems = state.problems[:]
    problems.channels = channels[serving].reshape(count, blocks, -1, antennas)
    if problems.error_variance is not None:
        problems.error_variance = variances[serving].reshape(count, blocks, -1)
    return problems


@cache
def _own_station_first(users: int, stations: int) -> Ints:
    """(U·S,) an order of the links in which one policy can serve every station."""
    each = np.arange(users)[:, None]
    order = (each // (users // stations) + np.arange(stations)) % stations
    return np.asarray(each * stations + order).ravel()


def by_station(observation: Any, stations: int, blocks: int) -> Any:
    """Observations (N, …) of networks as (N·S, …) of their stations, each with its own users'."""
    if not isinstance(observation, dict):
        return cut_by_station(observation, stations, 1)
    return {
        key: cut_by_station(value, stations, blocks if key in _BY_BLOCK else 1)
        for key, value in observation.items()
    }


def cut_by_station(rows: NDArray[Any], stations: int, blocks: int) -> NDArray[Any]:
    """(N·S, ·) from (N, ·), whose entries go by block, and within a block by station."""
    parts = rows.reshape(len(rows), blocks, stations, -1).swapaxes(1, 2)
    return parts.copy().reshape(len(rows) * stations, -1)


def join_stations(rows: NDArray[Any], stations: int, blocks: int) -> NDArray[Any]:
    """The reverse of `cut_by_station`."""
    count = len(rows) // stations
    return rows.reshape(count, stations, blocks, -1).swapaxes(1, 2).reshape(count, -1)
