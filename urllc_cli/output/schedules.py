"""`urllc solve`'s schedules as lines, JSON, and .npz, .mat or .csv files. Users count from 0."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from urllc_cli.output.table_files import as_csv
from urllc_env.names import counted, require_known
from urllc_env.physics.band import BandSchedule
from urllc_env.physics.problem import SlotProblem
from urllc_env.physics.schedule import Schedule
from urllc_env.storage import atomic_file, software_versions

_VERSION = 1


def as_json(schedule: Schedule | BandSchedule) -> dict[str, Any]:
    shared = {
        "selected": np.flatnonzero(schedule.mask).tolist(),
        "count": schedule.count,
        "proven": schedule.proven,
        "upper_bound": schedule.upper_bound,
    }
    if isinstance(schedule, BandSchedule):
        blocks = [as_json(block) for block in schedule.blocks]
        return shared | {"block_of": schedule.block_of.tolist(), "blocks": blocks}
    beams, errors = schedule.beamformers, schedule.error_probability
    return shared | {
        "power": schedule.power,
        "sinr": schedule.sinr.tolist(),
        "beamformers": {"real": beams.real.tolist(), "imag": beams.imag.tolist()},
        "error_probability": None if errors is None else errors.tolist(),
        "trusts_estimate": schedule.believed is not None,
        **({} if schedule.believed is None else {"believed": as_json(schedule.believed)}),
    }


def as_line(problem: SlotProblem, schedule: Schedule | BandSchedule) -> str:
    if isinstance(schedule, BandSchedule):
        sets = " ".join(str(np.flatnonzero(mask).tolist()) for mask in schedule.masks)
        return f"{schedule.count} served, by block {sets}" + _remarks(
            problem, schedule, schedule.blocks
        )
    users = np.flatnonzero(schedule.mask).tolist()
    line = f"{schedule.count} served {users}, {schedule.power / problem.power:.1%} of the power"
    return line + _remarks(problem, schedule, [schedule])


def _remarks(
    problem: SlotProblem, whole: Schedule | BandSchedule, blocks: Sequence[Schedule]
) -> str:
    if problem.error_variance is None:
        if whole.upper_bound is None or whole.proven:
            return ""
        return f"; not proven, the optimum is at most {whole.upper_bound}"
    believed = _errors([block.believed for block in blocks if block.believed is not None])
    text = f"; mean error up to {max(own):.1e}" if (own := _errors(blocks)) else ""
    if not believed:
        return text
    return (
        f"{text}; takes the estimate as true, and believes in {counted(len(believed), 'user')}, "
        f"whose mean error is up to {max(believed):.1e}"
    )


def _errors(blocks: Sequence[Schedule]) -> list[float]:
    return [
        e for b in blocks if b.error_probability is not None for e in b.error_probability[b.mask]
    ]


def require_schedule_path(path: Path) -> None:
    require_known("--out format", path.suffix.lower(), _WRITERS)


def write_schedules(
    path: Path, schedules: Sequence[Any], method: str, described: dict[str, Any]
) -> None:
    """`mask`, `sinr`, `error_probability` (N, K); `beamformers` (N, Nt, K); the rest (N,).

    Bands have an axis of blocks after N, except in `count` and `proven`.
    """
    if isinstance(schedules[0], Schedule):
        return _write(path, _arrays(schedules), method, described)
    each = [_arrays(schedule.blocks) for schedule in schedules]
    content = {name: np.array([arrays[name] for arrays in each]) for name in each[0]}
    for name in ("count", "proven", "block_of"):
        content[name] = np.array([getattr(schedule, name) for schedule in schedules])
    bounds = [np.nan if s.upper_bound is None else s.upper_bound for s in schedules]
    return _write(path, content | {"upper_bound": np.array(bounds, np.float64)}, method, described)


def _arrays(schedules: Sequence[Schedule]) -> dict[str, Any]:
    names = ("mask", "count", "power", "proven", "sinr", "beamformers", "error_probability")
    content = {name: np.array([getattr(s, name) for s in schedules]) for name in names}
    return content | {"trusts_estimate": np.array([s.believed is not None for s in schedules])}


def _write(path: Path, content: dict[str, Any], method: str, described: dict[str, Any]) -> None:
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
    for sample, user in np.ndindex(len(content["mask"]), content["mask"].shape[-1]):
        place: tuple[int, ...] = (sample,)
        block = {}
        if "block_of" in content:  # a user who is not served has no beam in any block
            block = {"block": int(content["block_of"][sample, user])}
            place += (block["block"],)
        beam = content["beamformers"][*place, :, user]
        row = {
            "sample": sample,
            "user": user,
            **block,
            "served": int(content["mask"][*place, user]),
            "sinr": content["sinr"][*place, user],
            "power": np.sum(np.abs(beam) ** 2),
            "proven": int(content["proven"][sample]),
        }
        for antenna, weight in enumerate(beam):
            row |= {f"w{antenna}_re": weight.real, f"w{antenna}_im": weight.imag}
        row["error_probability"] = content["error_probability"][*place, user]
        row["trusts_estimate"] = int(content["trusts_estimate"][place])
        rows.append(row | {key: content[key] for key in ("method", "format_version")})
    rows[0]["record"] = content["record"]
    file.write(as_csv(rows).encode())


_WRITERS: dict[str, Callable[[IO[bytes], dict[str, Any]], None]] = {
    ".npz": lambda file, content: np.savez(file, **content),
    ".mat": _write_mat,
    ".csv": _write_csv,
}
