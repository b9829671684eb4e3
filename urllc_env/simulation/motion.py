"""Users have one speed and one carrier, for the hall, the estimates' age and the fading alike."""

from dataclasses import replace
from typing import Any

from urllc_env.instances.make_scenario import scenario_values
from urllc_env.instances.sources import ProblemSource
from urllc_env.simulation.traffic import TRAFFIC_FIELDS, Traffic


def part_traffic(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Flat options, "scenario" among them, as those of `Traffic` and the rest.

    `speed` and `carrier` go to each side on which they have an effect.
    """
    traffic = {name: value for name, value in options.items() if name in TRAFFIC_FIELDS}
    rest = {name: value for name, value in options.items() if name not in traffic}
    values = scenario_values(rest)
    ages = values.get("estimate_age") is not None
    for name, is_read in (
        ("speed", ages),
        ("carrier", ages or values.get("hall") or values.get("num_stations")),
    ):
        if is_read and traffic.get(name) is not None:
            rest[name] = traffic.pop(name)
    if ages and traffic.get("correlation") is not None and "speed" in rest:
        raise ValueError("give correlation or speed, not both")
    if ages and traffic.get("correlation") is None:
        traffic |= {name: rest.get(name, values.get(name)) for name in ("speed", "carrier")}
    return traffic, rest


def with_motion_of(source: ProblemSource, traffic: Traffic) -> Traffic:
    """`traffic` at the scenario's speed and carrier, with the model of its fading settled."""
    known = source.knowledge
    if (source.factory_hall or source.num_stations) and traffic.speed is not None:
        if traffic.carrier not in (Traffic.carrier, known.carrier):
            raise ValueError(
                "set the carrier of a hall or network in its scenario, not in the traffic"
            )
        traffic = replace(traffic, carrier=known.carrier)
    if known.speed is not None and traffic.correlation is None:
        if traffic.speed is None:
            traffic = replace(traffic, speed=known.speed, carrier=known.carrier)
        if (traffic.speed, traffic.carrier) != (known.speed, known.carrier):
            raise ValueError("the traffic's speed and carrier differ from the scenario's")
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
