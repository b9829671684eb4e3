"""`--axes` and `--layout`: which axis of a stored array is which."""

import warnings

from urllc_env.files.axis_words import ROLES, Roles, spell
from urllc_env.files.formats.contents import Array, Shape

# Axes under any other name than a role are read at index 0.
LAYOUTS = {
    "deepmimo": ("user", "receive antenna", "antenna", "sample"),
    "sionna": ("sample", "user", "receive antenna", "transmitter", "antenna", "sample", "sample"),
    "sionna-rt": ("user", "receive antenna", "transmitter", "antenna", "sample", "sample"),
}
DEFAULT_ROLES: dict[int, Roles] = {2: ("user", "antenna"), 3: ("sample", "user", "antenna")}


def layout_axes(layout: str, array: Array) -> tuple[str, ...]:
    """The layout's axes for `array`. Sionna RT returns a (real, imaginary) pair by default."""
    names = LAYOUTS[layout]
    is_pair = len(array.shape) == len(names) + 1 and array.shape[0] == 2 and not array.is_complex
    return ("complex", *names) if layout == "sionna-rt" and is_pair else names


def fit(array: Array, roles: Roles | None, layout: str | None) -> tuple[Roles, Shape]:
    """The role of each axis, and the shape with the axes that MATLAB dropped put back."""
    if layout is not None:
        names = layout_axes(layout, array)
        roles = tuple(name if name in ROLES else 0 for name in names)
        shape = _full_shape(array, roles, f"--layout {layout} ({spell(roles)})")
        for name, length in zip(names, shape, strict=True):
            if name not in ROLES and length > 1:
                warnings.warn(
                    f"--layout {layout} reads only {name} 0 of {length}; to pick another, change "
                    f"the index in --axes {spell(roles)}",
                    stacklevel=2,
                )
        return roles, shape
    if roles is not None:
        return roles, _full_shape(array, roles, f"--axes {spell(roles)}")
    if len(array.shape) not in DEFAULT_ROLES:
        raise ValueError(
            f"{_subject(array)}, not (user, antenna) or (sample, user, antenna); name each axis "
            f"with --axes ({', '.join(ROLES)} or an index), or use --layout"
        )
    return DEFAULT_ROLES[len(array.shape)], array.shape


def _subject(array: Array) -> str:
    return f"{array.name or 'the array'} has shape {array.shape}"


def _full_shape(array: Array, roles: Roles, flag: str) -> Shape:
    missing = len(roles) - len(array.shape)
    if missing < 0 or (missing and not array.from_matlab):
        raise ValueError(f"{flag} names {len(roles)} axes, but {_subject(array)}")
    shape = array.shape + (1,) * missing
    for axis, (role, length) in enumerate(zip(roles, shape, strict=True)):
        if (isinstance(role, int) and role >= length) or (role == "complex" and length != 2):
            need = "2 (real, imaginary)" if role == "complex" else f"over {role} (counted from 0)"
            raise ValueError(f"{flag} needs axis {axis} of length {need}, but {_subject(array)}")
    for role in roles[len(array.shape) :]:
        if role in ("user", "antenna"):
            warnings.warn(
                f"{_subject(array)}, so {flag} leaves a single {role}; check the axes",
                stacklevel=2,
            )
    return shape
