"""Gives each axis its role: from `--axes`, from `--layout`, or by a guess that is said aloud."""

from urllc_env.files.axes.layouts import LAYOUTS, SUBCARRIER, roles_of, with_stations
from urllc_env.files.axis_words import PARTS, ROLES, Roles, outcome, sample_axes, spell
from urllc_env.files.formats.contents import Array, Shape
from urllc_env.files.guesses import say

DEFAULT_ROLES: dict[int, Roles] = {2: ("user", "antenna"), 3: ("sample", "user", "antenna")}


def fit(
    array: Array, roles: Roles | None, layout: str | None, *, has_blocks: bool, is_network: bool
) -> tuple[Roles, Shape]:
    """The role of each axis, and the shape with the axes that MATLAB dropped put back."""
    if layout is not None:
        return _fit_layout(array, layout, has_blocks, is_network)
    if is_network and "station" not in (roles or ()):
        raise ValueError(
            f"{_subject(array)}. A network needs each user's channel from every station, and not "
            "only from its own: name that axis station in --axes, as in sample,user,station,antenna"
        )
    if roles is not None:
        return roles, _full_shape(array, roles, f"--axes {spell(roles)}")
    if len(array.shape) not in DEFAULT_ROLES:
        raise ValueError(
            f"{_subject(array)}, not (user, antenna) or (sample, user, antenna); name each axis "
            "with --axes or give --layout. `urllc inspect` lists those that fit"
        )
    return DEFAULT_ROLES[len(array.shape)], array.shape


def say_default_order(array: Array) -> None:
    roles = DEFAULT_ROLES[len(array.shape)]
    if len(array.shape) == 2:
        other = "antenna,user"
    elif array.cell_axes and 1 in array.shape[1:]:
        other = "user,0,antenna or user,antenna,0 for one vector per user"
    else:
        other = "user,antenna,sample"
    say(
        f"{_subject(array)}; guessed {outcome(roles, array.shape)}. State it with --axes "
        f"{spell(roles)}, or give another order, such as {other}"
    )


def say_outermost(array: Array, roles: Roles) -> None:
    """Splits cut the first sample axis, while MATLAB's users tend to put their drops last."""
    long = [axis for axis in sample_axes(roles[: len(array.shape)]) if array.shape[axis] > 1]
    if array.from_matlab and "drop" not in roles and len(long) > 1 and long[0] > array.cell_axes:
        last = spell((*roles[: long[-1]], "drop", *roles[long[-1] + 1 :]))
        say(
            f"guessed that the first sample axis, of {array.shape[long[0]]}, is the one to split; "
            f"call the axis of independent samples drop, as in --axes {last}"
        )


def _fit_layout(
    array: Array, layout: str, has_blocks: bool, is_network: bool
) -> tuple[Roles, Shape]:
    names = LAYOUTS[layout].axes(array)
    if is_network and "station" not in (names := with_stations(names)):
        raise ValueError(f"--layout {layout} has no axis of stations here; name one in --axes")
    roles = roles_of(names, has_blocks)
    flag = f"--layout {layout} ({spell(roles)})"
    if layout == "quadriga" and not array.cell_axes and len(array.shape) < len(roles):
        raise ValueError(
            f"{flag} needs a cell with one link per user, but {_subject(array)}; give --axes"
        )
    shape = _full_shape(array, roles, flag)
    for name, length in zip(names, shape, strict=True):
        if is_network and name == SUBCARRIER and length > 1 and not has_blocks:
            raise ValueError(f"give --block-size, to make blocks of the {length} subcarriers")
        if name not in (*ROLES, SUBCARRIER) and length > 1:
            say(
                f"--layout {layout} reads only {name} 0 of {length}; state that, or pick another "
                f"index, with --axes {spell(roles)}"
            )
    return roles, shape


def _subject(array: Array) -> str:
    return f"{array.name or 'the array'} has shape {array.shape}"


def _full_shape(array: Array, roles: Roles, flag: str) -> Shape:
    missing = len(roles) - len(array.shape)
    if missing < 0 or (missing and not array.from_matlab):
        raise ValueError(f"{flag} names {len(roles)} axes, but {_subject(array)}")
    shape = array.shape + (1,) * missing
    for axis, (role, length) in enumerate(zip(roles, shape, strict=True)):
        if (isinstance(role, int) and role >= length) or (role in PARTS and length != 2):
            need = "2 (the parts of a gain)" if role in PARTS else f"over {role} (counted from 0)"
            raise ValueError(f"{flag} needs axis {axis} of length {need}, but {_subject(array)}")
    for role in roles[len(array.shape) :]:
        if role in ("user", "antenna"):
            say(f"{_subject(array)}, so {flag} leaves a single {role}; check the axes")
    return shape
