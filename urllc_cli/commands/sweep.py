"""`urllc sweep`."""

from dataclasses import dataclass
from pathlib import Path

import tyro

from urllc_cli.commands.comparison import Comparison
from urllc_cli.notices import tell, warn
from urllc_cli.output.tables import as_csv, bad_calls
from urllc_cli.sweeps.folder import SweepFolder
from urllc_cli.sweeps.grid import parse_grid, warn_of_idle_settings
from urllc_cli.sweeps.plan import plan_sweep
from urllc_cli.sweeps.run import run_sweep
from urllc_env.storage import write_text


@dataclass(frozen=True, kw_only=True)
class Sweep(Comparison):
    """Measure methods over a grid of scenario fields, to a CSV and a plot.

    Run the same command again to finish a sweep that was stopped.
    """

    grid: tyro.conf.UseAppendAction[tuple[str, ...]] = ()
    """A field and its values, such as snr_db=0,10,20. May be repeated; the first is the plot's x
    axis. Over time, the load by default."""
    out: Path = Path("results/sweep")
    """The sweep's folder."""
    workers: int | None = None
    """Processes. By default, all cores."""
    dask: str | None = None
    """The address of a Dask scheduler to run on, in place of --workers."""

    def run(self) -> None:
        from urllc_cli.output import plots

        folder = SweepFolder(self.out)
        base = folder.continued(self.experiment(folder.method_labels))
        grid = parse_grid(self.grid or base.default_grid, type(base))
        plan = plan_sweep(base, grid)
        warn_of_idle_settings(grid, plan.points, self.given_flags)
        rows = run_sweep(plan, folder, self.workers, self.dask)
        write_text(folder.path / "sweep.csv", as_csv(rows))
        figure, (axes,) = plots.new_figure()
        plots.draw_sweep(axes, rows, list(grid))
        plots.add_legend(figure)
        plots.save_figure(figure, folder.path / "sweep.png")
        for row in rows:
            if row["failures"] or row["overclaims"]:
                warn(f"{row['method']} failed or overclaimed; see those columns of the CSV")
        for line in (*bad_calls(rows), *plan.points[-1].experiment.remarks(rows) * base.spreads):
            tell(line)
        print(self.out / "sweep.csv", self.out / "sweep.png", sep="\n")
