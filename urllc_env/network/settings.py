"""A network's flat settings, as a scenario and the traffic that runs on it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from urllc_env.instances.checks import PER_USER_FIELDS, require_one_for_all_devices
from urllc_env.instances.derived import WALKING_SPEED, require_agreement
from urllc_env.instances.file_drops import FileDrops
from urllc_env.instances.hall_drops import HallDrops
from urllc_env.instances.make_scenario import make_scenario, scenario_values
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.scenario_files import ScenarioFile
from urllc_env.physics.channels import jakes_speed
from urllc_env.physics.factory_hall import BLOCK_WIDTH
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.frame import NRFrame
from urllc_env.simulation.motion import at_correlation_of, part_traffic, with_motion_of
from urllc_env.simulation.traffic import Traffic

DEFAULT_SCENARIO = "workshop"
DEFAULT_TRAFFIC: dict[str, Any] = {"arrival_rate": 0.325, "deadline": 3}
_DEFAULT_CORRELATION = 0.99
_DROPS_TO_SAMPLE = 10
_FRAME_SETS = {
    "arrival_rate": "period",
    "slot_length": "slot_symbols or subcarrier_spacing",
    "pilot_period": "pilot_interval",
}
"""The traffic's fields that only a frame sets, and what to change in their place."""
_PER_USER_TRAFFIC = ("arrivals", "arrival_rate", "deadline")


def network_settings(scenario: Any, options: dict[str, Any]) -> tuple[Scenario, Traffic]:
    """From the keywords of `make_scenario` and of `Traffic`.

    An NR frame sets the traffic's timing. Only `deadline` and `feedback_delay` may override it.
    """
    scenario = DEFAULT_SCENARIO if scenario is None else scenario
    traffic, rest = part_traffic({"scenario": scenario, **options})
    for name in ("split", "split_rule"):
        if rest.get(name) not in (None, "all") and scenario_values(rest).get("channels") is None:
            raise ValueError(f"{name} only applies with channels; generated ones are split by seed")
    made = make_scenario(**rest)
    if made.frame is None:
        return made, Traffic(**DEFAULT_TRAFFIC | traffic)
    in_file = rest["scenario"].values if isinstance(rest["scenario"], ScenarioFile) else {}
    if "latency" in in_file | rest and traffic.get("deadline") is not None:
        warnings.warn("latency has no effect beside a deadline, which overrides it", stacklevel=1)
    return made, _in_frame(made.frame, traffic)


def settle_traffic(
    scenario: Scenario, traffic: Traffic, *, has_track: bool, is_replayed: bool
) -> Traffic:
    """`traffic` with its speed, correlation and fading law as the scenario's drops need them.

    Args:
        has_track: The drops hold a hall's fading along each device's track.
        is_replayed: The drops hold the user's own channels, slot by slot.
    """
    _require_one_value_each(scenario, traffic)
    if scenario.frame is not None:
        _require_timing_of(scenario.frame, traffic)
    elif scenario.hall is not None:
        _warn_of_overfull_block(scenario, traffic)
    if has_track:
        traffic = _moving(scenario, traffic)
    if is_replayed and scenario.frame is not None:
        return _replaying_in_frame(scenario.frame, with_motion_of(scenario, traffic))
    traffic = with_motion_of(scenario, traffic)
    return _replaying(scenario, traffic) if is_replayed else _with_fading(traffic)


def _in_frame(frame: NRFrame, keywords: dict[str, Any]) -> Traffic:
    given = {name: value for name, value in keywords.items() if value is not None}
    require_agreement(frame, given, _FRAME_SETS)
    if "correlation" in given or given.get("fading") == "gauss-markov":
        name = "correlation" if "correlation" in given else "fading 'gauss-markov'"
        raise ValueError(f"{name} does not apply in an NR frame, whose fading follows the speed")
    if "speed" not in given:
        warnings.warn(
            f"this NR frame has no speed, so devices move at {WALKING_SPEED:.3g} m/s (3 km/h)",
            stacklevel=1,
        )
    usual: dict[str, Any] = {
        "arrivals": "periodic",
        "deadline": frame.deadline,
        "feedback_delay": frame.feedback_delay,
        "speed": WALKING_SPEED,
        "fading": "jakes",
    }
    return Traffic(**usual | given | {name: getattr(frame, name) for name in _FRAME_SETS})


def _require_timing_of(frame: NRFrame, traffic: Traffic) -> None:
    """A `Traffic` that was made by hand knows nothing of the frame."""
    for name in _FRAME_SETS:
        if not np.allclose(getattr(traffic, name), getattr(frame, name), rtol=1e-9, atol=0):
            raise ValueError(
                f"the traffic's {name} is not the NR frame's {getattr(frame, name):.6g}; "
                "make_network derives the traffic from the frame"
            )


def _require_one_value_each(scenario: Scenario, traffic: Traffic) -> None:
    """Values per user go by place, which means nothing where devices choose their stations."""
    values = {name: getattr(scenario, name) for name in PER_USER_FIELDS}
    values |= {name: getattr(traffic, name) for name in _PER_USER_TRAFFIC}
    model = scenario.channel_model
    changes_order = isinstance(model, FileDrops) and not model.keeps_order
    for name, value in values.items():
        if scenario.num_devices is not None:
            require_one_for_all_devices(name, value)
        elif changes_order and np.ndim(value):
            raise ValueError(f"{name} must be one value, as this file's users change order")


def _warn_of_overfull_block(scenario: Scenario, traffic: Traffic) -> None:
    room = BLOCK_WIDTH * traffic.slot_length
    if (uses := np.max(scenario.blocklength)) > room:
        warnings.warn(
            f"a blocklength of {uses:g} is more than the {room:.0f} channel uses that a hall's "
            f"block of {BLOCK_WIDTH / 1e3:g} kHz holds in a slot_length of "
            f"{traffic.slot_length:g} s; an NR frame, as in nr-factory, keeps them consistent",
            stacklevel=1,
        )


def _moving(scenario: Scenario, traffic: Traffic) -> Traffic:
    """In a hall, devices move at their speed, or at the one that gives the correlation."""
    if traffic.fading == "gauss-markov":
        raise ValueError("fading 'gauss-markov' has no effect in a hall, whose devices move")
    if traffic.correlation is not None:
        return at_correlation_of(_sample_track(scenario), scenario, traffic, turns_back=True)
    if traffic.speed is None and scenario.speed is None:
        speed = jakes_speed(_DEFAULT_CORRELATION, scenario.carrier, traffic.slot_length)
        return replace(traffic, speed=speed)
    return traffic


def _sample_track(scenario: Scenario) -> Any:
    """(P, ...) tracks that stand for the scenario's, whatever its split."""
    model, stations = scenario.network_model, scenario.num_stations or 1
    if isinstance(model, HallDrops):
        return model.sample_track(stations)
    if isinstance(model, FileDrops):
        tracks = [drop.track for drop in model.drops[:_DROPS_TO_SAMPLE] if drop.track is not None]
        return np.stack(tracks, axis=1)
    size = (stations, scenario.num_users, scenario.num_blocks or 1, scenario.num_antennas)
    drop = model(np.random.default_rng(0), *size)
    assert isinstance(drop, NetworkDrop)
    return drop.track


def _with_fading(traffic: Traffic) -> Traffic:
    if traffic.speed is not None:
        return replace(traffic, fading=traffic.fading or "jakes")
    if traffic.correlation is None:
        return replace(traffic, correlation=_DEFAULT_CORRELATION)
    return traffic


def _replaying(scenario: Scenario, traffic: Traffic) -> Traffic:
    has_idle_speed = traffic.speed is not None and scenario.estimate_age is None
    has_own_law = traffic.correlation is not None or traffic.fading is not None
    if has_idle_speed or has_own_law or traffic.pilot_period > 1:
        raise ValueError(
            "correlation, speed, fading and pilot_period have no effect on your own channels"
        )
    return traffic


def _replaying_in_frame(frame: NRFrame, traffic: Traffic) -> Traffic:
    if traffic.pilot_period > 1:
        raise ValueError(
            "your own channels count as each slot's estimates, so give a pilot_interval of one "
            f"slot, {frame.slot_length:.6g} s"
        )
    if traffic.speed != WALKING_SPEED:
        warnings.warn("speed has no effect on how your own channels fade", stacklevel=1)
    return replace(traffic, fading=None)
