"""The keywords that take a user's own stages, and the settings that those leave without effect."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from urllc_env.network.stages.own import METHODS

_ALSO_NAMED = ("arrivals", "fading")
"""These are settings of `Traffic` too, whose values are text."""
_REPLACED_SETTINGS = {
    "arrivals": ("arrival_rate", "burst_length", "period"),
    "fading": ("block_correlation", "estimate_age"),
    "csi": (
        "csi_error_db",
        "error_variance",
        "pilot_snr_db",
        "estimate_age",
        "pilot_period",
        "pilot_interval",
    ),
    "feedback": ("feedback_delay",),
}


def part_stages(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """`make_network`'s keywords, as the user's own stages by keyword and the other settings."""
    own = {}
    settings = dict(options)
    for keyword in METHODS:
        if _names_a_built_in(keyword, options.get(keyword)):
            continue
        if (stage := settings.pop(keyword, None)) is not None:
            own[keyword] = _as_stage(keyword, stage)
    for keyword in own:
        for name in _REPLACED_SETTINGS.get(keyword, ()):
            if settings.get(name) is not None:
                raise ValueError(f"{name} has no effect beside your own {keyword}")
    return own, settings


def require_motion_in_use(
    own: Mapping[str, Any], settings: Mapping[str, Any], pilot_period: int
) -> None:
    """Beside the user's own fading, a speed or a correlation only says how fast estimates age."""
    if "fading" not in own or (pilot_period > 1 and "csi" not in own):
        return
    for name in ("correlation", "speed"):
        if settings.get(name) is not None:
            raise ValueError(f"{name} has no effect beside your own fading")


def refuse_in_one_cell(options: Mapping[str, Any]) -> None:
    """`arrivals` and `fading` are settings of one cell too, but there they take only names."""
    for keyword in _ALSO_NAMED:
        value = options.get(keyword)
        if value is not None and not _names_a_built_in(keyword, value):
            raise ValueError(
                f"in one cell, {keyword} takes a name; only URLLC-Network-v0 takes your own "
                f"{keyword}, and it runs with num_stations=1 too"
            )


def _names_a_built_in(keyword: str, value: Any) -> bool:
    if keyword not in _ALSO_NAMED:
        return False
    if isinstance(value, np.ndarray):
        value = value.ravel()
    if isinstance(value, list | tuple | np.ndarray):
        return all(isinstance(item, str) for item in value)
    return isinstance(value, str)


def _as_stage(keyword: str, stage: Any) -> Any:
    method = METHODS[keyword]
    if isinstance(stage, type):
        raise ValueError(f"{keyword} takes an object, and {stage.__name__} is a class: call it")
    if callable(getattr(stage, method, None)):
        return stage
    if keyword != "arrivals":
        raise ValueError(f"{keyword} must be a stage with a method {method}, got {stage!r}")
    if callable(stage):
        return stage
    demand = (
        "arrivals must be a name, an array by slot and device, a function of (rng, slots, devices) "
        "or a stage with a method arrive"
    )
    try:
        array = np.array(stage)
    except ValueError:
        raise ValueError(f"{demand}; got rows of unequal size") from None
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{demand}; got shape {array.shape}")
    return array
