"""The settings that a file of `urllc draw` records, and how they meet those that are given."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from urllc_env.files.axis_words import parse_axes, sample_axes
from urllc_env.files.drawn import Drawn, read_per_user
from urllc_env.instances.checks import CHOICE_FIELDS, JOINT_FIELDS
from urllc_env.instances.derived import FRAME_SETS, has_frame
from urllc_env.instances.scenario import SCENARIOS, Scenario
from urllc_env.instances.scenario_files import FIELDS
from urllc_env.instances.settings import Site, names_in
from urllc_env.instances.stored import StoredChannels

_OF_THE_CHANNELS = (*names_in(Site), "name", "num_antennas", "num_blocks")
_KEPT_BY_A_NETWORK = (
    "num_antennas",
    "num_blocks",
    "block_correlation",
    "cooperation",
    *JOINT_FIELDS,
    "carrier",
    "csi_error_db",
    "coding_gap_db",
)


def recorded_link(drawn: Drawn) -> dict[str, Any]:
    """The budget, frame, packets and error that a file was drawn with."""
    left_out = (*_OF_THE_CHANNELS, *(FRAME_SETS if has_frame(drawn.scenario) else ()))
    return {
        name: value
        for name, value in drawn.scenario.items()
        if name in FIELDS and name not in left_out
    }


def with_record(
    drawn: Drawn | None, base: Scenario, values: dict[str, Any]
) -> tuple[Scenario, dict[str, Any]]:
    """The scenario to start from, and the recorded fields that go between it and `values`.

    The record counts unless the user chose a `base` other than the one that was drawn.
    """
    if drawn is None or base is not SCENARIOS.get(base.name):
        return base, {}
    is_network = "num_stations" in drawn.scenario
    usual = SCENARIOS["workshop" if is_network else "hotspot"]
    if base is not usual and drawn.scenario.get("name") not in (base.name, values.get("name")):
        return base, {}
    recorded = recorded_link(drawn)
    if is_network:
        # A record leaves out what has its default value.
        unset = {name: getattr(Scenario, name) for name in _KEPT_BY_A_NETWORK}
        kept = {name: drawn.scenario[name] for name in unset if name in drawn.scenario}
        recorded = unset | recorded | kept
    elif values.get("speed", recorded.get("speed")) is None:
        recorded.pop("carrier", None)
    for name in ("bits", "error_prob"):
        if values.get(f"{name}_choices"):
            recorded.pop(name, None)
    return usual, recorded


def warn_of_replaced(path: Any, drawn: Drawn, made: Scenario, given: Collection[str]) -> None:
    """Say which recorded settings a scenario replaced. Those `given` one by one need no word."""
    described = made.describe()
    replaced = [
        f"{name} {value} with {described.get(name, 'none')}"
        for name, value in recorded_link(drawn).items()
        if name != "carrier"
        and not {name, f"{name}_choices", name.removesuffix("_choices")} & set(given)
        and not np.array_equal(described.get(name, ()), value)
    ]
    if replaced:
        warnings.warn(
            f"the scenario replaces what {path} records: {'; '.join(replaced)}", stacklevel=1
        )


def with_recorded_users(
    path: Any, drawn: Drawn, values: dict[str, Any], reading: dict[str, Any]
) -> StoredChannels:
    """With each user's recorded packet and path gain, if samples and users are read as drawn."""
    stored: StoredChannels = replace(values["channel_model"], stream=drawn.stream)
    axes = parse_axes(reading.get("axes") or drawn.axes)
    has_drawn_axes = sample_axes(axes) == [0] and axes[-2] == "user" and not reading.get("layout")
    if not has_drawn_axes or (reading.get("var") or "channels") != "channels":
        warnings.warn(
            f"{path} is not read as it was drawn, so its users lose their recorded packets and "
            "path gains",
            stacklevel=1,
        )
        return stored
    per_user = read_per_user(path)
    if any(list(values.get(name, ())) != drawn.scenario.get(name, []) for name in CHOICE_FIELDS):
        per_user.pop("picks", None)
    if any(array.ndim != 2 or len(array) != stored.grid.total for array in per_user.values()):
        raise ValueError(f"{path} is damaged: its arrays hold different numbers of samples")
    return replace(stored, per_user=per_user)
