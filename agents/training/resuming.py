"""The setting of a resumed run: its own, with only what was given again. It may not change."""

from pathlib import Path
from typing import Any

import numpy as np

from agents.environments import environment
from agents.training.setting import Setting


def resumed_setting(run: Path, record: dict[str, Any], given: dict[str, Any]) -> Setting:
    """`given` holds objects that the record could not, and files that have moved."""
    stored, model = record["setting"], record["scenario"].get("channel_model")
    if stored is None and not given:  # version 1 kept nothing of a setting with objects
        raise ValueError(f"{run} was trained on Python objects: pass them to agents.resume again")
    setting = Setting()
    if stored is not None:
        objects = stored.get("objects", [])
        if lacking := [name for name in objects if name not in given]:
            raise ValueError(
                f"{run} was trained on Python objects: pass {', '.join(lacking)} to "
                "agents.resume again"
            )
        began_in = [Path(record["working_folder"])] if "working_folder" in record else []
        # Version 1 does not say where it began, but a run mostly lies just below that folder.
        folders = [*began_in, Path.cwd(), *list(run.absolute().parents)[:3]]
        setting = Setting(stored["scenario"], stored["options"]).with_files_from(folders)
        _require_same_environment(run, record["config"]["env"], setting, objects, given)
    setting = setting.with_values(**given)
    if isinstance(file := setting.options.get("channels"), str) and not Path(file).exists():
        raise ValueError(f"{run} trains on {file}, which is gone; name its place with --channels")
    if isinstance(model, dict) and "split_rule" not in model:
        return setting.with_values(split_rule=1)
    return setting


def require_same_scenario(run: Path, before: dict[str, Any], now: dict[str, Any]) -> None:
    before, now = _by_content(before), _by_content(now)
    if changed := sorted(k for k in before.keys() | now.keys() if before.get(k) != now.get(k)):
        what = ", ".join(changed).replace("channel_model", "channels")
        raise ValueError(
            f"--resume keeps the run's settings, but these of {run} have changed: {what}"
        )


def _require_same_environment(
    run: Path, env: str, setting: Setting, objects: list[str], given: dict[str, Any]
) -> None:
    before = {**environment(env).options, **setting.own_options(env)}
    changed = [
        name
        for name, value in Setting.of(given).own_options(env).items()
        if not np.array_equal(value, before[name])
    ]
    if given.get("reward") is not None and "reward" not in objects:
        changed.append("reward")
    if changed:
        raise ValueError(f"--resume keeps the run's settings, and {run} has another {changed[0]}")


def _by_content(scenario: dict[str, Any]) -> dict[str, Any]:
    """A file may move or be renamed, as long as its content is the same."""
    model = scenario.get("channel_model")
    content = model["sha256"] if isinstance(model, dict) else model
    return scenario | {"name": None, "channel_model": content}
