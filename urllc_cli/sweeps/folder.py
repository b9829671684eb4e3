"""A sweep's folder: `sweep.json` with its settings, and a file in `cells` for each result.

Version 1 has neither `method_options` nor a cell's `sources`, and split files by rule 1.
Versions 1 and 2 counted traffic from empty queues, and go on with a `warm_up` of 0. They also
keep the weaker parameters that `max-weight`, `band-search` and `backoff` had.
Cells before version 4 are from release 0.2 or earlier: see `earlier.py`. Their losses have
Student's interval.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from urllc_cli.experiments.base import Experiment
from urllc_cli.methods.settings import SETTINGS
from urllc_cli.notices import warn
from urllc_cli.sweeps.cell_folder import CellFolder, Settings, agree_at
from urllc_cli.sweeps.earlier import points_as_recorded
from urllc_cli.sweeps.grid import Grid, Point, combinations_of, points_of
from urllc_cli.sweeps.plan import Cell
from urllc_env.storage import read_document

_SOLVER_OF_VERSION_1 = "cvxpy"
_LAST_EARLIER_CELLS = 3
"""The version that release 0.2 wrote."""


class SweepFolder(CellFolder):
    command = "sweep"
    noun = "a sweep"
    version = 3
    cell_version = 4
    cells = "cells"
    results = ("sweep.csv", "sweep.png")

    @property
    def is_version_1(self) -> bool:
        return self._stored is not None and self._stored["format_version"] == 1

    @property
    def _is_before_version_3(self) -> bool:
        return self._stored is not None and self._stored["format_version"] < 3

    @property
    def method_labels(self) -> list[str]:
        """Of the methods that bind the folder."""
        if not (self._is_before_version_3 or self._finished()):
            return []
        return [label for label, _ in self.settings.get("methods", ())]

    def continued(self, experiment: Experiment) -> Experiment:
        """`experiment` with the defaults under which this sweep began."""
        experiment = replace(experiment, has_first_rules=self._is_before_version_3)
        experiment = self.with_agent_as_begun(experiment)
        if (
            self._is_before_version_3
            and experiment.is_over_time
            and experiment.run_options.warm_up is None
        ):
            warn(
                f"{self.name} was begun without a warm-up, and goes on so. Its losses are too low; "
                "for the right ones, choose another --out"
            )
            experiment = replace(experiment, run_options=replace(experiment.run_options, warm_up=0))
        if not self.is_version_1:
            return experiment
        solver = experiment.method_options.solver or _SOLVER_OF_VERSION_1
        return replace(
            experiment,
            options=experiment.options | ({"split_rule": 1} if experiment.has_file else {}),
            method_options=replace(experiment.method_options, solver=solver),
        )

    def points(self, base: Experiment, grid: Grid) -> list[Point]:
        """Those of `grid`, under the settings with which this sweep began."""
        recorded = self.settings.get("points")
        files = (self.path / self.cells).glob("*-method*.json")
        if recorded and (self._is_before_version_3 or any(map(self._is_earlier, files))):
            return points_as_recorded(base, grid, recorded, self.name)
        return points_of(base, grid)

    def missing(self, cells: Sequence[Cell]) -> list[Cell]:
        missing = super().missing(cells)
        lacking = {cell.name for cell in missing}
        are_earlier = {
            cell.name not in lacking and self._is_earlier(self._cell_path(cell))
            for cell in cells
            if cell.point.experiment.is_over_time
            and not (cell.name in lacking and cell.point.obstacle)
        }
        if are_earlier == {True, False}:
            warn(
                f"{self.name} mixes two kinds of interval on the loss: Student's in the cells from "
                "release 0.2 or earlier, and the gamma interval in the others"
            )
        return missing

    def require_complete(self, cells: Sequence[Cell]) -> None:
        """Say what has been corrected under the stored cells, and fail if that stops the sweep."""
        outdated = [cell for cell in cells if cell.point.obstacle]
        for cell in outdated:
            if not self._cell_path(cell).exists():
                raise self._refusal(
                    f"keeps its finished results but cannot go on, as {cell.point.obstacle}"
                )
        for cell in outdated:
            warn(f"{self.name} keeps its results as they were measured, but {cell.point.obstacle}")

    def _is_earlier(self, cell_file: Path) -> bool:
        stored = read_document(cell_file, f"urllc-{self.command}-cell", self.cell_version)
        return bool(stored["format_version"] <= _LAST_EARLIER_CELLS)

    def _require_unused(self) -> None:
        if any(not entry.name.startswith(".") for entry in self.path.glob("*")):
            raise self._refusal("is not empty and holds no sweep")

    def _changed_under(
        self, finished: Sequence[tuple[str, int]], changed: list[str], settings: Settings
    ) -> list[str]:
        """A point with no result may change too, as when a bad value ended the sweep there."""
        changed = super()._changed_under(finished, changed, settings)
        places = (place.removeprefix("point") for place, _ in finished)
        indices = {int(place) for place in places if place.isdecimal()}
        if indices and agree_at(indices, _points_in(self.settings), _points_in(settings)):
            return [key for key in changed if key not in ("grid", "points")]
        return changed

    def _require_current(self, done: list[Cell]) -> None:
        for cell in done:
            if "sources" not in self._read_cell(cell):
                self._warn_of_version_1(cell)
        super()._require_current(done)

    def _warn_of_version_1(self, cell: Cell) -> None:
        warn(
            f"{self.name} has cells of format 1. Their intervals stay as they were computed, and "
            "can be too narrow on a channel file or where no loss was seen"
        )
        if not (method := cell.version.method).is_ours:
            warn(
                f"cells of format 1 record only the module {method.name}. If you have edited "
                f"another file that {method.label} uses, they are stale: choose another --out"
            )

    def _read_index(self) -> dict[str, Any]:
        stored = super()._read_index()
        settings = stored["settings"]
        if stored["format_version"] < 3 and any("traffic" in p for p in settings.get("points", ())):
            settings["warm_up"] = 0
        if stored["format_version"] == 1:
            solved = any(name in SETTINGS["solver"].methods for _, name in settings["methods"])
            settings["method_options"] = {"solver": _SOLVER_OF_VERSION_1} if solved else {}
        return stored


def _points_in(settings: Settings) -> list[tuple[Any, Any]]:
    """Each point's values on the grid, and its description."""
    values = combinations_of(settings.get("grid", {}))
    return list(zip(values, settings.get("points", ()), strict=False))
