"""A sweep's cells: one for each method at each point of the grid."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from urllc_cli.experiment import Experiment, Row
from urllc_cli.options import parse_values
from urllc_cli.output.tables import with_record
from urllc_env.instances.factory import FIELDS
from urllc_env.instances.traffic import TRAFFIC_FIELDS
from urllc_env.names import require_known

Grid = dict[str, list[Any]]
_NOT_SWEPT = ("name", "channel_model", "bits_choices", "error_prob_choices")
_SWEPT = [f for f in ("scenario", *FIELDS, *TRAFFIC_FIELDS, "power_dbm") if f not in _NOT_SWEPT]


@dataclass(frozen=True)
class Cell:
    name: str
    point: dict[str, Any]
    experiment: Experiment

    def run(self) -> tuple[str, Row]:
        (row,) = with_record(self.experiment.run(), self.experiment.describe())
        del row["differences"]
        row["scenario_fields"] = row.pop("scenario")
        return self.name, {"scenario": row["scenario_fields"]["name"], **self.point, **row}


def parse_grid(words: Sequence[str]) -> Grid:
    grid: Grid = {}
    for word in words:
        field, equals, values = word.partition("=")
        field = field.strip().replace("-", "_")
        if not equals or not values.strip():
            raise ValueError(f"--grid takes FIELD=VALUE,VALUE,..., got {word!r}")
        require_known("grid field", field, _SWEPT)
        if field in grid:
            raise ValueError(f"--grid names {field} twice")
        grid[field] = list(dict.fromkeys(parse_values(values)))
    if not grid:
        raise ValueError("give at least one --grid FIELD=VALUE,VALUE,...")
    return grid


def plan(base: Experiment, grid: Grid) -> tuple[list[Cell], dict[str, Any]]:
    """The cells, and all that decides their results. A bad point or method is refused here."""
    methods = [
        [method.label, method.fingerprint(base.schedulers.get(method.label))]
        for method in base.methods
    ]
    cells, points = [], []
    for index, values in enumerate(itertools.product(*grid.values())):
        point = dict(zip(grid, values, strict=True))
        experiment = replace(base, options=base.options | point)
        points.append(experiment.describe())
        cells += [
            Cell(f"point{index}-method{number}", point, replace(experiment, methods=(method,)))
            for number, method in enumerate(base.methods)
        ]
    sizes = {"instances": base.instances, "time_limit": base.time_limit}
    return cells, {"grid": grid, "methods": methods, **sizes, "points": points}
