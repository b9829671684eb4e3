"""A sweep's grid: its fields, their values, and the experiment at each point."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.limits import MOST_POINTS
from urllc_cli.experiments.table import require_own
from urllc_cli.idle import warn_of_idle
from urllc_cli.notices import warn
from urllc_cli.values import parse_values
from urllc_env.evaluation.limits import require_at_most
from urllc_env.instances.make_scenario import FIELDS
from urllc_env.names import require_known

Grid = dict[str, list[Any]]
_NOT_SWEPT = ("name", "channel_model", "bits_choices", "error_prob_choices")
_SWEPT = [field for field in ("scenario", *FIELDS, "power_dbm") if field not in _NOT_SWEPT]


class Point(NamedTuple):
    values: dict[str, Any]
    experiment: Experiment
    described: dict[str, Any]
    """What decides its problems."""
    obstacle: str | None = None
    """Why a stored sweep can measure nothing more here."""


def parse_grid(words: Sequence[str], env: type[Experiment]) -> Grid:
    grid: Grid = {}
    for word in words:
        field, equals, text = word.partition("=")
        field = field.strip().replace("-", "_")
        if not equals or not text.strip():
            raise ValueError(f"--grid takes FIELD=VALUE,VALUE,..., got {word!r}")
        require_own(env, [field])
        require_known("grid field", field, list(dict.fromkeys([*_SWEPT, *env.own_fields])))
        if field in grid:
            raise ValueError(f"--grid names {field} twice")
        values = parse_values(text)
        grid[field] = list(dict.fromkeys(values))
        if len(grid[field]) < len(values):
            warn(f"--grid {field} repeats a value, which is measured once")
    if not grid:
        raise ValueError("give at least one --grid FIELD=VALUE,VALUE,...")
    size = math.prod(len(values) for values in grid.values())
    require_at_most("the number of points of --grid", size, MOST_POINTS)
    return grid


def combinations_of(grid: Grid) -> list[dict[str, Any]]:
    """Each point's values, with the last field changing fastest."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def point_at(base: Experiment, values: dict[str, Any]) -> Point:
    """A bad value is refused here."""
    experiment = replace(base, options=base.options | values)
    experiment.require_bounded()
    return Point(values, experiment, experiment.describe())


def points_of(base: Experiment, grid: Grid) -> list[Point]:
    return [point_at(base, values) for values in combinations_of(grid)]


def warn_of_idle_settings(grid: Grid, points: Sequence[Point], given: Collection[str]) -> None:
    """A flag or a grid field is idle if it changes nothing at any point."""
    first, *others = (point.experiment.idle() for point in points)
    idle = {name: why for name, why in first.items() if all(name in other for other in others)}
    warn_of_idle(idle | dict.fromkeys(grid, "beside a --grid over the same field"), given)
    for field in grid:
        if len(grid[field]) > 1 and _changes_nothing(field, points):
            warn(f"--grid {field} has no effect: each of its values gives the same problems")
        elif field in idle:
            warn(f"--grid {field} has no effect {idle[field]}")


def _changes_nothing(field: str, points: Sequence[Point]) -> bool:
    along = defaultdict(set)
    for point in points:
        elsewhere = tuple(value for name, value in point.values.items() if name != field)
        nameless = point.described | {"scenario": point.described["scenario"] | {"name": None}}
        along[elsewhere].add(json.dumps(nameless, sort_keys=True))
    return all(len(distinct) == 1 for distinct in along.values())
