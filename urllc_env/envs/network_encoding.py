"""A `NetworkState` as an observation, of the whole network or of one station."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from urllc_env.arrays import Observation
from urllc_env.envs.encoding import TOP_LEVEL, box, levels
from urllc_env.envs.queue_encoding import encode_traffic, queue_spaces
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkState

_BY_BLOCK = ("channels", "csi_error", "interference", "last_interference")
_MOST_GATHERED = 2.0


def network_spaces(source: NetworkSource, num_users: int) -> dict[str, spaces.Space[Any]]:
    """For all U users, or for the K of one station."""
    stations, _, blocks, antennas = source.size
    sizes = dict.fromkeys(_BY_BLOCK[1 if source.has_error else 2 :], blocks * num_users)
    sizes |= {"sinr_targets": num_users, "path_gains": num_users * stations}
    return {
        **{name: box(size, TOP_LEVEL) for name, size in sizes.items()},
        **queue_spaces(num_users, int(source.deadlines.max())),
        "channels": box(blocks * num_users * antennas * 2, TOP_LEVEL, -TOP_LEVEL),
        "gathered": box(num_users, _MOST_GATHERED),
    }


def encode_network(state: NetworkState) -> Observation:
    """Channels and their error are shown over the noise plus the reported interference."""
    heard, noise, stations = state.problems[:], 1 + state.interference, state.num_stations
    heard.channels = heard.channels / np.sqrt(noise)[..., None]
    heard.error_variance = None if heard.error_variance is None else heard.error_variance / noise
    # Each user's own station comes first, so that one policy can serve every station.
    order = (state.station_of[..., None] + np.arange(stations)) % stations
    shown = {
        "interference": levels(state.interference),
        "last_interference": levels(state.last_interference),
        "path_gains": levels(heard.power * np.take_along_axis(state.path_gains, order, axis=2)),
        "gathered": np.minimum(state.gathered, _MOST_GATHERED),
    }
    flat = {key: value.reshape(len(noise), -1).astype(np.float32) for key, value in shown.items()}
    return encode_traffic(replace(state, problems=heard)) | flat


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
