"""A TOML file of settings. It may hold every setting that a flag can."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from urllc_env.files import read_toml
from urllc_env.instances.scenario import SCENARIOS, Scenario
from urllc_env.instances.settings import names_in
from urllc_env.instances.traffic_settings import TrafficSettings
from urllc_env.names import require_known

FIELDS = names_in(Scenario)
READING = (
    *("var", "axes", "layout", "conjugate", "limit", "block_size"),
    *("stations", "skip_devices", "reference_power_dbm"),  # of a site survey
)
"""The keywords that say how `channels` is read."""
INPUT_FILES = ("channels", "qos")
_TRAFFIC_KEYS = names_in(TrafficSettings)
_KEYS = (
    "base",
    *(name for name in FIELDS if name != "channel_model"),
    "power_dbm",
    "noise_dbm",
    *INPUT_FILES,
    *READING,
    *_TRAFFIC_KEYS,
)
_TAKE_NONE_AS_A_WORD = ("cooperation", "name", "var", "stations", "skip_devices", *INPUT_FILES)


@dataclass(frozen=True)
class ScenarioFile:
    """A scenario to start from, and what a file sets on it. A mere name or object sets nothing."""

    base: Scenario
    values: dict[str, Any] = field(default_factory=dict)
    """Keywords of `make_scenario`."""
    traffic: dict[str, Any] = field(default_factory=dict)
    """Keywords of `Traffic`."""
    path: Path | None = None

    def __fspath__(self) -> str:
        """A file that has been read goes wherever its path does."""
        return str(self.path)

    def without_traffic(self, *more: str) -> "ScenarioFile":
        """For a caller that has taken `traffic`, and the values named in `more`."""
        values = {name: value for name, value in self.values.items() if name not in more}
        return replace(self, values=values, traffic={})


def is_file(scenario: object) -> bool:
    if isinstance(scenario, str):
        return scenario.lower().endswith(".toml")
    return isinstance(scenario, PathLike)


def resolve(scenario: Any) -> ScenarioFile:
    """From a name, a TOML file or a `Scenario`."""
    if isinstance(scenario, ScenarioFile):
        return scenario
    if isinstance(scenario, Scenario):
        return ScenarioFile(scenario)
    if is_file(scenario):
        return _read(Path(scenario))
    require_known("scenario", scenario, SCENARIOS)
    return ScenarioFile(SCENARIOS[scenario])


def with_none(values: dict[str, Any]) -> dict[str, Any]:
    """Flags and TOML have no None, so they switch a setting off with the word "none"."""

    def is_none(name: str, value: Any) -> bool:
        is_word = isinstance(value, str) and value.lower() == "none"
        return is_word and name not in (*_TAKE_NONE_AS_A_WORD, "scenario")

    return {name: None if is_none(name, value) else value for name, value in values.items()}


def _read(path: Path) -> ScenarioFile:
    values = read_toml(path)
    if not values:
        raise ValueError(f"{path} holds no settings")
    for key in values:
        require_known(f"key in {path}:", key, _KEYS)
    base = values.pop("base", "hotspot")
    require_known(f"base in {path}:", base, SCENARIOS)
    values = with_none(values)
    for key in values.keys() & INPUT_FILES:
        if not isinstance(values[key], str):
            raise ValueError(f"{key} in {path} must be a file's path, got {values[key]!r}")
        values[key] = str(path.parent / values[key])
    traffic = {key: values.pop(key) for key in _TRAFFIC_KEYS if key in values and key not in FIELDS}
    return ScenarioFile(SCENARIOS[base], {"name": path.stem, **values}, traffic, path)
