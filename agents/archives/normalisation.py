"""Whether an archive was trained on normalised observations, and with which statistics.

An archive holds no wrappers, but it does hold the last observation that its policy saw.
"""

import logging
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from agents.archives.layout import Layout, keyed
from agents.archives.statistics import Statistics, read_statistics
from agents.scorer import FEATURES_KEY
from urllc_env.arrays import Observation
from urllc_env.envs.features import FEATURES, LIMIT

# Normalising takes targets that never vary to about 0, and others below it.
_LEAST_TARGET_SHARE = 0.05


def find_statistics(path: Path, data: dict[str, Any], layout: Layout) -> Statistics | None:
    """The statistics to score the archive at `path` with, or None if it needs none."""
    seen, raw = (
        None if data.get(name) is None else keyed(data[name])
        for name in ("_last_obs", "_last_original_obs")
    )
    # On-policy algorithms keep a raw observation only under VecNormalize; the others always do.
    wrapped = raw is not None and "learning_starts" not in data
    changed = seen is not None and not _looks_raw(layout, seen, raw)
    if raw is None:
        if changed:
            raise ValueError("its observations were normalised or changed by an unknown wrapper")
        return None
    for file in (*sorted(path.parent.glob("*.pkl")), *sorted(path.with_suffix("").glob("*.pkl"))):
        found = read_statistics(file)
        if seen is not None and found is not None and _gives(found, seen):
            return _announced(found, path, file)
    if seen is not None and not wrapped and not changed:
        return None
    named = _named_for(path)
    if named.exists():
        return _announced(_on_trust(named, data, layout), path, named)
    advice = f"save them beside it as {named.name}"
    if changed or (wrapped and seen is None):
        raise ValueError(
            f"it was trained under VecNormalize, and no file is surely its statistics; {advice}"
        )
    doubt = "was trained under VecNormalize, but seems" if wrapped else "is taken"
    warnings.warn(
        f"{path} {doubt} to have seen observations that were not normalised, and is scored on "
        f"such; if it has VecNormalize statistics for them, {advice}",
        stacklevel=2,
    )
    return None


def _looks_raw(layout: Layout, seen: Observation, raw: Observation | None) -> bool:
    frame = layout.newest(seen)
    if FEATURES_KEY in frame:  # a user's first is exactly 1, or else all of its are 0
        users = frame[FEATURES_KEY].reshape(-1, len(FEATURES[layout.env]))
        return bool(np.all((users[:, 0] == 1) | ~users.any(axis=1)) and abs(users).max() <= LIMIT)
    floor = 0.0 if raw is None else _LEAST_TARGET_SHARE * layout.newest(raw)["sinr_targets"].min()
    return bool(frame["sinr_targets"].min() > floor) and all(
        np.all((box.low <= frame[key]) & (frame[key] <= box.high))
        for key, box in layout.space.items()
    )


def _gives(statistics: Statistics, seen: Observation) -> bool:
    """Whether the file's last observation, normalised, is the archive's: they were saved as one."""
    last = statistics.last_raw
    if last.keys() != seen.keys() or any(value.ndim != 2 for value in last.values()):
        return False
    newest = {key: seen[key][:, -value.shape[1] :] for key, value in last.items()}
    return all(
        value.shape == newest[key].shape and np.allclose(value, newest[key], atol=1e-5)
        for key, value in statistics.normalised(last).items()
    )


def _named_for(path: Path) -> Path:
    """`CheckpointCallback` puts the word before the count of steps."""
    own = path.with_name(f"{path.stem}_vecnormalize.pkl")
    checkpoint = path.with_name(re.sub(r"(_\d+_steps)$", r"_vecnormalize\1", path.stem) + ".pkl")
    return checkpoint if checkpoint.stem != path.stem and checkpoint.exists() else own


def _on_trust(file: Path, data: dict[str, Any], layout: Layout) -> Statistics:
    found, sizes = read_statistics(file), layout.frame_sizes
    if found is None or not (found.has_sizes(sizes) or found.has_sizes(sizes, layout.frames)):
        raise ValueError(f"{file.name} holds no VecNormalize statistics of its observations")
    steps = data["num_timesteps"]
    if found.moments and abs(found.count - steps) > data["n_envs"] + 1:  # the first reset counts
        warnings.warn(
            f"{file} has seen {found.count:.0f} observations and its archive {steps}, so it may "
            "normalise otherwise than in training",
            stacklevel=2,
        )
    return found


def _announced(statistics: Statistics, path: Path, file: Path) -> Statistics | None:
    if not statistics.moments:
        return None
    logging.getLogger("urllc_env").warning("normalising for %s with %s", path, file)
    return statistics
