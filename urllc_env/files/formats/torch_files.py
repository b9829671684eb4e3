"""What `torch.save` writes, through PyTorch's weights-only loader, which runs no pickled code.

This is the one place in `urllc_env` that imports torch, and only once it meets such a file.
"""

import pickle
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_STORED, ZipFile

from numpy.typing import NDArray

from urllc_env.files.formats.contents import (
    Array,
    Box,
    Cell,
    Node,
    Other,
    Struct,
    field_name,
    item_name,
)
from urllc_env.files.limits import require_bytes

# The pickled number with which files began before PyTorch wrote zip archives.
OLD_TORCH = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"


def is_torch_archive(archive: ZipFile) -> bool:
    return any(name.endswith("/data.pkl") for name in archive.namelist())


def open_torch(path: Path, archive: ZipFile | None) -> Node:
    """A tensor, or dicts, lists and tuples of them. A list at the top goes by the name `list`."""
    saved = _load(path, archive)
    return _wrap("", {"list": saved} if isinstance(saved, list | tuple) else saved)


def _load(path: Path, archive: ZipFile | None) -> Any:
    members = archive.infolist() if archive else []
    if any(member.filename.endswith("/constants.pkl") for member in members):
        raise ValueError("this is a TorchScript program, which is never loaded; save the tensor")
    # Mapping a compressed archive would give its packed bytes as numbers.
    can_map = bool(members) and all(member.compress_type == ZIP_STORED for member in members)
    if not can_map:
        size = sum(member.file_size for member in members) or path.stat().st_size
        require_bytes("the tensors", size, "; save them again with torch.save and use --limit")
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(path, map_location="cpu", weights_only=True, mmap=can_map)
    except pickle.UnpicklingError as error:
        # PyTorch's own message advises switching the protection off.
        culprit = re.search(r"GLOBAL (\S+)", str(error))
        held = culprit[1] if culprit else "other objects, or another pickle protocol than 2"
        raise ValueError(
            f"only tensors are loaded, as pickled code is never run, but this holds {held}; "
            "write it with torch.save(torch.as_tensor(H), path)"
        ) from error
    except RuntimeError as error:
        if re.search("unable to mmap|allocate memory|not enough memory", str(error)):
            raise MemoryError from error
        raise
    except (AssertionError, AttributeError) as error:  # Its loader's answer to a garbled pickle.
        raise OSError(str(error)) from error


def _wrap(name: str, value: Any) -> Node:
    import torch

    if isinstance(value, Mapping):
        items = {str(key): item for key, item in value.items()}
        return Struct(name, list(items), lambda key: _wrap(field_name(name, key), items[key]))
    if isinstance(value, list | tuple):
        shape = (len(value),)
        return Cell(name, shape, lambda i: _wrap(item_name(name, shape, i), value[i[0]]))
    if not isinstance(value, torch.Tensor):
        return Other(name, "text" if isinstance(value, str) else f"a Python {type(value).__name__}")
    if value.layout != torch.strided or value.is_nested or value.is_quantized or value.is_meta:
        return Other(name, "not a dense tensor of values")
    if value.dtype == torch.bool or not value.numel():
        return Other(name, "logical" if value.numel() else "empty")

    def read(box: Box) -> NDArray[Any]:
        # NumPy has neither bfloat16 nor complex32.
        wide = torch.complex128 if value.is_complex() else torch.float64
        return value.detach()[box].to(wide).numpy(force=True)

    return Array(name, tuple(value.shape), value.is_complex(), read)
