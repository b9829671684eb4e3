"""Checks of a scenario's values: their forms, a network's layout, and sizes that fit in memory."""

import math
import warnings
from typing import Any

import numpy as np

from urllc_env.arrays import as_floats, require_count
from urllc_env.files.limits import MAX_ANTENNAS, require_bytes
from urllc_env.instances.file_drops import FileDrops
from urllc_env.instances.named import NETWORK_BLOCK_CORRELATION, NETWORK_CARRIER
from urllc_env.instances.settings import (
    Packets,
    Site,
    names_in,
)
from urllc_env.instances.stored import StoredChannels
from urllc_env.names import require_known
from urllc_env.physics.floor import MAX_METRES, Places, network_bytes, require_network_memory
from urllc_env.physics.problem import MAX_SCHEDULED_USERS

CHOICE_FIELDS = ("bits_choices", "error_prob_choices")
PER_USER_FIELDS = (
    *(name for name in names_in(Packets) if name not in (*CHOICE_FIELDS, "dispersion")),
    "csi_error_db",
    "error_variance",
)
FLOOR_FIELDS = ("floor_size", "station_positions", "device_positions", "num_devices")
"""The built-in floor takes them all. A hall takes the last, and a file `station_positions`."""
JOINT_FIELDS = ("cluster_size", "phase_error_deg")
_COMPLEX_BYTES = 16
_MOST_NETWORK_ANTENNAS = 1024  # each station factors an Nt × Nt matrix in each block and slot
_MOST_JOINT_ANTENNAS = 1024  # the processor holds a matrix of S·Nt × S·Nt for each block
_MOST_CLUSTER_ANTENNAS = 256  # and factors each cluster's part of it, several times a slot
_MOST_PHASE_ERROR_DEG = 360
_MOST_DROPS = 1_000_000
_MOST_HALL_DEVICES = 4000  # their shadowing is drawn jointly, at a cubic cost


def as_plain_values(given: dict[str, Any]) -> dict[str, Any]:
    """Lists and arrays as tuples, and NumPy's numbers as Python's, so that scenarios compare."""
    return {name: _as_plain(name, value) for name, value in given.items()}


def _as_plain(name: str, value: Any) -> Any:
    if name == "name" and not isinstance(value, str):
        raise ValueError(f"name must be text, got {value!r}")
    if name == "floor_size" and value is not None:
        return _as_floor_size(value)
    if name in ("station_positions", "device_positions") and value is not None:
        return _as_places(name, value)
    if not isinstance(value, list | tuple | np.ndarray):
        if name in CHOICE_FIELDS:
            raise ValueError(f"{name} must be a list of numbers, got {value!r}")
        return value.item() if isinstance(value, np.generic) else value
    if name not in (*PER_USER_FIELDS, *CHOICE_FIELDS):
        raise ValueError(f"{name} must be one value, got {value!r}")
    is_list = not isinstance(value, np.ndarray)
    if is_list and any(isinstance(item, bool) or np.ndim(item) for item in value):
        raise ValueError(f"{name} must be a plain list of numbers, got {value!r}")
    return tuple(np.ravel(value).tolist())


def _as_metres(value: Any) -> Any:
    """An array of lengths, or an empty one if `value` is none."""
    items = np.array(value, dtype=object)
    is_number = [
        isinstance(item, int | float | np.integer | np.floating)
        and not isinstance(item, bool)
        and bool(-MAX_METRES <= item <= MAX_METRES)
        for item in items.flat
    ]
    return items.astype(np.float64) if all(is_number) else np.empty(0)


def _as_floor_size(value: Any) -> tuple[float, float]:
    sides = _as_metres(value)
    if sides.shape != (2,) or sides.min() <= 0:
        raise ValueError(
            f"floor_size must be a length and a width above 0 and up to {MAX_METRES:g} m, "
            f"got {value!r}"
        )
    return float(sides[0]), float(sides[1])


def _as_places(name: str, value: Any) -> Places:
    places = _as_metres(value)
    if places.ndim != 2 or places.shape[1] != 2 or not len(places):
        raise ValueError(
            f"{name} must be a list of [x, y] in metres, each within {MAX_METRES:g} of 0, such as "
            "[[10, 25], [30, 25]]"
        )
    return tuple((x, y) for x, y in places.tolist())


def check_network(scenario: Any) -> None:
    """Refuse a `Scenario` whose network cannot be built, or that has its settings but none."""
    require_known("cooperation", scenario.cooperation, ("none", "beams", "joint"))
    require_count("num_drops", scenario.num_drops)
    if scenario.num_drops != Site.num_drops and None in (scenario.hall, scenario.num_stations):
        raise ValueError("num_drops needs a network in a hall, such as factory-network")
    if scenario.num_stations is None:
        for name in ("station_spacing", "cooperation", *JOINT_FIELDS, *FLOOR_FIELDS):
            if getattr(scenario, name) != getattr(Site, name):
                raise ValueError(f"{name} needs a network: give num_stations")
        return
    require_count("num_stations", scenario.num_stations)
    if isinstance(scenario.channel_model, StoredChannels):
        raise ValueError("these channels are one cell's; a network's need an axis of stations")
    _check_layout(scenario)
    if scenario.num_devices is not None:
        _check_devices(scenario)
    _check_network_size(scenario)
    _check_joint(scenario)
    devices = scenario.total_devices
    if scenario.hall is not None and devices > _MOST_HALL_DEVICES:
        name = "num_devices" if scenario.num_devices else "num_stations × num_users"
        raise ValueError(f"{name} is {devices:,}, but a hall holds at most {_MOST_HALL_DEVICES:,}")


def _check_joint(scenario: Any) -> None:
    if scenario.cooperation != "joint":
        for name in JOINT_FIELDS:
            if getattr(scenario, name) != getattr(Site, name):
                raise ValueError(f"{name} has no effect without cooperation='joint'")
        return
    stations, antennas = scenario.num_stations, scenario.num_antennas
    cluster_size = stations if scenario.cluster_size is None else scenario.cluster_size
    require_count("cluster_size", cluster_size)
    if cluster_size > stations:
        raise ValueError(f"cluster_size is {cluster_size}, but num_stations is only {stations}")
    if not 0 <= as_floats("phase_error_deg", scenario.phase_error_deg) <= _MOST_PHASE_ERROR_DEG:
        raise ValueError(
            f"phase_error_deg must lie between 0 and {_MOST_PHASE_ERROR_DEG}, got "
            f"{scenario.phase_error_deg}"
        )
    if scenario.phase_error_deg and cluster_size == 1:
        raise ValueError("phase_error_deg has no effect where each beam comes from one station")
    if stations * antennas > _MOST_JOINT_ANTENNAS:
        raise ValueError(
            f"joint transmission takes at most {_MOST_JOINT_ANTENNAS:,} antennas in all, and "
            f"num_stations × num_antennas is {stations * antennas:,}"
        )
    if cluster_size * antennas > _MOST_CLUSTER_ANTENNAS:
        raise ValueError(
            f"a joint beam spans at most {_MOST_CLUSTER_ANTENNAS} antennas, and {cluster_size} "
            f"stations have {cluster_size * antennas:,}; lower cluster_size or num_antennas"
        )


def _check_layout(scenario: Any) -> None:
    model = scenario.channel_model
    if scenario.hall is not None:
        taken = ["num_devices"]
    elif isinstance(model, FileDrops) and not model.keeps_order:
        taken = ["station_positions"]
    else:
        taken = list(FLOOR_FIELDS) if model is None else []
    for name in FLOOR_FIELDS:
        if name not in taken and getattr(scenario, name) is not None:
            raise ValueError(f"{name} has no effect on {scenario.model_in_words}")
    if scenario.station_spacing != Site.station_spacing:
        for name in ("floor_size", "station_positions"):
            if getattr(scenario, name) is not None:
                raise ValueError(f"give station_spacing or {name}, not both")


def _check_devices(scenario: Any) -> None:
    devices, stations, users = scenario.num_devices, scenario.num_stations, scenario.num_users
    require_count("num_devices", devices)
    if stations * users < devices:
        raise ValueError(
            f"{stations} stations of at most num_users = {users} do not hold num_devices = "
            f"{devices}; to set the load, give num_devices alone"
        )
    if users > MAX_SCHEDULED_USERS:
        raise ValueError(
            f"num_devices = {devices:,} needs {users:,} places at each station; the limit is "
            f"{MAX_SCHEDULED_USERS:,}"
        )
    for name in PER_USER_FIELDS:
        require_one_for_all_devices(name, getattr(scenario, name))


def require_one_for_all_devices(name: str, value: Any) -> None:
    if np.size(value) > 1:
        raise ValueError(
            f"{name} must be one value beside num_devices, since devices change places from drop "
            "to drop; a site survey can give each device its own packets"
        )


def _check_network_size(scenario: Any) -> None:
    blocks = 1 if scenario.num_blocks is None else scenario.num_blocks
    require_count("num_blocks", blocks)
    size = (scenario.num_stations, scenario.num_users, blocks, scenario.num_antennas)
    words = "{:,} stations × {:,} users each × {:,} blocks × {:,} antennas".format(*size)
    names = "num_users" if scenario.num_devices is None else "num_devices"
    require_network_memory(
        f"{words} (num_stations, {names}, num_blocks, num_antennas)", network_bytes(*size)
    )
    for name, fixed in getattr(scenario.channel_model, "sizes", {}).items():
        if (getattr(scenario, name) or 1) != fixed:
            raise ValueError(f"{name} is {getattr(scenario, name)}, but the file gives {fixed}")


def check_size(scenario: Any) -> None:
    """Refuse a `Scenario` whose sizes would overflow, or whose problems would not fit in memory."""
    is_network = scenario.num_stations is not None
    limits = {
        "num_antennas": _MOST_NETWORK_ANTENNAS if is_network else MAX_ANTENNAS,
        "num_drops": _MOST_DROPS,
        "cell_radius": MAX_METRES,
    }
    for name, limit in limits.items():
        value = getattr(scenario, name)
        if isinstance(value, int | float) and limit < value < np.inf:
            raise ValueError(f"{name} must be at most {limit:,.0f}, got {value}")
    size = (scenario.num_blocks or 1, scenario.num_users, scenario.num_antennas)
    require_bytes(
        "num_blocks × num_users × num_antennas = {:,} × {:,} × {:,} gains".format(*size),
        _COMPLEX_BYTES * math.prod(size),
    )


def warn_of_idle_fields(scenario: Any) -> None:
    """Name the fields of a `Scenario` that differ from their defaults and have no effect."""
    is_network = scenario.num_stations is not None
    replaced_by = dict.fromkeys(scenario.idle_cell_fields, scenario.model_in_words)
    if is_network and not scenario.has_floor:
        replaced_by["station_spacing"] = scenario.model_in_words
    for name in CHOICE_FIELDS:
        if getattr(scenario, name):
            replaced_by[name.removesuffix("_choices")] = name
    if (scenario.num_blocks or 1) == 1:
        replaced_by.setdefault("block_correlation", "a single block")
    if scenario.speed is None and scenario.hall is None and not scenario.has_floor:
        replaced_by["carrier"] = "users without a speed"
    # The user did not choose what the named networks leave behind.
    if is_network and scenario.carrier == NETWORK_CARRIER:
        replaced_by.pop("carrier", None)
    if scenario.frame is not None and scenario.block_correlation == NETWORK_BLOCK_CORRELATION:
        replaced_by.pop("block_correlation", None)
    for name, rival in replaced_by.items():
        if getattr(scenario, name) != getattr(type(scenario), name):
            warnings.warn(f"the scenario's {name} has no effect beside {rival}", stacklevel=1)
