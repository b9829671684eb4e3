"""`urllc capacity`."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from urllc_cli.commands.comparison import Comparison
from urllc_cli.experiment import Experiment, Row, Spread
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.methods.settings import MethodOptions
from urllc_cli.options import World
from urllc_cli.output import tables
from urllc_cli.output.console import print_table, say
from urllc_cli.values import given, parse_values
from urllc_env.arrays import as_floats, as_positive
from urllc_env.storage import require_writable, write_text

_FILES = ("loads.csv", "points.csv", "capacity.png")


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """Find the load that each traffic scheduler carries at given shares of packets lost.

    The load falls step by step until the lowest loss is reached, and is interpolated in between.
    """

    methods: str = "agent,max-weight,edf"
    """As in urllc evaluate --env traffic."""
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
        base = Comparison(
            env="traffic", methods=self.methods, instances=min(250, self.max_episodes),
            seed=self.seed, method_options=self.method_options, world=self.world,
        ).experiment()  # fmt: skip
        spread = Spread(
            workers=self.workers, dask=self.dask, precision=self.precision,
            max_episodes=self.max_episodes,
        )  # fmt: skip
        with plugins_of(base.methods):
            for method in base.methods:
                base.build(method)  # a bad name is refused before any work
            curves = [
                self._curve(replace(base, methods=(method,), spread=spread), losses[-1])
                for method in base.methods
            ]
        points = [row for curve in curves for row in curve]
        loads = [_load_at(curve, loss) for curve in curves for loss in losses]
        write_text(paths[0], tables.as_csv(loads))
        write_text(paths[1], tables.as_csv(points))
        figure, (axes,) = plots.new_figure()
        plots.draw_sweep(axes, points, ["arrival_rate"])
        for loss in losses:
            axes.axhline(100 * loss, color="black", linewidth=0.7, linestyle="--")
        figure.legend(loc="outside right upper", frameon=False)
        plots.save_figure(figure, paths[2])
        cells = [
            [curve[0]["method"], *(_cell(_load_at(curve, x)) for x in losses)] for curve in curves
        ]
        header = ["method", *(f"loss {loss:g}" for loss in losses)]
        print_table("Packets per slot and user, with 95 % intervals", header, cells)
        say(f"saved in {self.out}")

    def _curve(self, experiment: Experiment, least: float) -> list[Row]:
        rows: list[Row] = []
        for load in np.arange(self.first_load, 1e-9, -self.load_step).round(9).tolist():
            point = replace(experiment, options=experiment.options | {"arrival_rate": load})
            (row,) = tables.with_record(point.run(), point.describe())
            rows.append({"arrival_rate": load, **point.env.sweep_columns(row)})
            say(f"{row['method']} at {load:g}: {row['miss_rate']:.2e} of {row['packets']} packets")
            if (row["high95"] or 0) < least:
                break
            if row["unservable_rate"] > max(least, 0.9 * row["miss_rate"]):
                say("nearly all of those could not be sent even alone; raise --snr-db to go lower")
                break
        return rows


def _load_at(curve: list[Row], loss: float) -> Row:
    """The upper limit of the loss gives the lower limit of the load. None outside the curve."""
    keys = {"load": "miss_rate", "low95": "high95", "high95": "low95"}
    found = {name: _crossing(curve, key, loss) for name, key in keys.items()}
    return {
        "method": curve[0]["method"],
        "loss": loss,
        **found,
        "format_version": tables.RESULTS_VERSION,
    }


def _crossing(curve: list[Row], key: str, loss: float) -> float | None:
    """Linear in the logarithm of the loss. A point with no loss gives no slope, so it stands."""
    for above, below in pairwise(curve):
        if above[key] is not None and above[key] > loss >= below[key]:
            share = np.log(loss / below[key]) / np.log(above[key] / below[key]) if below[key] else 0
            return float(
                below["arrival_rate"] + share * (above["arrival_rate"] - below["arrival_rate"])
            )
    return None


def _cell(row: Row) -> str:
    load, low, high = (
        "?" if row[k] is None else f"{row[k]:.3f}" for k in ("load", "low95", "high95")
    )
    return "outside these loads" if row["load"] is None else f"{load} [{low}, {high}]"
