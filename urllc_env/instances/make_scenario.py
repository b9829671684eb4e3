"""Scenarios from a name or a TOML file, with overrides and the user's own channels."""

import warnings
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from urllc_env.files.drawn import read_drawn
from urllc_env.instances.layers import applied, fields_set_by, laid_over, with_snr
from urllc_env.instances.own_channels import cell_from, network_from, split_again
from urllc_env.instances.records import (
    recorded_link,
    warn_of_replaced,
    with_record,
    with_recorded_users,
)
from urllc_env.instances.report import report_channels, report_floor
from urllc_env.instances.scenario import CELL_FIELDS, RAYLEIGH_FIELDS, SCENARIOS, Scenario
from urllc_env.instances.scenario_files import FIELDS as FIELDS
from urllc_env.instances.scenario_files import READING, ScenarioFile, is_file, resolve, with_none
from urllc_env.instances.splits import SPLITS
from urllc_env.instances.stored import SPLIT_RULE
from urllc_env.names import require_known

OPTIONS = ("channels", "split", "split_rule", "qos", "power_dbm", "noise_dbm", *READING)
"""The keywords of `make_scenario` that are no fields."""


def make_scenario(
    scenario: str | PathLike[str] | Scenario | ScenarioFile | Mapping[str, Any] = "hotspot",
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

    A dict stands for a `Scenario`, as an environment's JSON spec holds it. The word "none"
    stands for None, which flags and TOML lack.

    Args:
        channels: A file or array to draw from in place of the cell. `var`, `axes`, `layout`,
            `conjugate`, `limit` and `block_size` go to `load_channels`. `num_users` draws from a
            larger pool. For a network's site survey, `stations` names the columns to take,
            `skip_devices` the rows to leave out, and `reference_power_dbm` is the transmit power
            behind a survey of received powers.
        split: "train", "validation", "test" or "all" of `channels`, or of the stored channels
            that `scenario` holds. Without one, the scenario holds them all.
        split_rule: 1 splits as the runs and sweeps of version 1 did, so that they can go on.
        qos: A table of packets and estimation errors, one row per user.
        power_dbm, noise_dbm: Together, an alternative to `snr_db`. In a hall and in the named
            networks, either alone.
    """
    if isinstance(scenario, Mapping):
        scenario = make_scenario(**scenario)
    for name in overrides:
        require_known("option", name, (*FIELDS, *OPTIONS))
    _check_split(split, split_rule)
    start = resolve(scenario)
    if start.traffic:
        warnings.warn(
            f"{', '.join(start.traffic)} in {start.path} has no effect here; the traffic and "
            "network environments read it when they are given the file",
            stacklevel=2,
        )
    options = {"channels": channels, "qos": qos, "power_dbm": power_dbm, "noise_dbm": noise_dbm}
    keywords = {name: value for name, value in options.items() if value is not None}
    keywords |= with_none(overrides)
    values = with_snr(_layered(start, keywords), start.base)
    channels = values.pop("channels", None)
    reading = {name: values.pop(name) for name in READING if name in values}

    if channels is None:
        _require_no_reading(reading)
        made = _without_channels(start.base, values, keywords, split, split_rule)
        report_floor(made)
        return made
    drawn = read_drawn(channels)
    base, implied = with_record(drawn, start.base, values)
    if _is_network(base, values):
        made = applied(base, implied | network_from(channels, split, values, reading), values)
        made.channel_model.report(made.snr_db, made.has_error)
    else:
        _require_no_cell_fields(keywords, CELL_FIELDS, "your own channels")
        reading["split_rule"] = split_rule or SPLIT_RULE
        values = implied | values | cell_from(channels, split, base, values, reading)
        values["name"] = keywords.get("name", values["name"])
        if drawn is not None:
            values["channel_model"] = with_recorded_users(channels, drawn, values, reading)
        made = applied(base, {}, values)
        report_channels(made, made.channel_model)
    if drawn is not None:
        warn_of_replaced(channels, drawn, made, fields_set_by(keywords))
    return made


def scenario_values(options: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that `make_scenario(**options)` would have, unchecked, with no channels read."""
    scenario = options.get("scenario") or "hotspot"
    keywords = with_none({name: value for name, value in options.items() if name != "qos"})
    if isinstance(scenario, Mapping):
        return scenario_values(scenario) | keywords
    is_named = isinstance(scenario, str) and scenario in SCENARIOS
    if not (is_named or is_file(scenario) or isinstance(scenario, Scenario | ScenarioFile)):
        return {}  # a source of the user's own, or a name that is refused elsewhere
    start = resolve(scenario)
    values = _layered(start, keywords)
    base, recorded = with_record(read_drawn(values.get("channels")), start.base, values)
    values = {name: getattr(base, name) for name in FIELDS} | recorded | start.traffic | values
    if values["num_stations"] is None and isinstance(values["station_positions"], Collection):
        values["num_stations"] = len(values["station_positions"])
    return values


def as_keywords(scenario: Scenario) -> dict[str, Any]:
    """What `make_scenario` makes `scenario` from. JSON holds it, unless it has Python objects."""
    names = [name for name in FIELDS if getattr(scenario, name) != getattr(Scenario, name)]
    if scenario.num_devices is not None:
        names.append("num_users")  # even at its default, it is not the one that would follow
    values = {name: getattr(scenario, name) for name in names}
    for name in scenario.derived_fields:
        values.pop(name, None)
    stored = scenario.stored
    if stored is None or stored.origin is None:
        return values
    if stored.stream is not None and (drawn := read_drawn(stored.origin)) is not None:
        # A default that replaced a recorded value must do so again.
        described = scenario.describe()
        for name, recorded in recorded_link(drawn).items():
            if described.get(name) != recorded and f"{name}_choices" not in values:
                values[name] = getattr(scenario, name)
    return {name: value for name, value in values.items() if name not in CELL_FIELDS} | {
        "channel_model": None,
        "channels": stored.origin,
        **stored.reading,
        "split": stored.split if stored.is_chosen else None,
        "num_users": scenario.num_users,
    }


def default_scenario(name: str, options: dict[str, Any]) -> str:
    """An environment's own scenario would only bring a cell that the user's channels replace."""
    is_own = any(options.get(key) is not None for key in ("channels", "channel_model"))
    return "hotspot" if is_own and SCENARIOS[name].num_stations is None else name


def _check_split(split: str | None, split_rule: int | None) -> None:
    if split is not None:
        require_known("split", split, SPLITS)
    if isinstance(split_rule, bool) or split_rule not in (None, 1, SPLIT_RULE):
        raise ValueError(f"split_rule must be 1 or {SPLIT_RULE}, got {split_rule!r}")


def _layered(start: ScenarioFile, keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords over the TOML file's settings."""
    own = dict(start.values)
    if "qos" in own and "qos" in keywords:
        if keywords["qos"] == own["qos"]:  # a command repeats the file's own
            keywords = {name: value for name, value in keywords.items() if name != "qos"}
        else:
            del own["qos"]
    return laid_over(laid_over({}, own), keywords)


def _is_network(base: Scenario, values: dict[str, Any]) -> bool:
    names = ("num_stations", "station_positions")
    return any(values.get(name, getattr(base, name)) is not None for name in names)


def _without_channels(
    base: Scenario,
    values: dict[str, Any],
    keywords: dict[str, Any],
    split: str | None,
    split_rule: int | None,
) -> Scenario:
    """On a built-in model, the user's own, or the channels that `base` already holds."""
    model = values.get("channel_model", base.channel_model)
    if values.get("hall", base.hall) is not None:
        _require_no_cell_fields(keywords, CELL_FIELDS, "a hall")
    elif _is_network(base, values):
        words = "a network" if model is None else "your own channels"
        _require_no_cell_fields(keywords, RAYLEIGH_FIELDS, words)
    elif model is not None:
        _require_no_cell_fields(keywords, CELL_FIELDS, "your own channels")
    num_users = values.get("num_users", base.num_users)
    return applied(base, {}, values | split_again(model, split, split_rule, num_users))


def _require_no_reading(reading: dict[str, Any]) -> None:
    idle = [name for name, value in reading.items() if value is not None and value is not False]
    if idle:
        raise ValueError(f"{', '.join(idle)} only applies with channels")


def _require_no_cell_fields(keywords: dict[str, Any], fields: Collection[str], model: str) -> None:
    for name in fields:
        if name in keywords:
            raise ValueError(f"{name} has no effect on {model}")
