"""`urllc inspect`: what a channel file holds, or what a scenario comes to."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from urllc_cli.experiments.band import Band
from urllc_cli.experiments.network import OnNetwork
from urllc_cli.experiments.traffic import OverTime
from urllc_cli.flags import UsageError, spelled
from urllc_cli.options import World
from urllc_cli.output.console import printable
from urllc_cli.output.frames import derivation
from urllc_cli.values import given
from urllc_env.files import summarise
from urllc_env.instances.make_scenario import make_scenario, scenario_values
from urllc_env.instances.scenario_files import is_file
from urllc_env.network.source import make_network
from urllc_env.simulation.motion import part_traffic, with_motion_of
from urllc_env.simulation.traffic import Traffic

_SURVEY_OPTIONS = ("stations", "skip_devices", "reference_power_dbm")
_OF_ONE_CELL = {*OverTime.own_fields, *Band.own_fields}
_LONGEST_LIST = 12


@dataclass(frozen=True)
class Inspect:
    """List a channel file's variables, shapes and gains, and the flags that would read it.

    Each suggestion shows the samples, users and antennas that it gives. Pass the one that matches
    how the file was written to solve, check, evaluate or train.

    Without a file, it lists the settings of --scenario under any other flags, and shows how blocks,
    SNR and timing follow from a 5G NR frame.
    """

    file: tyro.conf.Positional[Path | None] = None
    """Channels saved by NumPy, MATLAB, Octave or PyTorch, as HDF5, CSV or text, or a survey."""
    world: World = field(default_factory=World)

    def run(self) -> None:
        options = given(self.world)
        if self.file is not None and is_file(str(self.file)) and "scenario" not in options:
            lines = _scenario_lines({"scenario": self.file} | options)
        elif self.file is not None:
            lines = self._file_lines(self.file, options)
        elif options:
            lines = _scenario_lines(options)
        else:
            raise UsageError("give FILE or --scenario NAME. See urllc inspect --help")
        for line in lines:
            print(printable(line))

    def _file_lines(self, file: Path, options: dict[str, Any]) -> list[str]:
        for name in options:
            if name not in _SURVEY_OPTIONS:
                raise ValueError(
                    f"{spelled(name)} has no effect on a FILE's listing; to see the scenario "
                    "that the file makes, give it as --channels"
                )
        summaries = summarise(file, **options)
        lines = []
        for summary in summaries:
            lines.append(f"{summary.name or file.name}: {summary.description}")
            if summary.gains:
                lines.append(f"  gain per entry: {summary.gains}")
            lines += [f"  {detail}" for detail in summary.details]
            for flags, outcome in summary.readings:
                lines.append(f"  {shlex.join(flags) or '(no flags)'}  ->  {outcome}")
        if any(summary.readings for summary in summaries):
            lines.append("A shape does not say which axis is which: choose by how it was written.")
            lines.append("Axes marked 0 are read at that index; drop marks the axis to split on.")
            lines.append("For --env network, name the axis of the stations: station.")
            lines.append("Add --conjugate if the file follows y = h^H x.")
        return lines


def _scenario_lines(options: dict[str, Any]) -> list[str]:
    """A scenario's settings in force, and how those of an NR frame follow from it."""
    values = scenario_values(options)
    needs_network = any(name in OnNetwork.own_fields for name in options.keys() - _OF_ONE_CELL)
    if values.get("num_stations") is not None or (needs_network and "scenario" not in options):
        network = make_network(**options)
        scenario, traffic = network.scenario, network.traffic.describe()
    elif any(name in values or name in options for name in OverTime.own_fields):
        keywords, rest = part_traffic(options)
        scenario = make_scenario(**rest)
        traffic = with_motion_of(scenario, Traffic(**keywords)).describe()
    else:
        scenario, traffic = make_scenario(**options), {}
    settings = scenario.describe() | traffic
    lines = [f"{settings.pop('name')}:"]
    lines += [f"  {name} = {_in_words(v)}" for name, v in settings.items() if v is not None]
    if scenario.frame is not None:
        lines += ["", *derivation(scenario.frame, traffic)]
    return lines


def _in_words(value: Any) -> str:
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        return f"[{_in_words(value[0])}, ... {len(value) - 1} more]"
    return f"{value:g}" if isinstance(value, float) else str(value)
