"""Choosing the points at which a method is measured, until they enclose the losses asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.progress import Advance
from urllc_cli.output.console import progress_bars, say
from urllc_cli.output.failures import never_worked
from urllc_cli.output.figures import rate
from urllc_cli.output.tables import Row, bad_calls
from urllc_cli.sweeps.capacity.folder import CapacityFolder
from urllc_cli.sweeps.capacity.quantities import Quantity
from urllc_cli.sweeps.grid import Point, point_at
from urllc_cli.sweeps.plan import Cell, Finished, Version, changed_midway

_NEARLY_ALL = 0.9


class Curve(NamedTuple):
    """One method's rows, from the hardest point to the easiest."""

    measured: list[Row]
    enclosing: list[Row]
    """Down to where the search stopped. Easier points were only met on the way up."""


class NeverWorkedError(Exception):
    """The method failed in every call at a point."""

    def __init__(self, row: Row) -> None:
        super().__init__(row["first_error"])
        self.row = row


@dataclass(frozen=True)
class Search:
    """For one method. `folder` must have been claimed for the settings of `base`."""

    base: Experiment
    quantity: Quantity
    folder: CapacityFolder
    number: int
    """The method's position in --methods."""
    version: Version

    def curve(self, losses: Sequence[float]) -> Curve:
        """Climb until more than the highest loss is lost, then descend to the lowest.

        Points with few losses take longest, so the climb doubles its stride to get past them.
        """
        rows = {0: self._measure(0)}
        step = 0
        stride = 1
        while not _loses_more(rows[step], max(losses)):
            while stride and not self._is_allowed(step + stride):
                stride //= 2
            if not stride:
                break
            step += stride
            stride *= 2
            rows[step] = self._measure(step)
        while not _is_last(rows[step], min(losses)) and self.quantity.value(step - 1) is not None:
            step -= 1
            if step not in rows:
                rows[step] = self._measure(step)
        steps = sorted(rows, reverse=True)
        return Curve([rows[at] for at in steps], [rows[at] for at in steps if at >= step])

    def _is_allowed(self, step: int) -> bool:
        """The settings may end the range early, as bursts do, which need quiet slots between."""
        try:
            self._point(step)
        except ValueError:
            return False
        return True

    def _point(self, step: int) -> Point:
        value = self.quantity.value(step)
        if value is None:
            raise ValueError(f"{self.quantity.name} has no step {step}")
        options = self.quantity.options(self.base, value)
        return point_at(self.base, options)._replace(values={self.quantity.name: value, **options})

    def _measure(self, step: int) -> Row:
        """The folder's row, which is measured and saved first if it is missing."""
        point = self._point(step)
        value = point.values[self.quantity.name]
        cell = Cell.of(f"{self.quantity.name}={value}", point, self.number, self.version)
        if is_new := bool(self.folder.missing([cell])):
            self.folder.save(cell, measure(self.base, self.folder, cell, f"{value:g}"))
        row = stored_row(self.folder, cell)
        say(
            f"{row['method']} at {value:g}: lost {rate(row['miss_rate'])} of {row['packets']} "
            f"packets, after a warm-up of {row['warm_up']} slots"
            + ("" if is_new else " (already done)")
        )
        for line in bad_calls([row]):
            say(line)
        return row


def measure(base: Experiment, folder: CapacityFolder, cell: Cell, place: str) -> Finished:
    """Run a `cell` of the search on `base`. `place` names it in the progress line."""
    if [replace(base).describe()] != folder.settings["points"]:
        raise changed_midway("a channel, QoS or scenario file")
    with progress_bars(transient=True) as progress:
        finished = cell.run(Advance(progress, f"episodes at {place}"))
    if never_worked(finished.row):
        raise NeverWorkedError(finished.row)
    return finished


def stored_row(folder: CapacityFolder, cell: Cell) -> Row:
    """As in points.csv, where the point's values come first and `scenario` has all its fields."""
    stored = folder.row(cell)
    scenario = stored.pop("scenario_fields")
    del stored["scenario"]
    return {**stored, "scenario": scenario}


def _loses_more(row: Row, loss: float) -> bool:
    """Whether the whole interval lies above `loss`. A single cluster has only its value."""
    lowest = row["miss_rate"] if row["low95"] is None else row["low95"]
    return bool(lowest > loss)


def _is_last(row: Row, least: float) -> bool:
    """Whether easier points can add nothing. If that is not as `least` is reached, says why."""
    loss = row["miss_rate"]
    highest = loss if row["high95"] is None else row["high95"]
    if highest <= least:
        return True
    if not loss:
        say(
            "none lost, in too few packets to show the lowest loss; raise --max-episodes, with "
            "another --out"
        )
    elif loss >= (row["unservable_rate"] or 0) > max(least, _NEARLY_ALL * loss):
        say("nearly all of those could not be sent even alone; raise --snr-db to go lower")
    elif loss == 1 and row["failures"]:
        say("no packet was delivered")
    else:
        return False
    return True
