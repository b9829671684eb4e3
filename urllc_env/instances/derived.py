"""The fields of a scenario that follow from others: from an NR frame, and from the floor."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.physics.frame import NRFrame

USUAL_FRAME: dict[str, Any] = {
    "bandwidth": 10e6,
    "subcarrier_spacing": 30e3,
    "slot_symbols": 4,
    "block_prbs": 4,
    "overhead": 0.25,
    "total_power_dbm": 21.0,
    "noise_figure_db": 9.0,
    "latency": 1e-3,
    "period": 1e-3,
    "pilot_interval": 1e-3,
}
"""That of `nr-factory`, after the factory case of 3GPP TR 38.824."""
WALKING_SPEED = 3 / 3.6
"""3 km/h in m/s."""
FRAME_SETS = {
    "num_blocks": "bandwidth or block_prbs",
    "blocklength": "block_prbs, slot_symbols or overhead",
    "snr_db": "total_power_dbm or noise_figure_db",
}
"""The scenario's fields that a frame sets, and what to change in their place."""
_COUNTED_BY = {"num_stations": "station_positions", "num_devices": "device_positions"}
_PLACES_PER_MEAN_LOAD = 2


def with_derived(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a `Scenario`, with those that follow from them.

    `given["derived"]` holds values that nobody chose, such as those that an earlier scenario
    derived. They give way. Any other value must agree with what follows.
    """
    unchosen = given.get("derived") or {}
    chosen = {
        name: value
        for name, value in given.items()
        if value is not None and (name not in unchosen or value != unchosen[name])
    }
    derived = _counts(given, chosen)
    values = given | derived
    if values.get("num_devices") is not None and "num_users" not in chosen:
        derived["num_users"] = _places_per_station(values)
    if has_frame(values):
        values |= _whole_frame(values)
        frame = NRFrame(**{name: values[name] for name in USUAL_FRAME})
        require_agreement(frame, chosen, FRAME_SETS)
        derived |= {name: getattr(frame, name) for name in FRAME_SETS}
    return values | derived | {"derived": derived or None}


def has_frame(values: Mapping[str, Any]) -> bool:
    return any(values.get(name) is not None for name in USUAL_FRAME)


def require_agreement(frame: NRFrame, given: Mapping[str, Any], sets: Mapping[str, str]) -> None:
    """Refuse a quantity that is given both ways. `sets` says what to change in place of each."""
    for name, inputs in sets.items():
        value, own = given.get(name), getattr(frame, name)
        if value is None:
            continue
        is_number = np.asarray(value).dtype.kind in "iuf"
        if not is_number or not np.allclose(value, own, rtol=1e-9, atol=0):
            raise ValueError(
                f"{name} is given both ways: directly, and by the NR frame, which makes it "
                f"{own:.6g}. Leave it out, and change {inputs}"
            )


def _counts(given: Mapping[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    counts = {}
    for name, places in _COUNTED_BY.items():
        if given.get(places) is None:
            continue
        counts[name] = len(given[places])
        if chosen.get(name, counts[name]) != counts[name]:
            raise ValueError(f"{name} is {chosen[name]}, but {places} has {counts[name]}")
    return counts


def _places_per_station(values: Mapping[str, Any]) -> int:
    devices, stations = values["num_devices"], values.get("num_stations")
    if stations is None:
        name = "num_devices" if values.get("device_positions") is None else "device_positions"
        raise ValueError(f"{name} needs a network: give num_stations")
    require_count("num_devices", devices)
    require_count("num_stations", stations)
    return int(min(devices, -(-_PLACES_PER_MEAN_LOAD * devices // stations)))


def _whole_frame(values: Mapping[str, Any]) -> dict[str, Any]:
    """The usual values of the inputs that `values` lacks."""
    lacking = {name: usual for name, usual in USUAL_FRAME.items() if values.get(name) is None}
    first = next(name for name in USUAL_FRAME if name not in lacking)
    if values.get("num_stations") is None:
        raise ValueError(f"{first} needs a network, such as the scenario nr-factory")
    if lacking:
        taken = ", ".join(f"{name} {usual:g}" for name, usual in lacking.items())
        warnings.warn(
            f"{first} makes this an NR frame, which takes the rest from nr-factory: {taken}",
            stacklevel=1,
        )
    return lacking
