"""Running the points that the steering asks for, and keeping each run in the search's folder."""

import math
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import cast

from urllc_cli.experiments.network import OnNetwork
from urllc_cli.output.console import say
from urllc_cli.output.figures import rate_interval
from urllc_cli.output.tables import Row, bad_calls, estimate_in
from urllc_cli.sweeps.capacity.folder import CapacityFolder
from urllc_cli.sweeps.capacity.search import measure, stored_row
from urllc_cli.sweeps.capacity.sizing.criterion import Criterion
from urllc_cli.sweeps.capacity.sizing.ladders import Ladder
from urllc_cli.sweeps.capacity.sizing.steering import Steering
from urllc_cli.sweeps.capacity.sizing.trials import Request, Trial
from urllc_cli.sweeps.grid import Point
from urllc_cli.sweeps.plan import Cell, Version
from urllc_env.evaluation.traffic_result import COUNT, SPLITTING
from urllc_env.evaluation.verdicts import LEAST_CLUSTERS, UNDECIDED

_FEWEST_EPISODES = 4
"""Of a scout. Fewer give an interval too wide to show even a gross miss."""
_LEAST_COUNTED_LOSS = 2e-5
"""Under splitting, a scout that aims for more still counts. A pilot would cost more than it."""
_MINUTES_TO_EXPLAIN = 1.0
_FIRST_STARTS = 200
"""Under splitting, the first look comes here at the latest."""


@dataclass
class Sizing:
    """One method's search for one target. `folder` must have been claimed."""

    ladder: Ladder
    criterion: Criterion
    folder: CapacityFolder
    number: int
    """The method's position in --methods."""
    version: Version
    rows: dict[int, Row] = field(default_factory=dict)
    """The best run at each position that has been tried."""
    seconds: float = 0.0
    """Of all its runs, those of earlier commands included."""
    _runs: int = 0

    def run(self) -> None:
        self._load()
        while request := self.steering().next_request():
            self._play(request)

    def steering(self) -> Steering:
        options = self.ladder.base.run_options
        assert options.precision is not None
        assert options.minutes is not None
        return Steering(
            hardness=self.ladder.hardness,
            start=self.ladder.start,
            is_monotone=self.ladder.is_monotone,
            target=self.criterion.target,
            precision=options.precision,
            by_splitting=options.estimator == SPLITTING,
            trials={position: self._trial(row) for position, row in self.rows.items()},
            seconds_left=60 * options.minutes - self.seconds,
        )

    def preventing_devices(self, position: int) -> list[Row]:
        """Those of the weakest devices at `position` that lose more than they may, with causes."""
        value = self.ladder.values[position]
        point = self.ladder.point(value)
        options = replace(
            point.experiment.run_options,
            estimator=self.rows[position]["estimator"],
            precision=None,
            minutes=_MINUTES_TO_EXPLAIN,
            per_user=True,
            causes=True,
        )
        episodes = self.rows[position]["episodes"]
        experiment = replace(point.experiment, instances=episodes, run_options=options)
        place = f"devices{episodes}-{self.ladder.name}={value}"
        cell = Cell.of(place, point._replace(experiment=experiment), self.number, self.version)
        if self.folder.missing([cell]):
            finished = measure(self.ladder.base, self.folder, cell, self.ladder.written(value))
            self.folder.save(cell, finished)
        allowed = self.criterion.device_target or self.criterion.target
        weakest = stored_row(self.folder, cell)["weakest_devices"]
        return [device for device in weakest if device["miss_rate"] > allowed]

    @property
    def _prefix(self) -> str:
        return f"loss={self.criterion.target}-run"

    def _load(self) -> None:
        """The runs that the folder has, even if other --minutes or --between chose them."""
        runs = []
        for place in self.folder.places(self.number):
            if place.startswith(self._prefix):
                number, _, setting = place.removeprefix(self._prefix).partition("-")
                runs.append((int(number), float(setting.partition("=")[2]), place))
        for count, value, place in sorted(runs):
            self._runs = count + 1
            if value in self.ladder.values:
                position = self.ladder.values.index(value)
                point = self.ladder.point(self.ladder.values[position])
                cell = Cell.of(place, point, self.number, self.version)
                self.folder.missing([cell])
                self._take(position, stored_row(self.folder, cell), " (already done)")

    def _play(self, request: Request) -> None:
        value = self.ladder.values[request.position]
        point = self.ladder.point(value)
        each = self.criterion.effort_of_an_episode(cast(OnNetwork, point.experiment))
        point = self._sized(point, request, each)
        place = f"{self._prefix}{self._runs}-{self.ladder.name}={value}"
        cell = Cell.of(place, point, self.number, self.version)
        self.folder.missing([cell])
        started = monotonic()
        finished = measure(self.ladder.base, self.folder, cell, self.ladder.written(value))
        # The first run may compile the kernels, so it is not held against the time.
        seconds = monotonic() - started if self.rows else 0.0
        row, options = finished.row, point.experiment.run_options
        effort = each * row["episodes"]
        is_cut_short = row["episodes"] < options.max_episodes and seconds >= request.seconds
        granted = effort if is_cut_short else max(effort, request.most)
        row |= {
            "mean_verdict": row["verdict"],
            "verdict": self.criterion.verdict(row),
            "search": {"effort": effort, "granted": granted, "seconds": seconds},
        }
        self.folder.save(cell, finished)
        self._runs += 1
        self._take(request.position, stored_row(self.folder, cell))

    def _sized(self, point: Point, request: Request, each: float) -> Point:
        """With the run options for `request`. An episode has the effort `each`."""
        options = point.experiment.run_options
        fewest = _FEWEST_EPISODES if request.is_scout else LEAST_CLUSTERS
        if self.criterion.device_target is not None:
            fewest *= options.fixed_drops or 1
        first, most = (max(math.ceil(x / each), fewest) for x in (request.first, request.most))
        most = min(most, options.max_episodes)
        is_common = request.expected * self.criterion.target > _LEAST_COUNTED_LOSS
        estimator = COUNT if request.is_scout and is_common else options.estimator
        if estimator == SPLITTING:
            first = min(first, max(_FIRST_STARTS, fewest))
        options = replace(
            options,
            estimator=estimator,
            target=self.criterion.target,
            precision=None,
            minutes=request.seconds / 60 if self.rows else None,
            max_episodes=most,
        )
        experiment = replace(
            point.experiment,
            instances=min(first, most),
            run_options=options,
            until=self.criterion.is_decided,
        )
        return point._replace(experiment=experiment)

    def _take(self, position: int, row: Row, remark: str = "") -> None:
        self.seconds += row["search"]["seconds"]
        say(
            f"{row['method']} with {self.ladder.written(self.ladder.values[position])}: lost "
            f"{rate_interval(estimate_in(row, 'miss_rate'))} of {row['packets']} packets, "
            f"{row['verdict']}{remark}"
        )
        for line in bad_calls([row]):
            say(line)
        earlier = self.rows.get(position)
        is_shorter = earlier is not None and row["episodes"] < earlier["episodes"]
        if earlier and is_shorter and row["verdict"] == UNDECIDED and _is_wider(row, earlier):
            # The figures stay, and the steering learns that no more could be had in that time.
            spent = {"seconds": max(each["search"]["seconds"] for each in (row, earlier))}
            row = earlier | {"search": earlier["search"] | spent}
        self.rows[position] = row

    def _trial(self, row: Row) -> Trial:
        return Trial(*self.criterion.over_target(row), row["verdict"], **row["search"])


def _is_wider(row: Row, other: Row) -> bool:
    return bool((row["ci95"] or math.inf) > (other["ci95"] or math.inf))
