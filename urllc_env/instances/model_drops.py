"""What a user's channel model returns for one cell, as a checked `Drop`."""

import numpy as np

from urllc_env.arrays import Complexes
from urllc_env.physics.channels import Drop
from urllc_env.physics.problem import as_channels


def as_drop(drawn: Complexes | Drop) -> Drop:
    return drawn if isinstance(drawn, Drop) else Drop(drawn)


def has_block_axis(drop: Drop) -> bool:
    return np.ndim(drop.channels) == 4


def checked_drop(
    drop: Drop, count: int, num_blocks: int | None, num_users: int, num_antennas: int
) -> Drop:
    """`drop`, if it has these sizes. Without `num_blocks`, it may have any number of blocks."""
    if has_block_axis(drop):
        channels = as_channels(drop.channels, ("sample", "block", "user", "antenna"))
        blocks: tuple[int, ...] = (num_blocks or channels.shape[1],)
    else:
        channels = as_channels(drop.channels, ("sample", "user", "antenna"))
        blocks = () if num_blocks is None or num_blocks == 1 else (num_blocks,)
    shape = (count, *blocks, num_users, num_antennas)
    if channels.shape != shape:
        raise ValueError(f"the channel model returned shape {channels.shape}, not {shape}")
    for name, extra in (("path_gains", drop.path_gains), ("positions", drop.positions)):
        if extra is not None and np.shape(extra) != (count, num_users):
            raise ValueError(f"the channel model's {name} must have shape {(count, num_users)}")
    return drop._replace(channels=channels)
