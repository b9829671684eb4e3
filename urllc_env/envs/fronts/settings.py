"""Refusing settings that would have no effect: unknown keywords, and late assignments."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from enum import Enum
from os import PathLike, fspath
from typing import Any

import numpy as np

from urllc_env.instances.make_scenario import FIELDS, OPTIONS, as_keywords
from urllc_env.instances.scenario import Scenario
from urllc_env.names import require_known
from urllc_env.network.stages.own import METHODS as STAGE_METHODS
from urllc_env.pictures import require_render_mode
from urllc_env.simulation.traffic import TRAFFIC_FIELDS

_FIXED = frozenset(
    {
        *FIELDS,
        *OPTIONS,
        *TRAFFIC_FIELDS,
        *STAGE_METHODS,
        "scenario",
        "power",
        "sinr_targets",
        "checker",
        "solver",
        "infeasible",
        "penalty",
        "fairness",
        "reward",
        "real_info",
        "max_episode_steps",
        "num_envs",
        "autoreset_mode",
        "action",
        "observation",
        "record",
        "reward_scope",
        "starts",
    }
) - {"name"}


class UnknownKeyword(TypeError, ValueError):
    """Libraries that probe for a keyword expect Python's TypeError. Bad options are ValueErrors."""


def require_keywords(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `given` that is not `known`, in Python's own words and with a hint."""
    for name in given:
        try:
            require_known("option", name, known)
        except ValueError as error:
            hint = error if known else "it takes no options"
            raise UnknownKeyword(
                f"{owner} got an unexpected keyword argument {name!r}: {hint}"
            ) from None


class FixedSettings:
    """Makes `env.snr_db = 30` an error. It would only add an attribute that nothing reads."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and not isinstance(getattr(type(self), name, None), property):
            raise AttributeError(
                f"{name} cannot be set on an environment that is already made; make another"
            )
        if name == "render_mode":
            require_render_mode(value)
        if name == "spec" and value is not None:  # data sets store it as JSON
            value = replace(value, kwargs={k: _as_plain(v) for k, v in value.kwargs.items()})
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As Gymnasium's, but a setting is refused here before a wrapper can absorb it."""
        if found := force or name in _FIXED or hasattr(self, name):
            setattr(self, name, value)
        return found


def _as_plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return {name: _as_plain(part) for name, part in as_keywords(value).items()}
    if isinstance(value, np.generic | np.ndarray) and value.ndim <= 1:
        return value.tolist()
    return (
        fspath(value)
        if isinstance(value, PathLike)
        else value.value
        if isinstance(value, Enum)
        else value
    )
