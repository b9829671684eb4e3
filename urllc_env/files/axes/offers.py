"""The layouts and axis orders that `inspect` offers for an array."""

from collections.abc import Iterator

from urllc_env.files.axes.layouts import LAYOUTS, is_deepmimo_struct, roles_of
from urllc_env.files.axis_words import Roles, outcome, spell
from urllc_env.files.formats.contents import Array, Shape

_MATRICES = (("user", "antenna"), ("antenna", "user"))


def offers(array: Array, is_table: bool) -> Iterator[tuple[tuple[str, str], str]]:
    """Each flag with a value that fits the array, and the samples, users and antennas it gives."""
    shape = array.shape
    for name, layout in LAYOUTS.items():
        roles, suits = roles_of(layout.axes(array)), layout.suits(array)
        missing = len(roles) - len(shape)
        fits = missing == 0 or (missing > 0 and array.from_matlab)
        if missing == 0 if suits is None else suits and fits:
            yield ("--layout", name), outcome(roles, shape + (1,) * missing)
    if is_deepmimo_struct(array) and len(shape) - array.cell_axes <= 3:
        return
    orders: list[tuple[Roles, Shape]] = [(roles, shape) for roles in _orders(array)]
    if is_table and not array.is_complex and shape[-1] % 2 == 0:
        *samples, users, columns = shape
        rows = (*["sample"] * len(samples), "user")
        orders.append(((*rows, "antenna", "complex"), (*samples, users, columns // 2, 2)))
        orders.append(((*rows, "complex", "antenna"), (*samples, users, 2, columns // 2)))
    for roles, lengths in dict(orders).items():
        needs = ", for --env network" if "station" in roles else ""
        yield ("--axes", spell(roles)), outcome(roles, lengths) + needs


def _orders(array: Array) -> Iterator[Roles]:
    """Usual orders, with and without an axis of parts, and leaving out axes of length 1."""
    shape = array.shape
    pairs = [axis for axis, length in enumerate(shape) if length == 2 and not array.is_complex]
    for parts in dict.fromkeys([*pairs[-1:], *pairs[:1], None]):
        free = [axis for axis in range(len(shape)) if axis != parts]
        long = [axis for axis in free if shape[axis] > 1]
        # Among three axes, one of length 1 may as well be the only sample, user or antenna.
        for used in [free, long] if len(free) <= 3 or len(long) < 2 else [long]:
            for order in _usual_orders(len(used)):
                role_of = dict(zip(used, order, strict=True))
                yield tuple(
                    "complex" if axis == parts else role_of.get(axis, 0)
                    for axis in range(len(shape))
                )


def _usual_orders(count: int) -> Iterator[Roles]:
    """Samples first as in Python, or last as in MATLAB, where the very last is the outermost."""
    with_receive_antennas = (("user", 0, "antenna"), (0, "antenna", "user")) if count > 3 else ()
    blocks: list[Roles] = [b for b in (*_MATRICES, *with_receive_antennas) if len(b) <= count]
    for block in blocks:
        yield (*["sample"] * (count - len(block)), *block)
    if count == 4:
        yield ("sample", "block", "user", "antenna")
        yield ("sample", "user", "station", "antenna")
    for block in blocks:
        samples = ["sample"] * (count - len(block))
        yield (*block, *samples[1:], "drop") if len(samples) > 1 else (*block, *samples)
