"""The .npz file of `urllc draw`, which states its own axes, budget and origin."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.files.errors import reading
from urllc_env.files.formats.contents import Array
from urllc_env.files.formats.numpy_files import open_npz
from urllc_env.storage import atomic_file, software_versions

_FORMAT, _VERSION, _RECORD = "urllc-channels", 2, "urllc_record"
"""Version 2 holds networks. One cell is still written as version 1."""
_MOST_RECORD_BYTES = 1 << 24
PER_USER = ("path_gains", "positions", "picks")
"""The (N, K) arrays beside `channels`. `picks` are indices into the scenario's packet choices."""


class Drawn(NamedTuple):
    axes: str
    scenario: dict[str, Any]
    stream: str
    """Whether its problems are the scenario's "test", "validation" or "train" ones."""


def write_drawn(
    path: Path, arrays: dict[str, Any], scenario: dict[str, Any], stream: str, seed: int
) -> None:
    axes = ",".join(["sample", *["block"] * (arrays["channels"].ndim == 4), "user", "antenna"])
    is_network = "num_stations" in scenario
    axes = "drop,slot,block,user,station,antenna" if is_network else axes
    record = {
        "format": _FORMAT,
        "format_version": 1 + is_network,
        "axes": axes,
        "scenario": scenario,
        "stream": stream,
        "seed": seed,
        "versions": software_versions(),
    }
    with atomic_file(path) as file:
        np.savez(file, **arrays, **{_RECORD: np.array(json.dumps(record))})  # type: ignore[arg-type]


def read_drawn(source: object) -> Drawn | None:
    """None for any other file, and for an array."""
    if not isinstance(source, str | os.PathLike) or not zipfile.is_zipfile(source):
        return None
    with reading(Path(source)), zipfile.ZipFile(source) as archive:
        if f"{_RECORD}.npy" not in archive.namelist():
            return None
        if archive.getinfo(f"{_RECORD}.npy").file_size > _MOST_RECORD_BYTES:
            raise ValueError("its record is too large to be one of `urllc draw`")
        with archive.open(f"{_RECORD}.npy") as file:
            record = json.loads(str(np.lib.format.read_array(file, allow_pickle=False)))
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise ValueError("its record is not one of `urllc draw`")
        if record.get("format_version") not in range(1, _VERSION + 1):
            raise ValueError(
                f"it has format version {record.get('format_version')}; upgrade urllc-env"
            )
        return Drawn(str(record["axes"]), dict(record["scenario"]), str(record["stream"]))


def read_per_user(
    path: str | os.PathLike[str], names: tuple[str, ...] = PER_USER
) -> dict[str, NDArray[Any]]:
    """Those of the arrays `names` that a drawn file has."""
    with reading(Path(path)), zipfile.ZipFile(path) as archive:
        root = open_npz(archive)
        found = {name: root.field(name) for name in names if name in root.fields}
        return {
            name: array.read(tuple(slice(0, length) for length in array.shape))
            for name, array in found.items()
            if isinstance(array, Array)
        }
