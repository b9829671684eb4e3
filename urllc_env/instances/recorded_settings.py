"""Lets work that release 0.2 or earlier stored go on under the settings that it recorded.

Those releases dropped two kinds of setting that now count. Giving the estimation error in one way
switched off the scenario's other ways, and naming a scenario beside a drawn file left out what the
file records.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from urllc_env.files import load_qos
from urllc_env.files.drawn import read_drawn
from urllc_env.instances.make_scenario import scenario_values
from urllc_env.instances.records import with_record
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.scenario_files import resolve
from urllc_env.instances.settings import ERROR_FIELDS


def options_to_restore(options: Mapping[str, Any], recorded: Mapping[str, Any]) -> dict[str, Any]:
    """What to add to `options`, so that they give the scenario that they once gave.

    Nothing that `options` state is replaced, so a changed setting still shows as one.

    Args:
        options: As for `gym.make`, with "scenario" among them.
        recorded: The scenario's description, as it was stored.
    """
    given = {name: value for name, value in options.items() if name != "qos"}
    if options.get("qos") is not None:
        given |= load_qos(options["qos"])
    in_force = scenario_values(given)
    if not in_force:  # a curriculum, or a source of the user's own
        return {}
    restored = _of_named_scenario(given, in_force, recorded)
    restored |= _switched_off(given, in_force, recorded)
    return {name: value for name, value in sorted(restored.items()) if name not in given}


def in_words(restored: Mapping[str, Any]) -> str:
    return ", ".join(
        f"no {name}" if value is None else f"{name} {value}" for name, value in restored.items()
    )


def has_redrawn_drops(recorded: Mapping[str, Any]) -> bool:
    """Whether the scenario is a network in a hall, whose shadowing has since been corrected."""
    return recorded.get("hall") is not None and recorded.get("num_stations") is not None


def _switched_off(
    given: Mapping[str, Any], in_force: Mapping[str, Any], recorded: Mapping[str, Any]
) -> dict[str, None]:
    if all(given.get(name) is None for name in ERROR_FIELDS):
        return {}
    names = [name for name in ERROR_FIELDS if in_force[name] is not None and name not in recorded]
    if "estimate_age" in names:
        names.append("speed")
    return dict.fromkeys(names)


def _of_named_scenario(
    given: Mapping[str, Any], in_force: Mapping[str, Any], recorded: Mapping[str, Any]
) -> dict[str, Any]:
    """The named scenario's own values, where a drawn file's now take their place."""
    scenario = given.get("scenario") or "hotspot"
    if isinstance(scenario, Mapping):
        return {}
    start = resolve(scenario)
    drawn = read_drawn(in_force.get("channels"))
    base, from_file = with_record(drawn, start.base, {**start.values, **given})
    if base is start.base:
        return {}
    restored = {}
    for name in from_file.keys() - start.values.keys():
        own = getattr(start.base, name)
        was_in_force = np.array_equal(recorded.get(name, getattr(Scenario, name)), own)
        if was_in_force and not np.array_equal(in_force[name], own):
            restored[name] = own
    for name in ("bits", "error_prob"):
        # A description holds either the value or its choices, and giving one ends the other.
        used, other = (name, f"{name}_choices") if name in recorded else (f"{name}_choices", name)
        restored.pop(other, None)
        is_chosen = {used, other} & {*given, *start.values}
        if other in from_file and not is_chosen:
            restored[used] = getattr(start.base, used)
    return restored
