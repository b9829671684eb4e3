"""Step 4: reads a range of samples from an array whose axes are known, and nothing beyond it."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from urllc_env.files.axis_words import INNER_ROLES, PARTS, Roles, parts_word, sample_axes
from urllc_env.files.formats.contents import Array, Box, Shape, real_values
from urllc_env.files.guesses import say
from urllc_env.files.limits import MAX_ANTENNAS, MAX_USERS, require_bytes, require_count
from urllc_env.files.parts.joining import join_parts


def read_samples(
    array: Array, roles: Roles, shape: Shape, choose: Callable[[Shape], range], block_size: int = 1
) -> NDArray[np.complex128]:
    """The (sample, user, antenna) gains of the samples that `choose` picks from the axes' lengths.

    Sample axes flatten outermost first. `shape` is the array's, padded to `roles`. A block axis
    and a network's stand as in `INNER_ROLES`. Of each `block_size` entries on the block axis,
    the middle one stands for the block.
    """
    outer, parts = sample_axes(roles), parts_word(roles)
    names = [role for role in INNER_ROLES if role in roles]
    inner = [roles.index(role) for role in names]
    kept = [*outer, *inner]
    order = kept + [axis for axis in range(len(roles)) if axis not in kept]
    lengths, sizes = [shape[a] for a in outer], [shape[a] for a in inner]
    users, antennas = shape[roles.index("user")], sizes[-1]
    require_count("users", users, MAX_USERS, "; check --axes")
    require_count("antennas", antennas, MAX_ANTENNAS, "; check --axes")
    wanted = choose(tuple(lengths))
    count = wanted.stop - wanted.start
    require_bytes(
        f"{count:,} samples of {users:,} users and {antennas:,} antennas",
        16 * count * math.prod(sizes),
        "; read fewer with --limit",
    )
    channels = np.empty((count, *sizes), np.complex128)
    box = [
        slice(role, role + 1) if isinstance(role, int) else slice(0, length)
        for role, length in zip(roles, shape, strict=True)
    ]
    done = 0
    for run in _boxes(tuple(lengths), wanted.start, wanted.stop):
        for axis, span in zip(outer, run, strict=True):
            box[axis] = span
        stored = tuple(box[: len(array.shape)])
        values = real_values(array, stored) if parts else array.read(stored)
        values = values.reshape([span.stop - span.start for span in box]).transpose(order)
        if parts:
            first, second = np.split(values, 2, axis=order.index(roles.index(parts)))
            values = join_parts(first, second, PARTS[parts])
        size = values.size // channels[0].size
        with np.errstate(invalid="ignore", over="ignore"):
            channels[done : done + size].reshape(values.shape)[...] = values
        done += size
    if block_size > 1:
        channels = _middles(channels, 1 + names.index("block"), block_size)
    _require_finite(channels, names, wanted.start)
    return channels


def _middles(
    channels: NDArray[np.complex128], axis: int, block_size: int
) -> NDArray[np.complex128]:
    subcarriers = channels.shape[axis]
    blocks, left = divmod(subcarriers, block_size)
    if not blocks:
        raise ValueError(f"--block-size {block_size} exceeds the {subcarriers} subcarriers")
    say(
        f"the middle one of each {block_size} subcarriers stands for its block"
        + (f"; the last {left} make no whole block, and are left out" if left else "")
    )
    return np.asarray(channels.take(block_size // 2 + block_size * np.arange(blocks), axis))


def _boxes(lengths: Shape, start: int, stop: int) -> Iterator[Box]:
    """The few boxes that cover flat positions `start` to `stop` of a grid, in order."""
    if not lengths:
        yield ()
        return
    row = math.prod(lengths[1:])
    while start < stop:
        index, offset = divmod(start, row)
        rows = 1 if offset else max((stop - start) // row, 1)
        end = min(offset + stop - start, row)
        for inner in _boxes(lengths[1:], offset, end):
            yield (slice(index, index + rows), *inner)
        start += rows * (end - offset)


def _require_finite(channels: NDArray[np.complex128], names: list[str], first_sample: int) -> None:
    bad = ~np.isfinite(channels)
    if bad.any():
        sample, *place = np.unravel_index(bad.argmax(), bad.shape)
        kind = "NaN" if np.isnan(channels[sample, *place]) else "infinite"
        where = ", ".join(f"{name} {index}" for name, index in zip(names, place, strict=True))
        raise ValueError(
            f"the gain at sample {first_sample + int(sample)}, {where} (counted from 0) is {kind}; "
            f"{bad.sum():,} of those read are not finite"
        )
