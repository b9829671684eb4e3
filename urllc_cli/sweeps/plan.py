"""A sweep's cells, one for each method at each point, and all that decides their results."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from urllc_cli.experiments.base import Experiment, Spread
from urllc_cli.methods.names import Method
from urllc_cli.methods.own_modules import Digests
from urllc_cli.methods.plugins import plugin_home, plugins_of
from urllc_cli.notices import tell
from urllc_cli.output.tables import Row, with_record
from urllc_cli.sweeps.grid import Grid, Point, points_of
from urllc_cli.sweeps.sources import Sources, as_sources, files_read


class Version(NamedTuple):
    """A method as it stood when the sweep was planned."""

    method: Method
    fingerprint: str
    home: Path
    """Where the paths of `sources` start."""
    sources: Sources
    """The user's modules that load with a plug-in."""


class Finished(NamedTuple):
    name: str
    row: Row
    sources: Sources


@dataclass(frozen=True, kw_only=True)
class Cell:
    name: str
    values: dict[str, Any]
    experiment: Experiment
    described: dict[str, Any]
    version: Version

    def run(self) -> Finished:
        """Loads all anew, and refuses files that are not those of the plan."""
        experiment, method = replace(self.experiment), self.version.method
        if experiment.describe() != self.described:
            raise changed_midway("a channel, QoS or scenario file")
        watch: AbstractContextManager[Digests]
        watch = nullcontext({}) if method.is_ours else files_read()
        with plugins_of([method]) as imported:
            with watch as read:
                if experiment.fingerprint(method) != self.version.fingerprint:
                    raise changed_midway(method.label)
                (row,) = experiment.run()
            sources = {} if method.is_ours else as_sources(read | imported, plugin_home(method))
        del row["differences"]  # a cell holds one method
        (row,) = with_record([row], self.described)
        row["scenario_fields"] = row.pop("scenario")
        row = {"scenario": row["scenario_fields"]["name"], **self.values, **row}
        return Finished(self.name, row, self.version.sources | sources)


class Plan(NamedTuple):
    points: list[Point]
    cells: list[Cell]
    settings: dict[str, Any]
    """A folder holds results of these settings and no others."""


def changed_midway(what: str) -> ValueError:
    return ValueError(f"{what} changed while the sweep ran, or differs on a worker")


def plan_sweep(base: Experiment, grid: Grid) -> Plan:
    """A bad point or method is refused here."""
    versions = [_version(base, method) for method in base.methods]
    points = points_of(base, grid)
    cells = [
        Cell(
            name=f"point{index}-method{number}", values=values, described=described,
            experiment=replace(experiment, methods=(version.method,)), version=version,
        )
        for index, (values, experiment, described) in enumerate(points)
        for number, version in enumerate(versions)
    ]  # fmt: skip
    for point in points:
        if coverage := point.experiment.coverage():
            tell(coverage)
    settings = {
        "grid": grid,
        "methods": [[version.method.label, version.fingerprint] for version in versions],
        "method_options": base.options_of(*base.methods),
        "instances": base.instances,
        "time_limit": None if base.time_limit == float("inf") else base.time_limit,
        "points": [point.described for point in points],
        "precision": base.spread.precision and [base.spread.precision, base.spread.max_episodes],
        "warm_up": base.spread.warm_up,
        "user_target": None
        if base.spread.user_target == Spread.user_target
        else base.spread.user_target,
    }
    return Plan(points, cells, settings)


def _version(base: Experiment, method: Method) -> Version:
    with plugins_of([method]) as imported:
        fingerprint = replace(base, methods=(method,)).fingerprint(method)
        home = method.folder if method.is_ours else plugin_home(method)
        return Version(method, fingerprint, home, as_sources(imported, home))
