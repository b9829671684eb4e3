"""The one reader of channels, from a file or an array."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from urllc_env.arrays import require_count
from urllc_env.files.axes.fitting import fit, say_default_order, say_outermost
from urllc_env.files.axes.layouts import LAYOUTS
from urllc_env.files.axis_words import INNER_ROLES, NETWORK_ROLES, Roles, parse_axes
from urllc_env.files.drawn import read_drawn
from urllc_env.files.formats.contents import Array, in_memory
from urllc_env.files.guesses import say, saying_guesses
from urllc_env.files.samples import read_samples
from urllc_env.files.variables.opening import find, open_channels
from urllc_env.names import require_known

_USUAL_ANTENNAS = 64


def load_channels(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    var: str | None = None,
    axes: str | None = None,
    layout: str | None = None,
    conjugate: bool = False,
    limit: int | None = None,
    part: Callable[[int], range] | None = None,
    block_size: int | None = None,
) -> NDArray[np.complex128]:
    """Read channel gains, unscaled, into a new C-contiguous (sample, user, antenna) array.

    With an axis of blocks, the array is (sample, block, user, antenna).

    Args:
        source: A NumPy, MAT, HDF5, PyTorch, CSV or text file, or an array.
        var: The variable in MATLAB's spelling (`H`, `data.train.H`, `H{2}`), or two parts:
            `H_re,H_im`, `db=G,deg=P`, or files as in `re.npy,im.npy`, of which `source` is one.
            Not needed if only one variable can be the channels.
        axes: For each axis `sample`, `drop` (the outermost samples), `block`, `user`, `antenna`,
            `complex`, units such as `mag+rad`, or an index to pick, as in `sample,user,0,antenna`.
            By default (user, antenna) or (sample, user, antenna).
        layout: In place of `axes`: `deepmimo`, `deepmimo-v1`, `sionna`, `sionna-uplink`,
            `sionna-rt`, `quadriga` or `quadriga-stacked`.
        conjugate: Conjugate the gains, for a source in the y = hᴴx convention.
        limit: Keep only this many samples, the first of `part`.
        part: Given the number of samples in the source, returns the contiguous range to read.
        block_size: Subcarriers per block. It makes blocks of a layout's subcarriers, or groups the
            axis `block`. The middle subcarrier stands for each block.

    Warns:
        GuessWarning: For each variable, axis order or unit of a file that was not stated.

    Raises:
        ValueError: For any unusable source or argument, with the cause in one line.
    """
    return read_channels(
        source,
        var=var,
        axes=axes,
        layout=layout,
        conjugate=conjugate,
        limit=limit,
        block_size=block_size,
        part=None if part is None else lambda lengths: part(math.prod(lengths)),
    )


def read_channels(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    var: str | None = None,
    axes: str | None = None,
    layout: str | None = None,
    conjugate: bool = False,
    limit: int | None = None,
    part: Callable[[tuple[int, ...]], range] | None = None,
    block_size: int | None = None,
    is_network: bool = False,
) -> NDArray[np.complex128]:
    """As `load_channels`, but `part` is given the length of each sample axis, outermost first.

    With `is_network`, the array has all of `INNER_ROLES` after its samples.
    """
    if layout is not None:
        require_known("layout", layout, LAYOUTS)
        if axes is not None:
            raise ValueError("give --axes or --layout, not both")
    if limit is not None and (not isinstance(limit, Integral) or limit < 1):
        raise ValueError(f"--limit must be a whole number from 1, not {limit!r}")
    if (drawn := read_drawn(source)) is not None:
        var = var or "channels"
        axes = drawn.axes if axes is None and layout is None and var == "channels" else axes
    stated = None if axes is None else parse_axes(axes)
    if block_size is not None:
        require_count("--block-size", block_size)
        if layout is None and "block" not in (stated or ()):
            raise ValueError("--block-size needs a --layout, or an axis named block in --axes")

    def choose(array: Array, lengths: tuple[int, ...]) -> range:
        total = math.prod(lengths)
        wanted = range(total) if part is None else part(lengths)
        if wanted.step != 1 or not 0 <= wanted.start < wanted.stop <= total:
            raise ValueError(f"{wanted} is no contiguous, non-empty part of {total:,} samples")
        if stated is not None and len(wanted) < total:
            say_outermost(array, stated)
        return wanted[:limit]

    is_file = isinstance(source, str | os.PathLike)
    with _opened(source, var, stated) as (array, roles):
        has_blocks = block_size is not None
        fitted = fit(array, roles, layout, has_blocks=has_blocks, is_network=is_network)
        if not is_network and {*fitted[0]} & {*NETWORK_ROLES}:
            raise ValueError(
                "with an axis of stations, cells or slots this is a network: use --env network, or "
                "pick one station by its index in --axes"
            )
        channels = read_samples(array, *fitted, partial(choose, array), block_size or 1)
        if is_file and not channels.imag.any() and channels.any():
            say(
                "the gains are purely real. If their parts are stored apart, name them: complex "
                "in --axes (as in user,antenna,complex), or two variables or files in --var RE,IM"
            )
        if roles is None and layout is None and (is_file or _seems_to_end_in_samples(array)):
            say_default_order(array)
    if is_network:
        lacking = [at for at, role in enumerate(INNER_ROLES, 1) if role not in fitted[0]]
        channels = np.expand_dims(channels, lacking)
    return np.conjugate(channels, out=channels) if conjugate else channels


@contextmanager
def _opened(
    source: str | os.PathLike[str] | ArrayLike, var: str | None, roles: Roles | None
) -> Iterator[tuple[Array, Roles | None]]:
    if isinstance(source, str | os.PathLike):
        with open_channels(Path(source), var, roles) as found:
            yield found
    else:
        with saying_guesses("channels"):
            yield find(in_memory("", _as_array(source)), var), roles


def _as_array(source: ArrayLike) -> NDArray[np.generic]:
    if np.ma.is_masked(source):
        raise ValueError("the channels have masked entries; fill them first")
    try:
        return np.asarray(source)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"the channels must be a path or a rectangular array: {error}") from error


def _seems_to_end_in_samples(array: Array) -> bool:
    """An array in the documented order is no guess, unless its shape says otherwise."""
    return len(array.shape) == 3 and array.shape[2] > max(_USUAL_ANTENNAS, array.shape[0])
