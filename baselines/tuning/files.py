"""The TOML file of a tuned rule, and the rule that it makes."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from baselines.tuning.parameters import parameters_of, values_of
from urllc_env.files import read_toml
from urllc_env.instances.scenario import Scenario
from urllc_env.names import require_known
from urllc_env.simulation.traffic import Traffic
from urllc_env.storage import require_format, write_text

_FORMAT = "urllc-tuned-rule"
_VERSION = 1
_SHIPPED = Path(__file__).parent / "shipped"
_KEYS = ("format", "format_version", "rule", "env", "parameters", "setting", "tuning")
# How long one looks, and what a scenario is called, do not change what is best.
_UNCOMPARED = ("name", "episode_length")
Setting = Mapping[str, Any]
"""The flat fields of a scenario, and of its traffic if it has any."""


def flat_setting(described: Mapping[str, Any]) -> dict[str, Any]:
    """From the descriptions under "scenario" and "traffic". A file stands as its name."""
    parts = (described.get("traffic", {}), described["scenario"])
    setting = {name: value for part in parts for name, value in part.items() if value is not None}
    if isinstance(model := setting.get("channel_model"), Mapping):
        setting["channel_model"] = Path(model["origin"] or "array").name
    return setting


@dataclass(frozen=True)
class TunedFile:
    """The `parameters` of the `rule` for the environment `env`, as tuned for a `setting`."""

    path: Path
    rule: str
    env: str
    parameters: dict[str, float]
    setting: Setting

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "TunedFile":
        """Raises a ValueError that names the file if it is no tuned rule's."""
        path = Path(path)
        content = read_toml(path)
        require_format(content, path, _FORMAT, _VERSION)
        for key in content:
            require_known(f"key in {path}:", key, _KEYS)
        content.setdefault("setting", {})
        for key, kind in {"rule": str, "env": str, "parameters": dict, "setting": dict}.items():
            if not isinstance(content.get(key), kind):
                raise ValueError(f"{path} needs {key} as {'text' if kind is str else 'a table'}")
        for name, value in content["parameters"].items():
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise ValueError(f"{path}: the parameter {name} must be a number, got {value!r}")
        return cls(path, content["rule"], content["env"], content["parameters"], content["setting"])

    @classmethod
    def shipped(cls, name: str) -> "TunedFile | None":
        """What `urllc tune` found for one of our rules, on its environment's usual setting."""
        path = _SHIPPED / f"{name}.toml"
        return cls.read(path) if path.is_file() else None

    def write(self, tuning: Mapping[str, Any]) -> None:
        """`tuning` says how the parameters were found. Nothing reads it."""
        content = {
            "format": _FORMAT,
            "format_version": _VERSION,
            "rule": self.rule,
            "env": self.env,
            "parameters": self.parameters,
            "setting": self.setting,
            "tuning": tuning,
        }
        write_text(self.path, tomli_w.dumps(content))

    def differences(self, setting: Setting, *, is_whole: bool = True) -> list[str]:
        """From the file's, in words. Unless `is_whole`, `setting` holds only some fields."""
        usual = vars(Traffic()) | vars(Scenario())
        names = {*setting, *self.setting} if is_whole else {*setting}
        differences = []
        for name in sorted(names - {*_UNCOMPARED}):
            default = usual.get(name) or None
            tuned_for = self.setting.get(name, default)
            given = setting.get(name, default)
            if tuned_for != given:
                differences.append(f"{name} {tuned_for}, not {given}")
        return differences

    def make(self, name: str, factory: Callable[..., Any], **options: Any) -> Any:
        """The rule `name` from its `factory`, with these parameters unless `options` has others."""
        if name != self.rule:
            raise ValueError(f"{self.path} holds parameters of {self.rule}, not of {name}")
        declared = parameters_of(factory(**options))
        if not declared:
            raise ValueError(f"{name} declares no parameters here, so it cannot take {self.path}")
        for parameter in self.parameters:
            require_known(f"parameter of {name} in {self.path}:", parameter, declared)
        if lacking := [needed for needed in declared if needed not in self.parameters | options]:
            warnings.warn(f"{self.path} leaves {', '.join(lacking)} untuned", stacklevel=3)
        try:
            rule = factory(**self.parameters | options)
            values_of(rule)  # checks them
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from error
        return _TunedOverTime(rule, self) if hasattr(rule, "select") else _TunedForSlots(rule, self)


class Tuned:
    """A rule with its file. It says once if it meets another setting than it was tuned for."""

    def __init__(self, method: Any, file: TunedFile) -> None:
        self.method = method
        self.file = file
        self._has_compared = False

    def __getattr__(self, name: str) -> Any:
        if name == "method" or name.startswith("_"):  # as while it is unpickled
            raise AttributeError(name)
        return getattr(self.method, name)

    def warn_if_tuned_elsewhere(self, described: Mapping[str, Any]) -> None:
        """An evaluation that knows the whole setting tells it here."""
        self._compare(flat_setting(described), is_whole=True)

    def _compare(self, setting: Setting, *, is_whole: bool) -> None:
        if self._has_compared:
            return
        self._has_compared = True
        differences = self.file.differences(setting, is_whole=is_whole)
        if differences and self.file.setting:
            words = f"{self.file.path} was tuned for another setting: {'; '.join(differences)}"
            warnings.warn(words, stacklevel=3)

    def _seen_in(self, problem: Any) -> dict[str, Any]:
        """What a problem shows of its setting."""
        seen = {"num_antennas": problem.channels.shape[-1]}
        tuned_db = self.file.setting.get("snr_db", 0.0)
        snr_db = 10 * math.log10(problem.power)
        if not math.isclose(snr_db, tuned_db, abs_tol=1e-6):
            seen["snr_db"] = round(snr_db, 6)
        return seen


class _TunedOverTime(Tuned):
    @property
    def borrows_state(self) -> bool:
        return getattr(self.method, "borrows_state", False) is True

    def select(self, state: Any) -> Any:
        if not self._has_compared:
            traffic = {} if state.traffic is None else state.traffic.describe()
            if traffic.get("speed") is None:  # then the carrier is the scenario's, and not seen
                traffic.pop("carrier", None)
            users = state.queue.shape[1] // getattr(state, "num_stations", 1)
            seen = flat_setting({"traffic": traffic, "scenario": self._seen_in(state.problems)})
            self._compare(seen | {"num_users": users}, is_whole=False)
        return self.method.select(state)


class _TunedForSlots(Tuned):
    def __call__(self, problem: Any) -> Any:
        if not self._has_compared:
            seen = self._seen_in(problem) | {"num_users": problem.num_users}
            blocks = {"num_blocks": problem.num_blocks} if problem.num_blocks > 1 else {}
            self._compare(seen | blocks, is_whole=False)
        return self.method(problem)
