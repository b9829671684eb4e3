"""Users have one speed and one carrier, for the hall, the estimates' age and the fading alike."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from urllc_env.files.limits import require_bytes
from urllc_env.instances.hall_drops import HallDrops
from urllc_env.instances.make_scenario import scenario_values
from urllc_env.instances.scenario_files import is_file, resolve, with_none
from urllc_env.instances.sources import ProblemSource
from urllc_env.physics.track import wavelengths_per_slot
from urllc_env.simulation.traffic import DEFAULT_LENGTH, TRAFFIC_FIELDS, Traffic

_BYTES_PER_GAIN = 32  # of one slot: its channel and its estimate
_BYTES_PER_HALL_GAIN = 500  # at the least: Sionna holds the 500 rays behind each gain


def part_traffic(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Flat options, "scenario" among them, as the keywords of `Traffic` and the rest.

    The traffic's settings in a TOML file count too. `speed` and `carrier` go to each side on which
    they have an effect.
    """
    given = with_none({name: value for name, value in options.items() if name in TRAFFIC_FIELDS})
    rest = {name: value for name, value in options.items() if name not in given}
    values = scenario_values(rest)
    is_network = values.get("num_stations") is not None
    ages = values.get("estimate_age") is not None
    scenario_reads = {
        "speed": ages or (is_network and values.get("speed") is not None),
        "carrier": ages or is_network or values.get("hall") is not None,
    }
    traffic = {}
    if is_file(rest.get("scenario")):
        file = resolve(rest["scenario"])
        unread = [name for name in file.values if not scenario_reads.get(name, True)]
        traffic = file.traffic | {name: file.values[name] for name in unread}
        rest["scenario"] = file.without_traffic(*unread)
    for name, rival in (("speed", "correlation"), ("correlation", "speed")):
        if given.get(name) is not None:
            traffic.pop(rival, None)
    traffic |= given

    if traffic.get("correlation") is not None and traffic.get("speed") is not None:
        raise ValueError("give correlation or speed, not both")
    is_switched_off = "speed" in given and given["speed"] is None
    replaces_speed = is_switched_off or traffic.get("correlation") is not None
    if replaces_speed and scenario_reads["speed"] and not ages:
        rest["speed"] = None
    for name, is_read in scenario_reads.items():
        if is_read and traffic.get(name) is not None:
            rest[name] = traffic.pop(name)
    if scenario_reads["speed"] and traffic.get("correlation") is None:
        traffic |= {name: rest.get(name, values.get(name)) for name in scenario_reads}
    return traffic, rest


def with_motion_of(source: ProblemSource, traffic: Traffic) -> Traffic:
    """`traffic` at the scenario's speed and carrier, with the model of its fading settled."""
    if source.num_stations is None:
        _require_fit_for_one_cell(source, traffic)
        if source.factory_hall is not None and traffic.correlation is not None:
            samples = HallDrops(source.factory_hall, 1).sample_track(1)
            traffic = at_correlation_of(samples, source, traffic, turns_back=False)
    traffic = _at_scenario_speed(source, _at_scenario_carrier(source, traffic))
    if traffic.fading == "jakes" and traffic.speed is None:
        raise ValueError("fading 'jakes' needs a speed")
    if traffic.pilot_period == 1 or traffic.speed is None:
        return traffic
    if traffic.fading == "gauss-markov":
        raise ValueError(
            "at a speed, estimates age by J0 between pilots; for Gauss-Markov fading with a "
            "pilot_period, give a correlation and no speed"
        )
    return replace(traffic, fading="jakes")


def at_correlation_of(
    samples: NDArray[np.complex64], source: ProblemSource, traffic: Traffic, *, turns_back: bool
) -> Traffic:
    """`traffic` at the speed that gives its correlation to a hall's tracks `samples` (P, ...)."""
    if source.csi.speed is not None:
        raise ValueError("in a hall, give correlation or speed, not both")
    step = wavelengths_per_slot(samples, traffic.fading_correlation, turns_back=turns_back)
    speed = step * speed_of_light / (source.csi.carrier * traffic.slot_length)
    return replace(traffic, speed=speed, correlation=None)


def _at_scenario_carrier(source: ProblemSource, traffic: Traffic) -> Traffic:
    """The path loss of a hall or a network depends on the carrier, so its scenario decides."""
    is_network = source.num_stations is not None
    if not is_network and (source.factory_hall is None or traffic.speed is None):
        if traffic.speed is None and traffic.carrier != Traffic.carrier:
            warnings.warn("carrier has no effect without a speed", stacklevel=1)
        return traffic
    if traffic.carrier not in (Traffic.carrier, source.csi.carrier):
        raise ValueError("set the carrier of a hall or network in its scenario, not in the traffic")
    return replace(traffic, carrier=source.csi.carrier)


def _at_scenario_speed(source: ProblemSource, traffic: Traffic) -> Traffic:
    speed, carrier = source.csi.speed, source.csi.carrier
    if speed is None or traffic.correlation is not None:
        return traffic
    if traffic.speed is None:
        return replace(traffic, speed=speed, carrier=carrier)
    if (traffic.speed, traffic.carrier) != (speed, carrier):
        raise ValueError("the traffic's speed and carrier differ from the scenario's")
    return traffic


def _require_fit_for_one_cell(source: ProblemSource, traffic: Traffic) -> None:
    if traffic.feedback_delay:
        raise ValueError("feedback_delay needs a network: use URLLC-Network-v0 (--env network)")
    # One cell's episode is drawn whole, from the last pilot before it.
    slots = {
        "episode_length": traffic.episode_length or DEFAULT_LENGTH,
        "pilot_period": traffic.pilot_period,
    }
    each = _BYTES_PER_GAIN if source.factory_hall is None else _BYTES_PER_HALL_GAIN
    for name, count in slots.items():
        require_bytes(
            f"{name} = {count:,} with num_users = {source.num_users:,} and num_antennas = "
            f"{source.num_antennas:,}",
            each * count * source.num_users * source.num_antennas,
        )
