"""`urllc solve`'s schedules as lines, JSON, and .npz, .mat or .csv files. Users count from 0."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from urllc_cli.output.tables import as_csv
from urllc_env.names import require_known
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule
from urllc_env.storage import atomic_file, software_versions

_VERSION = 1


def as_json(schedule: Schedule) -> dict[str, Any]:
    beams = schedule.beamformers
    return {
        "selected": np.flatnonzero(schedule.mask).tolist(),
        "count": schedule.count,
        "power": schedule.power,
        "sinr": schedule.sinr.tolist(),
        "beamformers": {"real": beams.real.tolist(), "imag": beams.imag.tolist()},
        "proven": schedule.proven,
        "upper_bound": schedule.upper_bound,
    }


def as_line(problem: Problem, schedule: Schedule) -> str:
    users = np.flatnonzero(schedule.mask).tolist()
    line = f"{schedule.count} served {users}, {schedule.power / problem.power:.1%} of the power"
    if schedule.upper_bound is None or schedule.proven:
        return line
    return f"{line}; not proven, the optimum is at most {schedule.upper_bound}"


def require_schedule_path(path: Path) -> None:
    require_known("--out format", path.suffix.lower(), _WRITERS)


def write_schedules(
    path: Path, schedules: Sequence[Schedule], method: str, described: dict[str, Any]
) -> None:
    """`mask`, `sinr` (N, K); `beamformers` (N, Nt, K); `count`, `power`, `proven` (N,)."""
    names = ("mask", "count", "power", "proven", "sinr", "beamformers")
    content: dict[str, Any] = {n: np.array([getattr(s, n) for s in schedules]) for n in names}
    record = json.dumps({**described, "versions": software_versions()})
    content |= {"method": method, "format_version": _VERSION, "record": record}
    with atomic_file(path) as file:
        _WRITERS[path.suffix.lower()](file, content)


def _write_mat(file: IO[bytes], content: dict[str, Any]) -> None:
    from scipy.io import savemat

    savemat(file, content, oned_as="column")


def _write_csv(file: IO[bytes], content: dict[str, Any]) -> None:
    """One row per sample and user. The long `record` stands in the first row only."""
    rows = []
    for sample, user in np.ndindex(content["mask"].shape):
        beam = content["beamformers"][sample, :, user]
        row = {
            "sample": sample,
            "user": user,
            "served": int(content["mask"][sample, user]),
            "sinr": content["sinr"][sample, user],
            "power": np.sum(np.abs(beam) ** 2),
            "proven": int(content["proven"][sample]),
        }
        for antenna, weight in enumerate(beam):
            row |= {f"w{antenna}_re": weight.real, f"w{antenna}_im": weight.imag}
        rows.append(row | {key: content[key] for key in ("method", "format_version")})
    rows[0]["record"] = content["record"]
    file.write(as_csv(rows).encode())


_WRITERS: dict[str, Callable[[IO[bytes], dict[str, Any]], None]] = {
    ".npz": lambda file, content: np.savez(file, **content),
    ".mat": _write_mat,
    ".csv": _write_csv,
}
