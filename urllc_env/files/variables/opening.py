"""From a path and `--var` to the array of channels, which may be spread over two files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from urllc_env.files.axis_words import Roles
from urllc_env.files.errors import reading
from urllc_env.files.formats.contents import Array, Node, Struct
from urllc_env.files.formats.csv_gains import read_channel_table
from urllc_env.files.formats.detection import open_binary
from urllc_env.files.variables.choice import only_variable
from urllc_env.files.variables.lookup import select, stack
from urllc_env.files.variables.pairs import join_pair, two_files


@contextmanager
def open_channels(
    path: Path, var: str | None, roles: Roles | None
) -> Iterator[tuple[Array, Roles | None]]:
    """The array, and its axes as far as `roles` or a table's header give them.

    Errors and guesses of the code within name the file.
    """
    with reading(path):
        parts = two_files(path, var)
    with ExitStack() as opened:
        if not parts:
            with reading(path):
                yield _open(opened, path, var, roles, is_part=False)
            return
        found = []
        for _, file, name in parts:
            with reading(file):
                found.append(_open(opened, file, name, roles, is_part=True))
        (first, named), (second, also_named) = found
        with reading(path):
            if named != also_named:
                raise ValueError("the headers of the two files give different axes")
            yield join_pair((parts[0][0], parts[1][0]), first, second), named


def find(root: Node, var: str | None) -> Array:
    """The array that `var` names, or else the only one that can be the channels."""
    if var is None and isinstance(root, Struct):
        var = only_variable(root)
    return stack(root) if var is None else select(root, var)


def _open(
    opened: ExitStack, path: Path, var: str | None, roles: Roles | None, is_part: bool
) -> tuple[Array, Roles | None]:
    root = opened.enter_context(open_binary(path))
    if root is None:
        root, roles = read_channel_table(path, roles, is_part)
    return find(root, var), roles
