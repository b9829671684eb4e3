"""From the command's flags to the ladder of a search."""

from dataclasses import replace

from urllc_cli.experiments.network import OnNetwork
from urllc_cli.notices import warn
from urllc_cli.sweeps.capacity.sizing.criterion import Criterion
from urllc_cli.sweeps.capacity.sizing.ladders import Bandwidth, Devices, Ladder, Limits
from urllc_cli.sweeps.capacity.sizing.stations import Stations, stations_of
from urllc_cli.values import parse_values
from urllc_env.arrays import as_positive
from urllc_env.instances.make_scenario import scenario_values
from urllc_env.network.settings import DEFAULT_SCENARIO

LADDERS: dict[str, type[Ladder]] = {kind.name: kind for kind in (Devices, Stations, Bandwidth)}
_USUAL_MINUTES = 10.0


def parse_limits(text: str | None) -> Limits | None:
    if text is None:
        return None
    limits = as_positive("--between", parse_values(text)).tolist()
    if len(limits) != 2 or limits[0] > limits[1]:
        raise ValueError(f"--between takes the least and the most, such as 2,12; got {text}")
    return limits[0], limits[1]


def ladder_on(over: str, experiment: OnNetwork, limits: Limits | None) -> Ladder:
    """For the setting `over`. A network or a range that cannot be searched is refused here."""
    kind, options = LADDERS[over], experiment.run_options
    minutes = _USUAL_MINUTES if options.minutes is None else options.minutes
    as_positive("--minutes", minutes)
    assert options.precision is not None
    as_positive("--precision", options.precision)
    base = replace(experiment, run_options=replace(options, minutes=minutes, target=None))
    if "num_users" in base.options and over not in base.options and not base.has_file:
        settings = scenario_values({"scenario": DEFAULT_SCENARIO} | base.options)
        base = replace(base, options=base.options | kind.starting_options(settings))
    ladder = stations_of(base, limits) if kind is Stations else kind(base, limits)
    _ = ladder.values
    if options.user_target is not None and Criterion.on(base, 1).device_target is None:
        warn(
            "each episode has new devices, so the verdicts are on the loss over all packets, and "
            "--user-target only adds a column; with --fixed-drops, each device must meet it"
        )
    return ladder
