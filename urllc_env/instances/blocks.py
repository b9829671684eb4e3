"""A source of problems as an environment takes it: with an axis of blocks, or without."""

import warnings
from dataclasses import replace
from typing import TypeVar

import numpy as np

from urllc_env.instances.scenario import Scenario
from urllc_env.physics.channels import Drop

Source = TypeVar("Source")


def as_one_block(source: Source) -> Source | Scenario:
    """Each drop's first block."""
    if not isinstance(source, Scenario) or source.num_blocks is None:
        return source
    if source.num_blocks > 1:
        warnings.warn(
            f"this environment takes the first of num_blocks = {source.num_blocks}; "
            "URLLC-Band-v0 (--env band) takes them all",
            stacklevel=1,
        )
    return replace(source, num_blocks=None, block_correlation=Scenario.block_correlation)


def as_band(source: Source) -> Source | Scenario:
    """A scenario that names no `num_blocks` gets as many as its channel model returns."""
    if not isinstance(source, Scenario) or source.num_blocks is not None:
        return source
    if source.channel_model is None:
        return replace(source, num_blocks=1)
    drawn = source.channel_model(np.random.default_rng(0), 1, source.num_users, source.num_antennas)
    shape = np.shape(drawn.channels if isinstance(drawn, Drop) else drawn)
    return replace(source, num_blocks=shape[1] if len(shape) == 4 else 1)
