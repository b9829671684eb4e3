"""The fields that the user's own channels set in a scenario: its model, name and sizes."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from urllc_env.arrays import require_count
from urllc_env.instances.file_drops import FileDrops, read_drops
from urllc_env.instances.report import report_rule_1
from urllc_env.instances.scenario import RAYLEIGH_FIELDS, Scenario
from urllc_env.instances.stored import StoredChannels, read_stored

Channels = str | PathLike[str] | ArrayLike
_REPLACED_BY_A_NETWORK_FILE = (
    "channel_model",
    "hall",
    "station_spacing",
    "floor_size",
    "device_positions",
    "num_devices",
    "num_drops",
    *RAYLEIGH_FIELDS,
)


def cell_from(
    channels: Channels,
    split: str | None,
    base: Scenario,
    values: dict[str, Any],
    reading: dict[str, Any],
) -> dict[str, Any]:
    """The fields for one cell's `channels`. `values` are those that were set on `base`."""
    if values.get("channel_model") is not None:
        raise ValueError("give channels or channel_model, not both")
    num_users = values.get("num_users")
    if num_users is not None:
        require_count("num_users", num_users)
    stored = read_stored(channels, split, num_users, **reading)
    sizes = {
        "num_users": num_users or stored.channels.shape[1],
        "num_antennas": values.get("num_antennas", stored.num_antennas),
        "num_blocks": values.get("num_blocks", stored.blocks),
    }
    for name, size in sizes.items():
        if name not in values and getattr(base, name) not in (size, getattr(Scenario, name)):
            warnings.warn(
                f"the scenario's {name} of {getattr(base, name)} gives way to the channels' {size}",
                stacklevel=1,
            )
    return sizes | {"name": Path(stored.origin or "array").name, "channel_model": stored}


def network_from(
    channels: Channels, split: str | None, values: dict[str, Any], reading: dict[str, Any]
) -> dict[str, Any]:
    """The fields for a network's file, which takes the place of the floor or the hall."""
    drops = read_drops(channels, **reading)
    replaced = list(_REPLACED_BY_A_NETWORK_FILE)
    if drops.has_own_fading:
        replaced.append("block_correlation")
    for name in replaced:
        is_reset = name == "station_spacing" and "station_positions" in values
        if values.get(name) is not None and not is_reset:
            raise ValueError(f"{name} has no effect on your own network")
    return {
        **{name: getattr(Scenario, name) for name in replaced},
        **drops.sizes,
        "name": Path(drops.origin or "array").name,
        "channel_model": drops if split is None else drops.in_split(split),
    }


def split_again(
    model: Any, split: str | None, split_rule: int | None, num_users: int
) -> dict[str, Any]:
    """The field for the channels that a `Scenario` already holds, under another split."""
    if isinstance(model, FileDrops) and split is not None:
        return {"channel_model": model.in_split(split)}
    if not isinstance(model, StoredChannels):
        return {}
    require_count("num_users", num_users)
    if split_rule == 1:
        report_rule_1("it leaves a Scenario's channels whole, so training sees the test samples")
        return {"channel_model": replace(model, grid=replace(model.grid, rule=1), is_final=True)}
    if split_rule not in (None, model.grid.rule):
        raise ValueError(
            "this scenario was made with split_rule=1; make it from its channels again"
        )
    return {} if split is None else {"channel_model": model.restricted(split, num_users)}
