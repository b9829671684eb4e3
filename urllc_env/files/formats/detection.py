"""Opens a file by what it holds, whatever its extension. Libraries load only for their format."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO
from zipfile import ZipFile

from urllc_env.files.formats.contents import Node
from urllc_env.files.formats.mat4 import is_mat4, open_mat4
from urllc_env.files.formats.numpy_files import open_npy, open_npz
from urllc_env.files.formats.torch_files import OLD_TORCH, is_torch_archive, open_torch

_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 may start behind a block of the writer's own, as in MAT v7.3.
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096, 8192)
_MAT5_ENDINGS = (b"\x00\x01IM", b"\x01\x00MI")
_REFUSED = {
    b"version https://git-lfs": "this is a Git LFS pointer; fetch the data with git lfs pull",
    b"\x80": "this is a pickle, which is never loaded; save the array with numpy.save",
    b"\x1f\x8b": "this is a gzip archive; unpack it first",
    b"\xd0\xcf\x11\xe0": "this is a spreadsheet; save it as CSV, or a survey as .xlsx",
    b"# Created by Octave": "this is Octave's text format; write it with save -v7",
    b"Octave-1-": "this is Octave's binary format; write it with save -v7",
}


@contextmanager
def open_binary(path: Path) -> Iterator[Node | None]:
    """The top level of an array file, or None for a file that can only be text."""
    with path.open("rb") as file, ExitStack() as opened:
        yield _contents(path, file, opened)


def is_workbook_archive(archive: ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def _contents(path: Path, file: IO[bytes], opened: ExitStack) -> Node | None:
    head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    if head.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = opened.enter_context(ZipFile(file))
        if is_workbook_archive(archive):
            raise ValueError(
                "this is a spreadsheet, which is read only as a site survey, with --env network; "
                "for channels, save a sheet as CSV"
            )
        return open_torch(path, archive) if is_torch_archive(archive) else open_npz(archive)
    if OLD_TORCH in head[:32]:
        return open_torch(path, None)
    if is_mat4(head):
        return open_mat4(file)
    if head[124:128] in _MAT5_ENDINGS:
        from urllc_env.files.formats.mat5 import open_mat5

        return open_mat5(file)
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        import h5py

        from urllc_env.files.formats.hdf5 import wrap
        from urllc_env.files.formats.octave_hdf5 import is_octave, open_octave

        stored = opened.enter_context(h5py.File(file))
        if is_octave(stored):
            return open_octave(stored)
        return wrap("", stored, matlab=head.startswith(b"MATLAB 7.3"))
    _require_text(head)
    return None


def _require_text(head: bytes) -> None:
    if not head:
        raise ValueError("the file is empty")
    if head.startswith((b"MATLAB 5.0", b"MATLAB 7.3", b"\x93", b"\x89")):
        raise EOFError("it ends inside its header")
    for start, message in _REFUSED.items():
        if head.startswith(start):
            raise ValueError(message)
