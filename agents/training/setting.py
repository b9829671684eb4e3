"""What a run trains on: a scenario with its options, stored so that the run can go on."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from agents.environments import ENVIRONMENTS, environment
from agents.training.curricula import CURRICULA, Mix
from urllc_env.instances.make_scenario import FIELDS, make_scenario, scenario_values
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.scenario_files import is_file, resolve
from urllc_env.instances.settings import Motion, names_in
from urllc_env.names import require_known
from urllc_env.network.source import NetworkSource, make_network
from urllc_env.simulation.motion import part_traffic

_FILES = ("scenario", "channels", "qos")
_OWNERS = {name: entry.name for entry in reversed(ENVIRONMENTS.values()) for name in entry.options}


@dataclass(frozen=True)
class Setting:
    """A scenario and its options, as `gym.make` takes them."""

    scenario: Any = "hotspot"
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Setting":
        options = dict(values)
        return cls(options.pop("scenario", "hotspot"), options)

    @property
    def values(self) -> dict[str, Any]:
        return {"scenario": self.scenario, **self.options}

    def source(self, split: str, env: str) -> Scenario | Mix:
        entry, own = environment(env), self.own_options(env)
        is_mix = isinstance(self.scenario, str) and self.scenario in CURRICULA
        if entry.has_stations and not is_mix and "split" not in self.options:
            return self.network(split).scenario
        options = part_traffic(self.values)[1] if own else self.values
        scenario = options["scenario"]
        options = {k: v for k, v in options.items() if k not in ("scenario", "reward")}
        if "split" in options:
            raise ValueError("a run takes the train and validation splits itself; leave out split")
        if not is_mix:
            return make_scenario(scenario, split=split, **options).with_blocks(entry.has_blocks)
        if options or own:
            raise ValueError(f"{', '.join(options | own)} cannot be set on the curriculum")
        require_known(f"curriculum for env {env!r}:", self.scenario, entry.curricula)
        return CURRICULA[self.scenario]

    def network(self, split: str) -> NetworkSource:
        part = {"split": split} if scenario_values(self.values).get("channels") is not None else {}
        return make_network(**{k: v for k, v in self.values.items() if k != "reward"}, **part)

    def own_options(self, env: str) -> dict[str, Any]:
        """The options that belong to the environment `env`, and not to the scenario."""
        own = environment(env).options
        for name in (self.options.keys() & _OWNERS.keys()) - {*own, *FIELDS}:
            raise ValueError(f"{name} needs env {_OWNERS[name]!r}")
        options = self.options
        if own and is_file(self.scenario):  # it may hold some of them
            options = part_traffic(self.values)[0] | options
        return {name: value for name, value in options.items() if name in own}

    def stored(self) -> dict[str, Any]:
        """As JSON values. "objects" names what JSON cannot hold, which `resume` must be given."""
        plain, objects = {}, []
        for name, value in self.values.items():
            try:
                plain[name] = json.loads(json.dumps(value, default=_as_json))
            except TypeError:
                objects.append(name)
        stored = {**vars(Setting.of(plain)), "objects": objects}
        if in_file := self.traffic_in_file():
            stored["traffic_in_file"] = in_file
        return stored

    def traffic_in_file(self) -> dict[str, Any]:
        """The traffic that a TOML scenario sets. The scenario's description does not hold it."""
        if not is_file(self.scenario):
            return {}
        file = resolve(self.scenario)
        motion = {name: file.values[name] for name in names_in(Motion) if name in file.values}
        return file.traffic | motion

    def with_files_from(self, folders: Iterable[Path]) -> "Setting":
        """With each relative path taken from the first of `folders` that has it."""
        values, folders = self.values, list(folders)
        for name in _FILES:
            path = values.get(name)
            if isinstance(path, str) and (name != "scenario" or path.lower().endswith(".toml")):
                found = (folder / path for folder in folders if (folder / path).exists())
                values[name] = fspath(next(found, path))
        return Setting.of(values)

    def with_values(self, **values: Any) -> "Setting":
        return Setting.of(self.values | values)


def _as_json(value: Any) -> Any:
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, np.generic | np.ndarray) and value.ndim <= 1:
        return value.tolist()
    raise TypeError
