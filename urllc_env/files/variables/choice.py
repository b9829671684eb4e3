"""Lists a file's variables, and picks the channels where only one can be them."""

import math
import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from urllc_env.files.formats.contents import Cell, Node, Other, Shape, Struct, field_name, item_name
from urllc_env.files.guesses import say
from urllc_env.files.limits import require_depth
from urllc_env.files.parts.naming import pair_parts
from urllc_env.files.variables.lookup import first_leaf, resolve, stack

_MAX_ENTRIES = 1000
_LISTED = 12
_LISTED_BESIDE = 4


@dataclass(frozen=True)
class Entry:
    """An array of numbers if it has a `shape`; otherwise `note` says what it is."""

    name: str
    shape: Shape | None = None
    is_complex: bool = False
    is_pair: bool = False
    note: str = ""
    # Set for what was not looked into, which may hide the channels.
    is_unknown: bool = False

    def __str__(self) -> str:
        if self.shape is None:
            return f"{self.name} ({self.note})"
        return f"{self.name} {self.shape}{'' if self.is_complex else ' real'}"


def survey(root: Struct) -> list[Entry]:
    """Every variable, and after them each pair that is named as the two parts of gains."""
    entries = list(islice(_entries("", lambda: root, 0), _MAX_ENTRIES + 1))
    if len(entries) > _MAX_ENTRIES:
        entries[-1] = Entry("...", note="more variables", is_unknown=True)
    real = [entry for entry in entries if entry.shape and not entry.is_complex]
    for first, second, _ in pair_parts([entry.name for entry in real]):
        if real[first].shape == real[second].shape:
            name = f"{real[first].name},{real[second].name}"
            entries.append(replace(real[first], name=name, is_complex=True, is_pair=True))
    return entries


def is_deepmimo_name(name: str) -> bool:
    """DeepMIMO keeps channels in `dataset{b}.user{k}.channel`, beside many other arrays."""
    return re.search(r"\buser(\{:\})?[./]channel$", name) is not None


def plausible(entries: list[Entry]) -> list[Entry]:
    """The arrays most like channels. Positions, rates and settings give way to a complex matrix."""
    shapes = {entry: entry.shape for entry in entries if entry.shape is not None}
    if deepmimo := [entry for entry in shapes if is_deepmimo_name(entry.name)]:
        return deepmimo
    matrices = {e for e, shape in shapes.items() if sum(length > 1 for length in shape) > 1}
    if any(entry.is_complex for entry in matrices):
        # A real array with an axis of 2 may be channels split into parts.
        likely = {e for e in matrices if e.is_complex or (len(shapes[e]) > 2 and 2 in shapes[e])}
    else:
        likely = matrices | {e for e in shapes if e.is_complex and math.prod(shapes[e]) > 1}
    return [entry for entry in shapes if entry in likely or not likely]


def only_variable(root: Struct) -> str:
    entries = survey(root) if root.fields else []
    candidates = plausible(entries)
    is_known = any(is_deepmimo_name(entry.name) for entry in candidates)
    unknown = [entry for entry in entries if entry.is_unknown and not is_known]
    if not candidates:
        raise ValueError(f"found no usable array of numbers; it holds {_listing(entries)}")
    # Names such as H_r and H_i need not mean parts, so a pair is only ever offered.
    if len(candidates) > 1 or unknown or candidates[0].is_pair:
        raise ValueError(f"choose the channels with --var from: {_listing(candidates + unknown)}")
    (chosen,) = candidates
    if others := [entry for entry in entries if entry is not chosen]:
        others.sort(key=lambda entry: not entry.is_complex)
        say(
            f"guessed that the channels are {chosen}; state it with --var "
            f"{shlex.quote(chosen.name)}. It also holds {_listing(others, _LISTED_BESIDE)}"
        )
    return chosen.name


def _listing(entries: list[Entry], most: int = _LISTED) -> str:
    more = f"; and {len(entries) - most} more" if len(entries) > most else ""
    return "; ".join(map(str, entries[:most])) + more or "nothing"


def _entries(name: str, find: Callable[[], Node], depth: int) -> Iterator[Entry]:
    """The entries in what `find` returns. If that is refused, it is listed under `name`."""
    try:
        require_depth(depth)
        node = find()
        leaf, _ = first_leaf(node)
    except ValueError as error:
        yield Entry(name, note=str(error), is_unknown=True)
        return
    if isinstance(leaf, Struct) and leaf.fields:
        for field in leaf.fields:
            member = partial(resolve, node, f".{field}")
            yield from _entries(field_name(node.name, field), member, depth + 1)
    elif isinstance(node, Other | Struct):
        yield Entry(node.name, note=node.kind if isinstance(node, Other) else "empty")
    else:
        try:
            array = stack(node)
        except ValueError:
            if isinstance(node, Cell):
                yield from _elements(node, depth)
        else:
            yield Entry(array.name, array.shape, array.is_complex)


def _elements(cell: Cell, depth: int) -> Iterator[Entry]:
    """The elements, one by one, of a cell that does not stack."""
    count, has_numbers = math.prod(cell.shape), False
    for index in islice(np.ndindex(cell.shape), _LISTED):
        name = item_name(cell.name, cell.shape, index)
        for entry in _entries(name, partial(cell.item, index), depth + 1):
            has_numbers |= entry.shape is not None or entry.note == "empty"
            yield entry
    if count > _LISTED:
        yield Entry(cell.name, note=f"{count - _LISTED} more cells", is_unknown=has_numbers)
    elif not count:
        yield Entry(cell.name, note="empty")
