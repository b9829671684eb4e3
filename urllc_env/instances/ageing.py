"""Estimates over an episode, and the truth behind them, which only the simulator may read."""

import zlib
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Complexes, Floats
from urllc_env.physics.channels import rayleigh


class Lots(NamedTuple):
    """What decides whether a transmission succeeds. The same for every scheduler."""

    channels: Complexes  # (..., K, Nt) the true ones
    uniforms: Floats  # (..., K) a packet is lost if its error probability is above this


def aged(
    fresh: Complexes, variances: Floats | None, gains: Floats, correlation: float, period: int
) -> tuple[Complexes, Floats]:
    """Estimates (T, K, Nt) and σ² (T, K) if only every `period`-th slot has pilots.

    `fresh` and `variances` are those with pilots in every slot, and `gains` (K,) is the mean gain
    of `fresh`. Between pilots, the best estimate is the last one times ρ for each slot since.
    """
    ages = np.arange(len(fresh)) % period
    pilots, kept = np.arange(len(fresh)) - ages, correlation**ages
    faded = gains * (1 - kept**2)[:, None]
    return fresh[pilots] * kept[:, None, None], faded + (
        0 if variances is None else variances[pilots]
    )


def draw_lots(fresh: Complexes, variances: Floats | None, key: Floats) -> Lots:
    """From a stream of their own, seeded by `key`, so that arrivals and fading stay as they are."""
    rng = np.random.default_rng([zlib.crc32(key.data), *key.ravel()[:2].view(np.uint32)])
    uniforms = rng.random(fresh.shape[:2])
    errors = 0 if variances is None else rayleigh(rng, variances, fresh.shape[2])
    return Lots(fresh + errors, uniforms)
