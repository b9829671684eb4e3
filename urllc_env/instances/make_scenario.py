"""Scenarios from a name or a TOML file, with overrides and the user's own channels."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from urllc_env.arrays import as_floats, require_count
from urllc_env.files import load_qos, read_toml
from urllc_env.files.axis_words import parse_axes, sample_axes
from urllc_env.files.drawn import Drawn, read_drawn, read_per_user
from urllc_env.instances.file_drops import FileDrops, read_drops
from urllc_env.instances.report import report_channels, report_rule_1
from urllc_env.instances.scenario import CELL_FIELDS, SCENARIOS, Scenario
from urllc_env.instances.settings import Site, names_in
from urllc_env.instances.splits import SPLITS
from urllc_env.instances.stored import SPLIT_RULE, StoredChannels, read_stored
from urllc_env.names import require_known
from urllc_env.physics.factory_hall import NOISE_DBM, POWER_DBM

FIELDS = names_in(Scenario)
_READING = ("var", "axes", "layout", "conjugate", "limit", "block_size")
OPTIONS = ("channels", "split", "split_rule", "qos", "power_dbm", "noise_dbm", *_READING)


def make_scenario(
    scenario: str | PathLike[str] | Scenario | Mapping[str, Any] = "hotspot",
    *,
    channels: str | PathLike[str] | ArrayLike | None = None,
    split: str | None = None,
    split_rule: int | None = None,
    qos: str | PathLike[str] | None = None,
    power_dbm: float | None = None,
    noise_dbm: float | None = None,
    **overrides: Any,
) -> Scenario:
    """A named scenario, a TOML file or a `Scenario`, with any of its fields overridden.

    A dict stands for a `Scenario`, as an environment's JSON spec holds it.

    Args:
        channels: A file or array to draw from in place of the cell. `var`, `axes`, `layout`,
            `conjugate`, `limit` and `block_size` go to `load_channels`. `num_users` draws from a
            larger pool.
        split: "train", "validation", "test" or "all" of `channels`, or of the stored channels
            that `scenario` holds. Without one, the scenario holds them all.
        split_rule: 1 splits as the runs and sweeps of version 1 did, so that they can go on.
        qos: A table of packets and estimation errors, one row per user.
        power_dbm, noise_dbm: Together, an alternative to `snr_db`. In a hall, either alone.
    """
    if isinstance(scenario, Mapping):
        scenario = make_scenario(**scenario)
    base, values = _resolve(scenario)
    reading = {name: overrides.pop(name) for name in _READING if name in overrides}
    for name in overrides:
        require_known("option", name, (*FIELDS, *OPTIONS))
    if split is not None:
        require_known("split", split, SPLITS)
    if isinstance(split_rule, bool) or split_rule not in (None, 1, SPLIT_RULE):
        raise ValueError(f"split_rule must be 1 or {SPLIT_RULE}, got {split_rule!r}")
    if qos is not None:
        _add_once(overrides, load_qos(qos), "the QoS table")
    has_hall = (values | overrides).get("hall", base.hall) is not None
    if has_hall and (power_dbm, noise_dbm) != (None, None):
        power_dbm = POWER_DBM if power_dbm is None else power_dbm
        noise_dbm = NOISE_DBM if noise_dbm is None else noise_dbm
    if (power_dbm is None) != (noise_dbm is None):
        raise ValueError("power_dbm and noise_dbm go together")
    if power_dbm is not None and noise_dbm is not None:
        as_floats("power_dbm and noise_dbm", [power_dbm, noise_dbm])
        _add_once(overrides, {"snr_db": power_dbm - noise_dbm}, "power_dbm with noise_dbm")
    values |= _one_way_to_give_the_error(_fixed_qos_wins(overrides))
    if channels is not None and values.get("num_stations", base.num_stations) is not None:
        return _on_own_network(channels, split, base, values, reading)
    if channels is not None:
        reading["split_rule"] = split_rule or SPLIT_RULE
        if (drawn := read_drawn(channels)) is not None and base is SCENARIOS["hotspot"]:
            values = _link_of(drawn, values) | values
        values = _with_stored(channels, split, base, values, overrides, reading)
        if drawn is not None:
            values["channel_model"] = _with_record(channels, drawn, values, reading)
    elif idle := [name for name, v in reading.items() if v is not None and v is not False]:
        raise ValueError(f"{', '.join(idle)} only applies with channels")
    elif isinstance(held := values.get("channel_model", base.channel_model), StoredChannels):
        num_users = values.get("num_users", base.num_users)
        values["channel_model"] = _split_again(held, split, split_rule, num_users)
    elif isinstance(held, FileDrops) and split is not None:
        values["channel_model"] = held.in_split(split)
    if (values.get("num_blocks") == 1 or has_hall) and "block_correlation" not in values:
        values["block_correlation"] = Site.block_correlation  # the scenario's own has no effect
    has_model = has_hall or values.get("channel_model", base.channel_model) is not None
    is_network = values.get("num_stations", base.num_stations) is not None
    for name in (
        {*CELL_FIELDS[: -1 if is_network and not has_hall else None]} & {*overrides}
        if has_model or is_network
        else ()
    ):
        model = "a hall" if has_hall else "your own channels" if has_model else "a network"
        raise ValueError(f"{name} has no effect on {model}")
    made = replace(base, **values)
    if channels is not None:
        report_channels(made, values["channel_model"])
    return made


def scenario_values(options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that `make_scenario(**options)` would have, unchecked, with no channels read."""
    scenario = options.get("scenario") or "hotspot"
    if isinstance(scenario, Mapping):
        return scenario_values(scenario) | dict(options)
    if not isinstance(scenario, PathLike | Scenario) and not (
        str(scenario) in SCENARIOS or str(scenario).lower().endswith(".toml")
    ):
        return {}  # a source of the user's own, or a name that is refused elsewhere
    base, values = _resolve(scenario)
    if (drawn := read_drawn(options.get("channels"))) and base is SCENARIOS["hotspot"]:
        values = _link_of(drawn, values | dict(options))
    return (
        {n: getattr(base, n) for n in FIELDS} | values | _one_way_to_give_the_error(dict(options))
    )


def as_keywords(scenario: Scenario) -> dict[str, Any]:
    """What `make_scenario` makes `scenario` from. JSON holds it, unless it has Python objects."""
    values = {
        name: value
        for name in FIELDS
        if (value := getattr(scenario, name)) != getattr(Scenario, name)
    }
    if (stored := scenario.stored) is not None and stored.origin is not None:
        values = {name: value for name, value in values.items() if name not in CELL_FIELDS}
        values |= {"channel_model": None, "channels": stored.origin, **stored.reading}
        values |= {
            "split": stored.split if stored.is_chosen else None,
            "num_users": scenario.num_users,
        }
    return values


def default_scenario(name: str, options: dict[str, Any]) -> str:
    """An environment's own scenario would only bring a cell that the user's channels replace."""
    is_own = any(options.get(key) is not None for key in ("channels", "channel_model"))
    return "hotspot" if is_own and SCENARIOS[name].num_stations is None else name


def _resolve(scenario: str | PathLike[str] | Scenario) -> tuple[Scenario, dict[str, Any]]:
    """The scenario to start from, and the fields that a file sets on it."""
    if isinstance(scenario, Scenario):
        return scenario, {}
    if not isinstance(scenario, PathLike) and not str(scenario).lower().endswith(".toml"):
        require_known("scenario", scenario, SCENARIOS)
        return SCENARIOS[scenario], {}
    path = Path(scenario)
    values = read_toml(path)
    if not values:
        raise ValueError(f"{path} holds no settings")
    base = values.pop("base", "hotspot")
    require_known(f"base in {path}:", base, SCENARIOS)
    for key in values:
        require_known(
            f"key in {path}:", key, ["base", *(f for f in FIELDS if f != "channel_model")]
        )
    return SCENARIOS[base], {"name": path.stem, **_fixed_qos_wins(values)}


def _fixed_qos_wins(values: dict[str, Any]) -> dict[str, Any]:
    """Setting `bits` or `error_prob` switches off the random choices of the scenario below."""
    cleared = {f"{name}_choices": () for name in ("bits", "error_prob") if name in values}
    for name in cleared:
        if np.size(values.get(name, ())):
            raise ValueError(f"give {name} or {name.removesuffix('_choices')}, not both")
    return cleared | values


def _one_way_to_give_the_error(values: dict[str, Any]) -> dict[str, Any]:
    """Giving the error in one way switches off the other ways of the scenario below."""
    ways = [("csi_error_db",), ("error_variance",), ("pilot_snr_db", "speed", "estimate_age")]
    unused = [way for way in ways if all(values.get(name) is None for name in way)]
    if len(unused) == len(ways):
        return values
    return {name: None for way in unused for name in way} | values


def _add_once(overrides: dict[str, Any], more: dict[str, Any], origin: str) -> None:
    for name in more.keys() & overrides.keys():
        raise ValueError(f"{name} is given twice: directly and by {origin}")
    overrides.update(more)


def _split_again(
    stored: StoredChannels, split: str | None, split_rule: int | None, num_users: int
) -> StoredChannels:
    """The stored channels of a `Scenario` object, under `split` and `split_rule`."""
    require_count("num_users", num_users)
    if split_rule == 1:
        report_rule_1("it leaves a Scenario's channels whole, so training sees the test samples")
        return replace(stored, grid=replace(stored.grid, rule=1), is_final=True)
    if split_rule not in (None, stored.grid.rule):
        raise ValueError(
            "this scenario was made with split_rule=1; make it from its channels again"
        )
    return stored if split is None else stored.restricted(split, num_users)


def _with_stored(
    channels: str | PathLike[str] | ArrayLike,
    split: str | None,
    base: Scenario,
    values: dict[str, Any],
    overrides: dict[str, Any],
    reading: dict[str, Any],
) -> dict[str, Any]:
    """`values`, with `channels` as the model and with the name and sizes that follow from them."""
    if overrides.get("channel_model") is not None:
        raise ValueError("give channels or channel_model, not both")
    num_users = values.get("num_users")
    if num_users is not None:
        require_count("num_users", num_users)
    stored = read_stored(channels, split, num_users, **reading)
    pool, num_antennas = stored.channels.shape[1], stored.num_antennas
    sizes = {
        "num_users": num_users or pool,
        "num_antennas": values.get("num_antennas", num_antennas),
        "num_blocks": values.get("num_blocks", stored.blocks),
    }
    for name, size in sizes.items():
        if name not in values and getattr(base, name) not in (size, getattr(Scenario, name)):
            warnings.warn(
                f"the scenario's {name} of {getattr(base, name)} gives way to the channels' {size}",
                stacklevel=3,
            )
    name = overrides.get("name", Path(stored.origin or "array").name)
    return values | sizes | {"name": name, "channel_model": stored}


def _on_own_network(
    channels: Any, split: str | None, base: Scenario, values: dict[str, Any],
    reading: dict[str, Any],
) -> Scenario:  # fmt: skip
    """The file takes the place of the scenario's floor or hall, and sets what sizes it can."""
    drops, drawn = read_drops(channels, **reading), read_drawn(channels)
    idle = ("channel_model", "hall", "station_spacing", "num_drops", *CELL_FIELDS[:-1])
    for name in values.keys() & {*idle, *CELL_FIELDS[-1:] * drops.has_own_fading}:
        raise ValueError(f"{name} has no effect on your own network")
    own: dict[str, Any] = {"name": Path(drops.origin or "array").name}
    if drawn is not None and base is SCENARIOS["workshop"]:
        kept = ("num_antennas", "num_blocks", "block_correlation", "cooperation", "carrier")
        unset = {name: getattr(Scenario, name) for name in ("csi_error_db", "coding_gap_db")}
        own |= unset | _link_of(drawn, values)
        own |= {name: drawn.scenario.get(name, getattr(Scenario, name)) for name in kept}
    own |= {name: getattr(Scenario, name) for name in idle} | drops.sizes
    if drops.has_own_fading or (own | values).get("num_blocks") == 1:
        own["block_correlation"] = Site.block_correlation
    own["channel_model"] = drops if split is None else drops.in_split(split)
    made = replace(base, **own | values)
    drops.report(made.snr_db, made.has_error)
    return made


def _link_of(drawn: Drawn, given: dict[str, Any]) -> dict[str, Any]:
    """The budget, packets and error that a file was drawn with, where `given` leaves room."""
    of_the_channels = (*names_in(Site), "name", "num_antennas", "num_blocks")
    link = {k: v for k, v in drawn.scenario.items() if k in FIELDS and k not in of_the_channels}
    if given.get("speed", link.get("speed")) is None:
        link.pop("carrier", None)
    for name in ("bits", "error_prob"):
        if given.get(f"{name}_choices"):
            link.pop(name, None)
    return link


def _with_record(
    path: Any, drawn: Drawn, values: dict[str, Any], reading: dict[str, Any]
) -> StoredChannels:
    """With each user's recorded packet and path gain, if samples and users are read as drawn."""
    stored: StoredChannels = replace(values["channel_model"], stream=drawn.stream)
    per_user, axes = read_per_user(path), parse_axes(reading.get("axes") or drawn.axes)
    is_as_drawn = sample_axes(axes) == [0] and axes[-2] == "user"
    if not is_as_drawn or reading.get("layout") or (reading.get("var") or "channels") != "channels":
        warnings.warn(
            f"{path} is not read as it was drawn, so its users lose their recorded packets and "
            "path gains",
            stacklevel=3,
        )
        return stored
    if any(
        list(values.get(name, ())) != drawn.scenario.get(name, [])
        for name in ("bits_choices", "error_prob_choices")
    ):
        per_user.pop("picks", None)
    if any(array.ndim != 2 or len(array) != stored.grid.total for array in per_user.values()):
        raise ValueError(f"{path} is damaged: its arrays hold different numbers of samples")
    return replace(stored, per_user=per_user)
