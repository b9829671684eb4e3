"""The points of a sweep that release 0.2 or earlier began."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from urllc_cli.experiments.base import Experiment
from urllc_cli.notices import warn
from urllc_cli.sweeps.grid import Grid, Point, combinations_of, point_at
from urllc_env.instances.make_scenario import scenario_values
from urllc_env.instances.recorded_settings import has_redrawn_drops, in_words, options_to_restore
from urllc_env.network.settings import DEFAULT_SCENARIO
from urllc_env.physics.channels import jakes_speed

Description = Mapping[str, Any]
_OF_MOTION = ("correlation", "speed", "carrier", "fading")


def points_as_recorded(
    base: Experiment, grid: Grid, recorded: Sequence[Description], folder: str
) -> list[Point]:
    """Each as the sweep `folder` has `recorded` it. One that is new follows the last record."""
    return [
        _point_as_recorded(base, values, recorded[min(index, len(recorded) - 1)], folder)
        for index, values in enumerate(combinations_of(grid))
    ]


def _point_as_recorded(
    base: Experiment, values: dict[str, Any], recorded: Description, folder: str
) -> Point:
    usual = {"scenario": DEFAULT_SCENARIO} if base.env == "network" else {}
    options = usual | base.options | values
    if restored := options_to_restore(options, recorded["scenario"]):
        warn(
            f"{folder} goes on as it was begun, with {in_words(restored)}. A new sweep with these "
            "flags would differ"
        )
    point = point_at(replace(base, options=base.options | restored), values)

    correlation = scenario_values(options).get("correlation")
    traffic = point.described.get("traffic", {})
    is_calibrated = traffic.get("correlation") is None and traffic.get("speed") is not None
    if is_calibrated and _stands_for(recorded.get("traffic"), correlation):
        unmoved = {name: value for name, value in traffic.items() if name not in _OF_MOTION}
        motion = {name: value for name, value in recorded["traffic"].items() if name in _OF_MOTION}
        return point._replace(
            described=point.described | {"traffic": unmoved | motion},
            obstacle="the speed that gives a hall its correlation has since been corrected",
        )
    if has_redrawn_drops(point.described["scenario"]):
        return point._replace(obstacle="the shadowing of a hall's drops has since been corrected")
    return point


def _stands_for(traffic: Description | None, correlation: float | None) -> bool:
    """One cell recorded its correlation, and a network the speed at which J0 gives it."""
    if traffic is None or correlation is None:
        return False
    if traffic["speed"] is None:
        return bool(traffic["correlation"] == correlation)
    speed = jakes_speed(correlation, traffic["carrier"], traffic["slot_length"])
    return math.isclose(traffic["speed"], speed)
