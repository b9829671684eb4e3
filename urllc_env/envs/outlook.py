"""What the traffic's statistics and its past say about the next slots. Never the future itself."""

from typing import Any

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Floats, Ints, Observation, per_user
from urllc_env.envs.encoding import box
from urllc_env.envs.queues import TrafficState
from urllc_env.instances.traffic import Traffic

NEVER = 1 << 30
"""`TrafficState.quiet` before a user's first packet."""
SLOTS_AHEAD = 3


def outlook_spaces(num_users: int) -> dict[str, spaces.Space[Any]]:
    sizes = {"arrival_chance": num_users * SLOTS_AHEAD, "arrival_rate": num_users}
    return {key: box(size) for key, size in (sizes | {"patience": num_users, "fading": 1}).items()}


def encode_outlook(state: TrafficState) -> Observation:
    if state.traffic is None or state.quiet is None:
        raise ValueError(
            "this needs a TrafficState with `traffic` and `quiet`, as environments give"
        )
    count, num_users = state.quiet.shape
    shown = {
        "arrival_chance": arrival_chances(state.traffic, state.quiet).reshape(count, -1),
        "arrival_rate": np.broadcast_to(state.traffic.arrival_rate, (count, num_users)),
        "patience": np.broadcast_to(1 - 1 / state.deadlines, (count, num_users)),
        "fading": np.full((count, 1), state.traffic.fading_correlation**2),
    }
    return {key: value.astype(np.float32) for key, value in shown.items()}


def arrival_chances(traffic: Traffic, quiet: Ints) -> Floats:
    """(B, K, SLOTS_AHEAD) from the slots (B, K) since each user's last packet."""
    kinds = per_user("arrivals", traffic.arrivals, quiet.shape[1])[:, None]
    rates = per_user("arrival_rate", traffic.arrival_rate, quiet.shape[1])[:, None].astype(float)
    ahead, quiet = np.arange(1, SLOTS_AHEAD + 1), quiet[..., None]
    chances = np.broadcast_to(rates, (*quiet.shape[:2], SLOTS_AHEAD))
    if "bursty" in kinds:
        memory = 1 - 1 / (traffic.burst_length * np.maximum(1 - rates, 1e-9))
        chances = np.where(
            kinds == "bursty", rates + ((quiet == 0) - rates) * memory**ahead, chances
        )
    if "periodic" in kinds:
        # A packet leaves the phase somewhere in [0, rate), and each quiet slot narrows that.
        spread = np.maximum(np.minimum(rates, 1 - rates * quiet), 1e-9)[..., None]
        phases = spread * (np.arange(8) + 0.5) / 8 + (rates * quiet)[..., None]
        due = np.floor(phases + (rates * ahead)[..., None]) > np.floor(
            phases + (rates * (ahead - 1))[..., None]
        )
        chances = np.where((kinds == "periodic") & (quiet < NEVER), due.mean(axis=-1), chances)
    return np.asarray(np.clip(chances, 0, 1))
