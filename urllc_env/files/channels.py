"""The one reader of channels, from a file or an array."""

import math
import os
import warnings
from collections.abc import Callable
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from urllc_env.files.axes import LAYOUTS, fit
from urllc_env.files.axis_words import parse_axes
from urllc_env.files.errors import reading
from urllc_env.files.formats.contents import Array, Node, Struct, in_memory
from urllc_env.files.formats.csv_gains import read_channel_table
from urllc_env.files.formats.detection import open_binary
from urllc_env.files.samples import read_samples
from urllc_env.files.variables.choice import only_variable
from urllc_env.files.variables.lookup import select, stack
from urllc_env.names import require_known


def load_channels(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    var: str | None = None,
    axes: str | None = None,
    layout: str | None = None,
    conjugate: bool = False,
    limit: int | None = None,
    part: Callable[[int], range] | None = None,
) -> NDArray[np.complex128]:
    """Read channel gains, unscaled, into a new C-contiguous (sample, user, antenna) array.

    Args:
        source: A .npy, .npz, MAT, HDF5, CSV or text file, or an array.
        var: The variable in MATLAB's spelling (`H`, `data.train.H`, `H{2}`), or a pair of real
            and imaginary parts (`H_re,H_im`). Not needed if only one can be the channels.
        axes: For each axis `sample`, `user`, `antenna`, `complex` or an index to pick, such as
            `sample,user,0,antenna`. By default (user, antenna) or (sample, user, antenna).
        layout: `deepmimo`, `sionna` or `sionna-rt`, in place of `axes`.
        conjugate: Conjugate the gains, for a source in the y = hᴴx convention.
        limit: Keep only this many samples, the first of `part`.
        part: Given the number of samples in the source, returns the contiguous range to read.

    Raises:
        ValueError: For any unusable source or argument, with the cause in one line.
    """
    return read_channels(
        source, var=var, axes=axes, layout=layout, conjugate=conjugate, limit=limit,
        part=None if part is None else lambda lengths: part(math.prod(lengths)),
    )  # fmt: skip


def read_channels(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    var: str | None = None,
    axes: str | None = None,
    layout: str | None = None,
    conjugate: bool = False,
    limit: int | None = None,
    part: Callable[[tuple[int, ...]], range] | None = None,
) -> NDArray[np.complex128]:
    """As `load_channels`, but `part` is given the length of each sample axis, outermost first."""
    if layout is not None:
        require_known("layout", layout, LAYOUTS)
        if axes is not None:
            raise ValueError("give --axes or --layout, not both")
    if limit is not None and (not isinstance(limit, Integral) or limit < 1):
        raise ValueError(f"--limit must be a whole number from 1, not {limit!r}")
    roles = None if axes is None else parse_axes(axes)

    def choose(lengths: tuple[int, ...]) -> range:
        total = math.prod(lengths)
        wanted = range(total) if part is None else part(lengths)
        if wanted.step != 1 or not 0 <= wanted.start < wanted.stop <= total:
            raise ValueError(f"{wanted} is no contiguous, non-empty part of {total:,} samples")
        return wanted[:limit]

    if isinstance(source, str | os.PathLike):
        path = Path(source)
        with reading(path), open_binary(path) as root:
            if root is None:
                root, roles = read_channel_table(path, roles)
            array = _find(root, var)
            channels = read_samples(array, *fit(array, roles, layout), choose)
        _warn_of_likely_misreads(path, array, channels, roles is None and layout is None)
    else:
        array = _find(in_memory("", _as_array(source)), var)
        channels = read_samples(array, *fit(array, roles, layout), choose)
    return np.conjugate(channels, out=channels) if conjugate else channels


def _as_array(source: ArrayLike) -> NDArray[np.generic]:
    if np.ma.is_masked(source):
        raise ValueError("the channels have masked entries; fill them first")
    try:
        return np.asarray(source)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"the channels must be a path or a rectangular array: {error}") from error


def _find(root: Node, var: str | None) -> Array:
    if var is None and isinstance(root, Struct):
        var = only_variable(root)
    return stack(root) if var is None else select(root, var)


def _warn_of_likely_misreads(
    path: Path, array: Array, channels: NDArray[np.complex128], has_default_axes: bool
) -> None:
    if not channels.imag.any() and channels.any():
        warnings.warn(
            f"{path}: the gains are purely real. If real and imaginary parts are stored apart, "
            "name them: complex in --axes (as in user,antenna,complex), or --var RE,IM",
            stacklevel=3,
        )
    # The usual cause is a cell with one row or column vector per user.
    if has_default_axes and len(array.shape) == 3 and array.from_matlab and 1 in array.shape[1:]:
        warnings.warn(
            f"{path}: read shape {array.shape} as (sample, user, antenna); if it holds one vector "
            "per user, give --axes user,0,antenna or user,antenna,0",
            stacklevel=3,
        )
