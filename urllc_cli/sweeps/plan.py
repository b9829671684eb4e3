"""A sweep's cells, one for each method at each point, and all that decides their results."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.progress import Advance
from urllc_cli.methods.names import Method
from urllc_cli.methods.own_modules import Digests
from urllc_cli.methods.plugins import plugin_home, plugins_of
from urllc_cli.notices import tell
from urllc_cli.output.tables import Row, with_record
from urllc_cli.sweeps.grid import Grid, Point, points_of
from urllc_cli.sweeps.sources import Sources, as_sources, files_read


class Version(NamedTuple):
    """A method as it stood when the work was planned."""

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
    """One method at one point."""

    name: str
    """Of its file."""
    point: Point
    version: Version

    @classmethod
    def of(cls, place: str, point: Point, number: int, version: Version) -> "Cell":
        """`place` names the point, and `number` is the method's among the others."""
        experiment = replace(point.experiment, methods=(version.method,))
        point = point._replace(experiment=experiment)
        return cls(name=f"{place}-method{number}", point=point, version=version)

    def run(self, advance: Advance | None = None) -> Finished:
        """Loads all anew, and refuses files that are not those of the plan."""
        experiment = replace(self.point.experiment)
        method = self.version.method
        if experiment.describe() != self.point.described:
            raise changed_midway("a channel, QoS or scenario file")
        watch: AbstractContextManager[Digests]
        watch = nullcontext({}) if method.is_ours else files_read()
        with plugins_of([method]) as imported:
            with watch as read:
                if experiment.fingerprint(method) != self.version.fingerprint:
                    raise changed_midway(method.label)
                (row,) = experiment.run(advance)
            sources = {} if method.is_ours else as_sources(read | imported, plugin_home(method))
        del row["differences"]  # a cell holds one method
        (row,) = with_record([row], self.point.described)
        row["scenario_fields"] = row.pop("scenario")
        row = {"scenario": row["scenario_fields"]["name"], **self.point.values, **row}
        return Finished(self.name, row, self.version.sources | sources)


class Plan(NamedTuple):
    points: list[Point]
    cells: list[Cell]
    settings: dict[str, Any]
    """A folder holds results of these settings and no others."""


def changed_midway(what: str) -> ValueError:
    return ValueError(f"{what} changed while the command ran, or differs on a worker")


def plan_sweep(
    base: Experiment,
    grid: Grid,
    make_points: Callable[[Experiment, Grid], list[Point]] = points_of,
) -> Plan:
    """A bad point or method is refused here."""
    versions = versions_of(base)
    points = make_points(base, grid)
    cells = [
        Cell.of(f"point{index}", point, number, version)
        for index, point in enumerate(points)
        for number, version in enumerate(versions)
    ]
    for point in points:
        if coverage := point.experiment.coverage():
            tell(coverage)
    described = [point.described for point in points]
    return Plan(points, cells, {"grid": grid, **settings_of(base, versions), "points": described})


def versions_of(base: Experiment) -> list[Version]:
    """A bad method is refused here."""
    return [_version(base, method) for method in base.methods]


def settings_of(base: Experiment, versions: list[Version]) -> dict[str, Any]:
    """What decides the results at every point."""
    return {
        "methods": [[version.method.label, version.fingerprint] for version in versions],
        "method_options": base.options_of(*base.methods),
        "instances": base.instances,
        "time_limit": None if base.time_limit == float("inf") else base.time_limit,
        **base.run_options.as_settings(),
    }


def _version(base: Experiment, method: Method) -> Version:
    with plugins_of([method]) as imported, warnings.catch_warnings():
        # `base` need not be among the points. Each cell warns of its own setting.
        warnings.filterwarnings("ignore", ".* was tuned for another setting")
        fingerprint = replace(base, methods=(method,)).fingerprint(method)
        home = method.folder if method.is_ours else plugin_home(method)
        return Version(method, fingerprint, home, as_sources(imported, home))
