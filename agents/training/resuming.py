"""The setting of a resumed run: its own, with only what was given again. It may not change."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from agents.environments import environment
from agents.training.setting import Setting
from urllc_env.instances.recorded_settings import has_redrawn_drops, in_words, options_to_restore
from urllc_env.network.stages.keywords import part_stages

_LAST_EARLIER_VERSION = 3
"""Of a run folder, as release 0.2 wrote it."""


def resumed_setting(run: Path, record: dict[str, Any], given: dict[str, Any]) -> Setting:
    """`given` holds objects that the record could not, and files that have moved."""
    stored = record["setting"]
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
        _require_same_environment(run, record, setting, given)
    setting = setting.with_values(**given)
    if isinstance(file := setting.options.get("channels"), str) and not Path(file).exists():
        raise ValueError(f"{run} trains on {file}, which is gone; name its place with --channels")
    if record["format_version"] <= _LAST_EARLIER_VERSION:
        setting = _as_recorded(run, record, setting)
    else:
        _require_same(run, stored.get("traffic_in_file", {}), setting.traffic_in_file())
    model = record["scenario"].get("channel_model")
    if isinstance(model, dict) and "split_rule" not in model:
        return setting.with_values(split_rule=1)
    return setting


def has_new_validation_set(record: dict[str, Any]) -> bool:
    """Whether the run was last validated on drops that have since been corrected."""
    is_earlier = record["format_version"] <= _LAST_EARLIER_VERSION
    return is_earlier and has_redrawn_drops(record["scenario"])


def require_same_scenario(run: Path, before: dict[str, Any], now: dict[str, Any]) -> None:
    _require_same(run, _by_content(before), _by_content(now))


def _as_recorded(run: Path, record: dict[str, Any], setting: Setting) -> Setting:
    """The same options may give another scenario today than in release 0.2 or earlier."""
    if restored := options_to_restore(setting.values, record["scenario"]):
        warnings.warn(
            f"{run} goes on as it was begun, with {in_words(restored)}. A new run with these "
            "settings would differ",
            stacklevel=1,
        )
    if has_new_validation_set(record):
        warnings.warn(
            f"{run} goes on with new drops, as a hall's shadowing has since been corrected. Its "
            "scores so far, that of its best checkpoint too, are on the old ones",
            stacklevel=1,
        )
    return setting.with_values(**restored)


def _require_same(run: Path, before: dict[str, Any], now: dict[str, Any]) -> None:
    if changed := sorted(k for k in before.keys() | now.keys() if before.get(k) != now.get(k)):
        what = ", ".join(changed).replace("channel_model", "channels")
        raise ValueError(
            f"--resume keeps the run's settings, but these of {run} have changed: {what}"
        )


def _require_same_environment(
    run: Path, record: dict[str, Any], setting: Setting, given: dict[str, Any]
) -> None:
    """An object cannot be compared, so any may stand where the run had one."""
    env = record["config"]["env"]
    entry = environment(env)
    objects = record["setting"].get("objects", [])
    has_frame = record["scenario"].get("bandwidth") is not None
    new = {name: value for name, value in given.items() if name not in objects}
    own_stages = part_stages(new)[0] if entry.has_stations else {}
    asked = Setting.of(new).own_options(env)
    before = {**entry.options, **setting.own_options(env)}
    if entry.has_stations and asked and has_frame:
        # A frame derives its own defaults. The run's files may have moved.
        rest = {name: value for name, value in given.items() if name not in asked}
        before |= vars(setting.with_values(**rest).network("train").traffic)
    changed = [name for name, value in asked.items() if not np.array_equal(value, before[name])]
    changed += own_stages
    if new.get("reward") is not None:
        changed.append("reward")
    if changed:
        raise ValueError(f"--resume keeps the run's settings, and {run} has another {changed[0]}")


def _by_content(scenario: dict[str, Any]) -> dict[str, Any]:
    """A file may move or be renamed, as long as its content is the same."""
    model = scenario.get("channel_model")
    content = model["sha256"] if isinstance(model, dict) else model
    return scenario | {"name": None, "channel_model": content}
