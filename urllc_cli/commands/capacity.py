"""`urllc capacity`."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from urllc_cli.commands.comparison import Comparison
from urllc_cli.experiments.base import Experiment, Spread
from urllc_cli.experiments.table import EXPERIMENTS
from urllc_cli.experiments.traffic import OverTime
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.methods.settings import MethodOptions
from urllc_cli.options import World
from urllc_cli.output import tables
from urllc_cli.output.console import print_table, progress_bars, say
from urllc_cli.output.tables import Row
from urllc_cli.values import given, parse_values
from urllc_env.arrays import as_floats, as_positive
from urllc_env.evaluation.capacity import load_at
from urllc_env.names import require_known
from urllc_env.storage import require_writable, write_text

_FILES = ("loads.csv", "points.csv", "capacity.png")


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """Find the load that each scheduler over time carries at given shares of packets lost.

    The load falls step by step until the lowest loss is reached, and is interpolated in between.
    """

    env: str = "traffic"
    """Or network."""
    methods: str | None = None
    """As in urllc evaluate. (default: agent,max-weight,edf; network: agent,distilled,utility)"""
    losses: str = "1e-3,1e-4,1e-5"
    """The shares of packets missed, comma-separated."""
    first_load: float = 0.45
    """Packets per slot and user. It should lose more than the highest of --losses."""
    load_step: float = 0.02
    """From each load to the next."""
    precision: float = 0.3
    """Each point runs until its interval is within this share of its loss."""
    max_episodes: int = 40_000
    """Or until so many episodes."""
    seed: int = 0
    """Picks the test episodes."""
    split: str | None = None
    """The part of --channels to use: train, validation, test or all. (default: test)"""
    warm_up: int | None = None
    """Slots before each episode. By default, as many as the deadline and each load need."""
    out: Path = Path("results/capacity")
    """The folder for loads.csv, points.csv and capacity.png."""
    workers: int | None = None
    """Processes. By default, all cores."""
    dask: str | None = None
    """The address of a Dask scheduler to run on, in place of --workers."""
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    def run(self) -> None:
        from urllc_cli.output import plots

        losses = sorted(as_floats("--losses", parse_values(self.losses)).tolist(), reverse=True)
        if not 0 < losses[-1] <= losses[0] < 1:
            raise ValueError(f"--losses must lie between 0 and 1, got {self.losses}")
        if "arrival_rate" in given(self.world):
            raise ValueError("the load is what this command finds; give --first-load")
        as_positive("--first-load and --load-step", [self.first_load, self.load_step])
        paths = [(self.out / name).absolute() for name in _FILES]
        for path in paths:
            require_writable(path)
        over_time = {name: kind for name, kind in EXPERIMENTS.items() if issubclass(kind, OverTime)}
        require_known("env", self.env, over_time)
        kind = over_time[self.env]
        base = Comparison(
            env=self.env, methods=kind.capacity_methods if self.methods is None else self.methods,
            instances=min(kind.first_episodes, self.max_episodes),
            seed=self.seed, split=self.split, method_options=self.method_options, world=self.world,
        ).experiment()  # fmt: skip
        spread = Spread(
            workers=self.workers, dask=self.dask, precision=self.precision,
            max_episodes=self.max_episodes, warm_up=self.warm_up,
        )  # fmt: skip
        with plugins_of(base.methods):
            for method in base.methods:
                base.build(method)  # a bad name is refused before any work
            warn_of_idle(base.idle(), given(self))
            if coverage := base.coverage():
                say(coverage)
            curves = [
                self._curve(replace(base, methods=(method,), spread=spread), losses[-1])
                for method in base.methods
            ]
        points = [row for curve in curves for row in curve]
        loads = [
            {
                "method": curve[0]["method"],
                "loss": loss,
                **load_at(curve, loss),
                "format_version": tables.RESULTS_VERSION,
            }
            for curve in curves
            for loss in losses
        ]
        write_text(paths[0], tables.as_csv(loads))
        write_text(paths[1], tables.as_csv(points))
        figure, (axes,) = plots.new_figure()
        plots.draw_sweep(axes, points, ["arrival_rate"])
        for loss in losses:
            axes.axhline(100 * loss, color="black", linewidth=0.7, linestyle="--")
        plots.add_legend(figure)
        plots.save_figure(figure, paths[2])
        cells = [[curve[0]["method"], *(_cell(curve, x) for x in losses)] for curve in curves]
        header = ["method", *(f"loss {loss:g}" for loss in losses)]
        print_table("Packets per slot and user, with 95 % intervals", header, cells)
        for remark in base.remarks(points):
            say(remark)
        say(f"saved in {self.out}")

    def _curve(self, experiment: Experiment, least: float) -> list[Row]:
        rows: list[Row] = []
        for load in np.arange(self.first_load, 1e-9, -self.load_step).round(9).tolist():
            point = replace(experiment, options=experiment.options | {"arrival_rate": load})
            with progress_bars(transient=True) as progress:
                task = progress.add_task(f"episodes at {load:g}", total=None)
                (row,) = point.run(partial(progress.advance, task))
            del row["differences"]
            rows += tables.with_record([{"arrival_rate": load, **row}], point.describe())
            say(
                f"{row['method']} at {load:g}: {row['miss_rate']:.2e} of {row['packets']} packets, "
                f"after a warm-up of {row['warm_up']} slots"
            )
            for line in tables.bad_calls([row]):
                say(line)
            if _is_last(row, least):
                break
        return rows


def _is_last(row: Row, least: float) -> bool:
    """Whether lower loads can add nothing. If that is not because `least` is reached, says why."""
    rate, limit = row["miss_rate"], row["miss_rate"] if row["high95"] is None else row["high95"]
    if limit <= least:
        return True
    reasons = {
        "none lost, in too few packets to show the lowest loss; raise --max-episodes": not rate,
        "nearly all of those could not be sent even alone; raise --snr-db to go lower": rate
        >= (row["unservable_rate"] or 0)
        > max(least, 0.9 * rate),
        "no packet was delivered": rate == 1 and row["failures"],
    }
    for reason in filter(reasons.get, reasons):
        say(reason)
    return any(reasons.values())


def _cell(curve: list[Row], loss: float) -> str:
    load, low, high = ("?" if x is None else f"{x:.3f}" for x in load_at(curve, loss).values())
    if load != "?":
        return f"{load} [{low}, {high}]"
    is_above = (curve[0]["high95"] or curve[0]["miss_rate"] or 1) <= loss
    return "above --first-load" if is_above else "outside these loads"
