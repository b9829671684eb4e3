"""Laying settings over each other: a scenario's, a drawn file's, a TOML file's and keywords.

A later layer wins. Where one quantity has two spellings, a layer that uses one switches off the
other below it.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from urllc_env.arrays import as_floats
from urllc_env.files import load_qos
from urllc_env.instances.derived import FRAME_SETS, has_frame
from urllc_env.instances.scenario import Scenario
from urllc_env.physics.factory_hall import NOISE_DBM, POWER_DBM

_RIVALS = {
    "bits": ("bits_choices",),
    "error_prob": ("error_prob_choices",),
    "csi_error_db": ("error_variance",),
    "error_variance": ("csi_error_db",),
    "station_spacing": ("floor_size",),
    "floor_size": ("station_spacing",),
    "station_positions": ("station_spacing",),
}
"""The fields that each one returns to their defaults in the layers below."""
_POWERS = ("power_dbm", "noise_dbm")


def laid_over(below: dict[str, Any], layer: dict[str, Any]) -> dict[str, Any]:
    """The settings of both. The table that `layer` names as "qos" is read into fields."""
    layer = dict(layer)
    if (qos := layer.pop("qos", None)) is not None:
        _add_once(layer, load_qos(qos), "the QoS table")
    for name in ("bits", "error_prob"):
        if name in layer and np.size(layer.get(f"{name}_choices", ())):
            raise ValueError(f"give {name} or {name}_choices, not both")
    below = dict(below)
    if "snr_db" in layer:
        for name in _POWERS:
            below.pop(name, None)
    if any(name in layer for name in _POWERS):
        below.pop("snr_db", None)
    for name, rivals in _RIVALS.items():
        if layer.get(name) is not None:
            below |= {rival: getattr(Scenario, rival) for rival in rivals}
    return below | layer


def fields_set_by(layer: dict[str, Any]) -> set[str]:
    """The names in `layer`, and those of the fields that it sets by another spelling."""
    names = set(laid_over({}, layer))
    if names.intersection(_POWERS):
        names.add("snr_db")
    return names


def with_snr(values: dict[str, Any], base: Scenario) -> dict[str, Any]:
    """`values`, with "snr_db" in place of "power_dbm" and "noise_dbm"."""
    values = dict(values)
    power_dbm, noise_dbm = (values.pop(name, None) for name in _POWERS)
    if power_dbm is None and noise_dbm is None:
        return values
    if base.frame is not None or has_frame(values):
        raise ValueError(
            f"{'noise_dbm' if power_dbm is None else 'power_dbm'} is given both ways: directly, "
            f"and by the NR frame. Leave it out, and change {FRAME_SETS['snr_db']}"
        )
    if power_dbm is None or noise_dbm is None:
        has_hall = values.get("hall", base.hall) is not None
        if not has_hall and base.snr_db != POWER_DBM - NOISE_DBM:
            raise ValueError("power_dbm and noise_dbm go together")
        if values.get("channels") is not None:
            taken = f"power_dbm {POWER_DBM}" if power_dbm is None else f"noise_dbm {NOISE_DBM}"
            warnings.warn(f"taking the scenario's {taken} for your own channels", stacklevel=1)
        power_dbm = POWER_DBM if power_dbm is None else power_dbm
        noise_dbm = NOISE_DBM if noise_dbm is None else noise_dbm
    as_floats("power_dbm and noise_dbm", [power_dbm, noise_dbm])
    _add_once(values, {"snr_db": power_dbm - noise_dbm}, "power_dbm with noise_dbm")
    return values


def applied(base: Scenario, implied: dict[str, Any], chosen: dict[str, Any]) -> Scenario:
    """`base` with the fields that the user has `chosen`, and those that files have `implied`.

    What can follow from other fields does so, unless the user chose it.
    """
    values = implied | _idle_in(base, implied | chosen) | chosen
    unchosen = [name for name in _follow_others(base, values) if name not in chosen]
    derived = {name: values.get(name, getattr(base, name)) for name in unchosen}
    made = replace(base, **values, derived=derived)
    if made.frame is not None and base.frame is None and not has_frame(implied):
        changes = [
            f"{name} {getattr(made, name):g}"
            for name in FRAME_SETS
            if name in unchosen
            and derived[name] not in (getattr(Scenario, name), getattr(made, name))
        ]
        if changes:
            warnings.warn(
                f"the NR frame replaces the scenario's own values by {', '.join(changes)}",
                stacklevel=1,
            )
    return made


def _follow_others(base: Scenario, values: dict[str, Any]) -> list[str]:
    """The fields whose values in `base` give way to derived ones."""
    names = [*FRAME_SETS, *base.derived_fields]
    if base.num_devices is None:
        names.append("num_users")
    if values.get("station_positions") is not None:
        names.append("num_stations")
    if values.get("device_positions") is not None:
        names.append("num_devices")
    return names


def _idle_in(base: Scenario, values: dict[str, Any]) -> dict[str, Any]:
    """The defaults of the fields of `base` on which `values` leave no effect."""

    def has(name: str) -> bool:
        return values.get(name, getattr(base, name)) is not None

    idle = []
    if has("hall") or values.get("num_blocks") == 1:
        idle.append("block_correlation")
    has_all_places = has("station_positions") and has("device_positions")
    if has("hall") or has("channel_model") or has_all_places:
        idle.append("floor_size")
    if has("channel_model"):
        idle.append("num_devices")
    return {name: getattr(Scenario, name) for name in idle}


def _add_once(values: dict[str, Any], more: dict[str, Any], origin: str) -> None:
    for name in more.keys() & values.keys():
        raise ValueError(f"{name} is given twice: directly and by {origin}")
    values.update(more)
