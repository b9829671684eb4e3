"""Problems as bounded float32 observations.

A linear ratio r is shown as ln(1 + r)/2. Each user's channel is its unit direction times that
level of its SNR P‖hₖ‖², so an observation does not depend on the units of the gains.
An estimate's error is shown as the level of its own SNR, P·Nt·σₖ².
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Floats, Observation
from urllc_env.compiler import compiled
from urllc_env.instances.sources import ProblemSource
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import squared

TOP_LEVEL = 30.0
"""Levels are clipped here, at 260 dB."""


def box(size: int, high: float = 1.0, low: float = 0.0) -> spaces.Box:
    return spaces.Box(low, high, (size,), np.float32)


def problem_spaces(source: ProblemSource, has_error: bool) -> dict[str, spaces.Space[Any]]:
    # Flat, because Stable-Baselines3 takes a three-axis Box for an image.
    pairs = (source.num_blocks or 1) * source.num_users
    return {
        "channels": box(pairs * source.num_antennas * 2, TOP_LEVEL, -TOP_LEVEL),
        "sinr_targets": box(source.num_users, TOP_LEVEL),
        **({"csi_error": box(pairs, TOP_LEVEL)} if has_error else {}),
    }


def encode_problems(batch: ProblemBatch) -> Observation:
    """Channels (N, B·K·Nt·2) in the order block, user, antenna, (real, imaginary); and targets."""
    count, num_users = batch.sinr_targets.shape
    rows = batch.channels
    num_antennas = rows.shape[-1]
    if rows.ndim == 4:  # a band
        rows = rows.reshape(count, -1, num_antennas)
    channels = np.empty((count, rows.shape[1] * num_antennas * 2), np.float32)
    targets = np.empty((count, num_users), np.float32)
    _encode(rows, batch.sinr_targets, batch.power, channels, targets)
    if batch.error_variance is None:
        return {"channels": channels, "sinr_targets": targets}
    errors = levels(batch.power * num_antennas * batch.error_variance.reshape(count, -1))
    return {"channels": channels, "sinr_targets": targets, "csi_error": errors.astype(np.float32)}


def levels(ratios: Floats) -> Floats:
    return np.minimum(np.log1p(ratios) / 2, TOP_LEVEL)


@compiled
def level(ratio: float) -> float:
    return float(min(np.log1p(ratio) / 2, TOP_LEVEL))


@compiled
def _encode(
    channels: Complexes,
    targets: Floats,
    budget: float,
    shown_channels: NDArray[np.float32],
    shown_targets: NDArray[np.float32],
) -> None:
    count, num_users, num_antennas = channels.shape
    last_target, last_level = 0.0, 0.0
    for row in range(count):
        for user in range(num_users):
            gain = 0.0
            for antenna in range(num_antennas):
                gain += squared(channels[row, user, antenna])
            scale = level(budget * gain) / np.sqrt(gain) if gain > 0 else 0.0
            for antenna in range(num_antennas):
                position = 2 * (user * num_antennas + antenna)
                shown_channels[row, position] = channels[row, user, antenna].real * scale
                shown_channels[row, position + 1] = channels[row, user, antenna].imag * scale
        for user in range(targets.shape[1]):
            if targets[row, user] != last_target:  # targets mostly repeat, and logarithms are slow
                last_target = targets[row, user]
                last_level = level(last_target)
            shown_targets[row, user] = last_level
