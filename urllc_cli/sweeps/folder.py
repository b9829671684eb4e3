"""A sweep's folder: `sweep.json` with its settings, and a file in `cells` for each result.

Version 1 has neither `method_options` nor a cell's `sources`, and split files by rule 1.
Versions 1 and 2 counted traffic from empty queues, and go on with a `warm_up` of 0. They also
keep the weaker parameters that `max-weight`, `band-search` and `backoff` had.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import urllc_env
from urllc_cli.experiments.base import Experiment
from urllc_cli.methods.settings import SETTINGS
from urllc_cli.notices import warn
from urllc_cli.output.tables import Row
from urllc_cli.sweeps.plan import Cell, Finished, Plan
from urllc_cli.sweeps.sources import edited_since
from urllc_env.storage import read_document, write_document

_SWEEP, _CELL, _VERSION = "urllc-sweep", "urllc-sweep-cell", 3
_SOLVER_OF_VERSION_1 = "cvxpy"
_IN_WORDS = {
    "points": "scenario, channels or seed",
    "methods": "methods, or an agent or scheduler that has changed",
    "method_options": "--beam-width, --solver or --infeasible",
    "time_limit": "--time-limit",
    "instances": "--instances",
    "grid": "--grid",
    "precision": "--precision or --max-episodes",
    "warm_up": "--warm-up",
    "user_target": "--user-target",
}


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.name, self.path = str(path), path.absolute()
        self._index = self.path / "sweep.json"
        self._stored = self._read_index() if self._index.exists() else None

    @property
    def is_version_1(self) -> bool:
        return self._stored is not None and self._stored["format_version"] == 1

    @property
    def _is_before_version_3(self) -> bool:
        return self._stored is not None and self._stored["format_version"] < 3

    @property
    def settings(self) -> dict[str, Any]:
        """Empty until a sweep has begun here."""
        return self._stored["settings"] if self._stored else {}

    @property
    def method_labels(self) -> list[str]:
        return [label for label, _ in self.settings.get("methods", ())]

    def continued(self, experiment: Experiment) -> Experiment:
        """`experiment` with the defaults under which this sweep began."""
        experiment = replace(experiment, has_first_rules=self._is_before_version_3)
        if self._is_before_version_3 and experiment.spreads and experiment.spread.warm_up is None:
            warn(
                f"{self.name} was begun without a warm-up, and goes on so. Its losses are too low; "
                "for the right ones, choose another --out"
            )
            experiment = replace(experiment, spread=replace(experiment.spread, warm_up=0))
        if not self.is_version_1:
            return experiment
        solver = experiment.method_options.solver or _SOLVER_OF_VERSION_1
        return replace(
            experiment,
            options=experiment.options | ({"split_rule": 1} if experiment.has_file else {}),
            method_options=replace(experiment.method_options, solver=solver),
        )

    def claim(self, plan: Plan) -> list[Cell]:
        """Tie the folder to the plan's settings, and return the cells that it lacks."""
        if not self._index.exists():
            if any(not entry.name.startswith(".") for entry in self.path.glob("*")):
                raise self._refusal("is not empty and holds no sweep")
            content = {"release": urllc_env.__version__, "settings": plan.settings}
            write_document(self._index, _SWEEP, _VERSION, content)
        self._stored = self._read_index()
        changed = [key for key, value in plan.settings.items() if self.settings.get(key) != value]
        if changed:
            what = "; ".join(_IN_WORDS[key] for key in changed)
            raise self._refusal(f"holds a sweep with other settings ({what})")
        missing = [cell for cell in plan.cells if not self._cell_path(cell.name).exists()]
        lacking = {cell.name for cell in missing}
        self._require_current([cell for cell in plan.cells if cell.name not in lacking])
        if missing and self._stored["release"] != urllc_env.__version__:
            warn(
                f"{self.name} was begun with urllc-env {self._stored['release']}; the column "
                "versions says which release gave each row"
            )
        return missing

    def save(self, finished: Finished) -> None:
        content = {"row": finished.row, "sources": finished.sources}
        write_document(self._cell_path(finished.name), _CELL, _VERSION, content)

    def row(self, cell: Cell) -> Row:
        row: Row = self._read_cell(cell)["row"]
        return row

    def _require_current(self, done: list[Cell]) -> None:
        checked = []
        for cell in done:
            method, _, home, imported = cell.version
            sources = self._read_cell(cell).get("sources")
            if sources is None:
                self._warn_of_version_1(cell)
            elif (method, sources) not in checked:  # weights may take long to read
                checked.append((method, sources))
                if edited := edited_since(sources, imported, home):
                    raise self._refusal(
                        f"holds a sweep with other settings ({', '.join(edited)} changed since "
                        f"{method.label} was measured)"
                    )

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
        stored = read_document(self._index, _SWEEP, _VERSION)
        if not isinstance(settings := stored.get("settings"), dict) or "release" not in stored:
            raise ValueError(f"{self._index} is damaged: it lacks its settings or release")
        if stored["format_version"] < 3 and any("traffic" in p for p in settings.get("points", ())):
            settings["warm_up"] = 0
        if stored["format_version"] == 1:
            solved = any(name in SETTINGS["solver"].methods for _, name in settings["methods"])
            settings["method_options"] = {"solver": _SOLVER_OF_VERSION_1} if solved else {}
        return stored

    def _read_cell(self, cell: Cell) -> dict[str, Any]:
        return read_document(self._cell_path(cell.name), _CELL, _VERSION)

    def _cell_path(self, name: str) -> Path:
        return self.path / "cells" / f"{name}.json"

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self.name} {reason}; choose another --out")
