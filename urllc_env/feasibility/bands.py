"""From any answer for a band to a verified schedule, in which nobody is served twice."""

from typing import Any

import numpy as np

from urllc_env.arrays import Bools, as_mask
from urllc_env.feasibility.checkers import check_batch, serve
from urllc_env.physics.band import UNSERVED, BandProblem, BandSchedule, block_masks
from urllc_env.physics.schedule import verify


def serve_band(band: BandProblem, masks: Bools) -> BandSchedule:
    """As the environment does with `masks` (B, K): a user served before is ignored in a mask."""
    if masks.sum(axis=0).max() <= 1:
        verdicts = check_batch(band.blocks(), masks, "duality")
        return BandSchedule(tuple(verdicts.schedule(b, band.packets) for b in range(len(masks))))
    blocks, waiting = [], np.ones(band.num_users, np.bool_)
    for index, mask in enumerate(masks):
        blocks.append(serve(band.block(index), mask & waiting))
        waiting &= ~blocks[-1].mask
    return BandSchedule(tuple(blocks))


def claimed_masks(band: BandProblem, answer: Any) -> Bools:
    """(B, K) from an object with `blocks`, from masks (B, K), or from each user's block (K,)."""
    shape = (band.num_blocks, band.num_users)
    if hasattr(answer, "blocks"):
        return as_mask([getattr(block, "mask", block) for block in answer.blocks], shape)
    given = np.asarray(getattr(answer, "block_of", answer))
    if given.shape == shape:
        return as_mask(given, shape)
    if given.shape != shape[1:] or given.dtype.kind not in "iu":
        raise ValueError(
            f"a band scheduler returns masks {shape}, or each user's block {shape[1:]} with -1 for "
            f"none; got {given.dtype} {given.shape}. Run a one-block scheduler as blockwise:NAME"
        )
    if given.min() < UNSERVED or given.max() >= band.num_blocks:
        raise ValueError(f"each user's block must lie between -1 and {band.num_blocks - 1}")
    return block_masks(given, band.num_blocks)


def verify_band(band: BandProblem, answer: Any) -> BandSchedule:
    """Beamformers that come with `answer` are verified. Masks get those of the `duality` check."""
    masks, given = claimed_masks(band, answer), getattr(answer, "blocks", ())
    if not given or not all(hasattr(block, "beamformers") for block in given):
        return serve_band(band, masks)
    blocks, waiting = [], np.ones(band.num_users, np.bool_)
    for index, block in enumerate(given):
        blocks.append(verify(band.block(index), masks[index] & waiting, block.beamformers))
        waiting &= ~blocks[-1].mask
    return BandSchedule(tuple(blocks))
