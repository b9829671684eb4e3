"""Copying some of the episodes that an object holds side by side."""

import copy
from typing import TypeVar

from urllc_env.arrays import Ints

Holder = TypeVar("Holder")


def with_rows(holder: Holder, rows: Ints, *names: str) -> Holder:
    """A shallow copy of `holder` in which the attributes `names` hold only `rows`.

    Each of them is an array or a list with an entry per episode. A row may be taken many times.
    """
    copied = copy.copy(holder)
    for name in names:
        whole = getattr(holder, name)
        if isinstance(whole, list):
            setattr(copied, name, [whole[row] for row in rows.tolist()])
        else:
            setattr(copied, name, whole[rows])
    return copied
