"""From any answer for a band to a verified schedule, in which nobody is served twice."""

from collections.abc import Callable
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, as_mask
from urllc_env.feasibility.checkers import check_batch, serve
from urllc_env.physics.band import UNSERVED, BandSchedule, block_masks
from urllc_env.physics.problem import BandProblem, Problem, SlotProblem
from urllc_env.physics.schedule import Schedule, verify


def block_by_block(
    band: SlotProblem, fill: Callable[[int, Problem, Bools], Schedule]
) -> BandSchedule:
    """`fill` schedules each block, given its index, its problem and the users (K,) left."""
    blocks, waiting = [], np.ones(band.num_users, np.bool_)
    for index in range(band.num_blocks):
        blocks.append(found := fill(index, band.block(index), waiting))
        # A method that trusts its estimates does not try again where it believes to be done.
        waiting = waiting & ~(found.believed or found).mask
    return BandSchedule(tuple(blocks))


def serve_band(band: SlotProblem, masks: Bools) -> BandSchedule:
    """As the environment does with `masks` (B, K): a user served before is ignored in a mask."""
    if masks.sum(axis=0).max() > 1:
        return block_by_block(band, lambda b, problem, left: serve(problem, masks[b] & left))
    verdicts = check_batch(band.blocks(), masks, "duality")
    return BandSchedule(tuple(verdicts.schedule(b, band.packets) for b in range(len(masks))))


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
    return block_by_block(
        band, lambda b, problem, left: verify(problem, masks[b] & left, given[b].beamformers)
    )
