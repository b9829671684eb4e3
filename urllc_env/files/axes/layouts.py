"""`--layout`: the axes in which channel simulators write their results."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from urllc_env.files.axis_words import ROLES, Roles
from urllc_env.files.formats.contents import Array
from urllc_env.files.variables.choice import is_deepmimo_name

# Axes under any other name than a role are read at index 0.
Names: TypeAlias = tuple[str, ...]

SUBCARRIER = "subcarrier"
"""Samples, or the blocks of a band."""
_GRID = ("sample", SUBCARRIER)
_LINK = ("receive antenna", "antenna")


@dataclass(frozen=True)
class Layout:
    """`axes` names an array's axes as the tool would.

    `inspect` offers a layout if those are as many as the array's. `suits` overrides that, where
    cells and names tell more than a shape from which MATLAB has dropped axes.
    """

    axes: Callable[[Array], Names]
    suits: Callable[[Array], bool | None] = lambda array: None


def roles_of(names: Names, has_blocks: bool = False) -> Roles:
    special = {SUBCARRIER: "block" if has_blocks else "sample"}
    return tuple(name if name in ROLES else special.get(name, 0) for name in names)


def with_stations(names: Names) -> Names:
    """For a network. Only a leading axis holds drops, and a tool's time steps need not be slots."""
    senders = dict.fromkeys(("transmitter", "base station"), "station")
    later = senders | dict.fromkeys(("sample", "drop"), "time step")
    return (senders.get(names[0], names[0]), *(later.get(name, name) for name in names[1:]))


def is_deepmimo_struct(array: Array) -> bool:
    """`dataset{scene}{base station}.user{k}.channel`, of which the outer cells may be missing."""
    return array.cell_axes > 0 and is_deepmimo_name(array.name)


def _before_user(count: int) -> Names:
    return ("sample", "base station")[max(2 - count, 0) :]


def _deepmimo(array: Array) -> Names:
    axes = ("user", *_LINK, SUBCARRIER)
    if is_deepmimo_struct(array):
        # MATLAB has a cell per user. Python has one array of all users per base station.
        has_user_cells = len(array.shape) - array.cell_axes < len(axes)
        return (*_before_user(array.cell_axes - has_user_cells), *axes)
    has_time = len(array.shape) > len(axes) and not array.cell_axes
    return (*axes, "sample") if has_time else axes


def _deepmimo_v1(array: Array) -> Names:
    return (*_before_user(max(array.cell_axes - 1, 0)), "user", "antenna", SUBCARRIER)


def _sionna_rt(array: Array) -> Names:
    axes = ("user", "receive antenna", "transmitter", "antenna", "sample", SUBCARRIER)
    is_pair = len(array.shape) == len(axes) + 1 and array.shape[0] == 2 and not array.is_complex
    return ("complex", *axes) if is_pair else axes


def _quadriga(array: Array) -> Names:
    """`fr` of each link, in a cell like the one of `get_channels`: (receiver, transmitter)."""
    links = ("user", "transmitter") if array.cell_axes == 2 else ("user",)
    return (*links, *_LINK, SUBCARRIER, "drop")


LAYOUTS = {
    "deepmimo": Layout(_deepmimo, lambda array: is_deepmimo_struct(array) or None),
    "deepmimo-v1": Layout(_deepmimo_v1, is_deepmimo_struct),
    "sionna": Layout(
        lambda _: ("sample", "user", "receive antenna", "transmitter", "antenna", *_GRID)
    ),
    "sionna-uplink": Layout(
        lambda _: ("sample", "base station", "antenna", "user", "user antenna", *_GRID)
    ),
    "sionna-rt": Layout(_sionna_rt),
    "quadriga": Layout(
        _quadriga, lambda array: not is_deepmimo_struct(array) if array.cell_axes else None
    ),
    "quadriga-stacked": Layout(
        lambda _: (*_LINK, SUBCARRIER, "drop", "user"),
        lambda array: False if array.cell_axes else None,
    ),
}
