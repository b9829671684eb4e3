"""Which environment an archive was trained on, and how wrappers arranged its observations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from agents.environments import ENVIRONMENTS, Environment
from agents.network_scorers import action_of, sizes_of
from agents.scorer import FEATURES_KEY
from agents.training_range import TrainingRange
from urllc_env.arrays import Observation
from urllc_env.envs.encoding import box
from urllc_env.envs.features import FEATURES

FLAT = ""
"""The key under which an observation that is no dict is held."""


@dataclass(frozen=True, kw_only=True)
class Layout:
    env: str
    space: Any
    """The environment's own space."""
    flat: bool
    """Features, or a `Dict` under `FlattenObservation`."""
    frames: int
    """Of `VecFrameStack`: each entry holds so many observations, the newest last."""

    @property
    def frame_sizes(self) -> dict[str, int]:
        sizes = sizes_of(self.space)
        return {FLAT: sum(sizes.values())} if self.flat else sizes

    def frame(self, observation: Observation) -> Observation:
        """One frame of what the policy sees, from the environment's observation."""
        if not self.flat:
            return observation
        return {FLAT: np.concatenate([observation[key] for key in sizes_of(self.space)], axis=1)}

    def training_range(self, shown: Observation) -> TrainingRange | None:
        """From raw observations that the policy saw. They are few, so the range is widened."""
        frame = self.newest(shown)
        if FEATURES_KEY in frame or self.env == "network":  # which show no absolute SNR
            return None
        count, num_users = frame["sinr_targets"].shape
        blocks = frame["block"].shape[1] if "block" in frame else 1
        levels = np.linalg.norm(frame["channels"].reshape(count, blocks, num_users, -1), axis=3)
        snr, targets = np.expm1(2.0 * levels).mean(axis=1), np.expm1(2.0 * frame["sinr_targets"])
        return TrainingRange.of((snr * factor, targets * factor) for factor in (0.5, 2))

    def newest(self, shown: Observation) -> Observation:
        """The newest frame of what the policy saw, under the environment's keys."""
        frame = {key: shown[key][:, -size:] for key, size in self.frame_sizes.items()}
        if not self.flat:
            return frame
        edges = np.cumsum(list(sizes_of(self.space).values()))[:-1]
        return dict(zip(sizes_of(self.space), np.split(frame[FLAT], edges, axis=1), strict=True))


def keyed(observation: Any) -> Any:
    """A dict as it is, and anything else under `FLAT`."""
    return observation if isinstance(observation, dict) else {FLAT: observation}


def unscaled_actions(observations: Any, actions: Any) -> Any:
    """The environment's own action space, where a wrapper has given it other finite bounds.

    Wrappers of actions leave the observation space alone, and that names the environment's action.
    """
    named = getattr(observations, "action", None)
    if named is None or not isinstance(actions, spaces.Box) or len(actions.shape) != 1:
        return actions
    if named == "mask":
        raise ValueError("a wrapper made its environment's masks from numbers")
    if not actions.is_bounded() or np.any(actions.low >= actions.high):
        return actions
    return box(actions.shape[0], low=-1 if named == "weights" else 0)


def find_layout(observations: Any, actions: Any) -> Layout | None:
    """None unless the spaces are exactly an environment's, as they are, flattened or stacked."""
    boxes: dict[str, Any]
    boxes = dict(observations) if isinstance(observations, spaces.Dict) else keyed(observations)
    if not all(isinstance(one, spaces.Box) and len(one.shape) == 1 for one in boxes.values()):
        return None
    if not isinstance(actions, spaces.MultiBinary | spaces.Discrete | spaces.Box):
        return None
    named = getattr(observations, "environment", None)
    if named == "network" or (named and FLAT in boxes):
        return _as_named(named, observations, actions)
    # A flat stack is left out: two orders of the wrappers give one space and different layouts.
    flat, num_users = FLAT in boxes, spaces.flatdim(actions)
    frames = boxes["sinr_targets"].shape[0] // num_users if "sinr_targets" in boxes else 1
    signed = sum(int(np.sum(one.low < 0)) for one in boxes.values())  # only channels are
    if not frames or not signed or signed % (2 * num_users * frames):
        return None
    gains, length = signed // (2 * num_users * frames), spaces.flatdim(observations) // frames
    for entry in filter(lambda entry: entry.observes, ENVIRONMENTS.values()):
        for env in _candidates(entry, num_users, gains, length, action_of(actions)):
            own = env.observation_space
            expected = {FLAT: spaces.flatten_space(own)} if flat else _stacked(own, frames)
            if env.action_space == actions and expected == boxes:
                return Layout(env=entry.name, space=own, flat=flat, frames=frames)
    return None


def _as_named(env: str, observations: Any, actions: Any) -> Layout | None:
    """Features of two environments, or stacked ones, can be alike but for the space's name."""
    sizes, action = sizes_of(observations), action_of(actions)
    users = sizes.get("sinr_targets") or sizes[FEATURES_KEY] // len(FEATURES[env])
    entries = spaces.flatdim(actions)
    if action == "weights":
        expected: Any = box(users * (2 if env == "network" else 1), low=-1)
    else:
        entries = entries - entries % users if env == "network" else users
        expected = spaces.MultiBinary(entries) if action == "mask" else box(entries)
    if actions != expected or (action == "power" and env != "network"):
        return None
    return Layout(env=env, space=observations, flat=FEATURES_KEY in sizes, frames=1)


def _candidates(
    entry: Environment, num_users: int, gains: int, length: int, action: str
) -> Iterator[gym.Env[Any, Any]]:
    """The environment's forms with so many `gains` per user, and observations of about `length`."""
    sizes: list[dict[str, Any]] = [{"num_antennas": gains}]
    if entry.has_blocks:
        blocks = [count for count in range(1, gains + 1) if gains % count == 0]
        sizes = [{"num_antennas": gains // count, "num_blocks": count} for count in blocks]
    if action == "weights" and "weights" in entry.actions:
        sizes = [size | {"action": action} for size in sizes]
    for env_id, size, error in product(entry.ids, sizes, (None, -20)):
        make = partial(gym.make, gym.spec(env_id), num_users=num_users, csi_error_db=error, **size)
        depth: dict[str, Any] = {}
        if entry.depth_option is not None:
            depth[entry.depth_option] = 1
            more = length - spaces.flatdim(make(**depth).observation_space)
            depth[entry.depth_option] += max(0, more) // num_users
        yield make(**depth)


def _stacked(space: Any, frames: int) -> dict[str, spaces.Box]:
    return {
        key: spaces.Box(one.low.repeat(frames), one.high.repeat(frames))
        for key, one in space.items()
    }
