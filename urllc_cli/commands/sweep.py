"""`urllc sweep`."""

from dataclasses import dataclass, field
from pathlib import Path

import tyro

from urllc_cli.commands.comparison import Comparison
from urllc_cli.experiments.inputs import guarding, named_inputs
from urllc_cli.experiments.loads import default_grid
from urllc_cli.experiments.run_options import Workers
from urllc_cli.notices import tell, warn
from urllc_cli.output.failures import require_none_failed
from urllc_cli.output.table_files import as_csv
from urllc_cli.output.tables import Row, bad_calls
from urllc_cli.sweeps.folder import SweepFolder
from urllc_cli.sweeps.grid import parse_grid, warn_of_idle_settings
from urllc_cli.sweeps.plan import Plan, plan_sweep
from urllc_cli.sweeps.run import run_sweep
from urllc_env.storage import write_text


@dataclass(frozen=True, kw_only=True)
class Sweep(Comparison):
    """Measure methods over a grid of scenario fields, to a CSV and a plot.

    Run the same command again to finish a sweep that was stopped.
    """

    grid: tyro.conf.UseAppendAction[tuple[str, ...]] = ()
    """A field and its values, such as snr_db=0,10,20. May be repeated; the first is the plot's x
    axis. Over time, the load by default: arrival_rate, or period in an NR frame."""
    out: Path = Path("results/sweep")
    """The sweep's folder."""
    where: Workers = field(default_factory=Workers)

    def run(self) -> None:
        self.where.check()
        folder = SweepFolder(self.out)
        with guarding([folder.path / name for name in folder.results]) as guard:
            base = folder.continued(self.experiment(folder.method_labels))
            guard.protect(named_inputs(base.options, base.methods))
            grid = parse_grid(self.grid or default_grid(base), type(base))
            plan = plan_sweep(base, grid, folder.points)
            guard.check()
        flags = self.given_flags
        if not self.grid:
            flags.discard("period")  # the default grid lies around it
        warn_of_idle_settings(grid, plan.points, flags)
        rows, failed = run_sweep(plan, folder, self.where)
        if rows:
            self._report(plan, rows, folder)
        require_none_failed(failed)
        folder.require_complete(plan.cells)

    def _report(self, plan: Plan, rows: list[Row], folder: SweepFolder) -> None:
        from urllc_cli.output import plots

        table, picture = folder.results
        write_text(folder.path / table, as_csv(rows))
        figure, (axes,) = plots.new_figure()
        plots.draw_sweep(axes, rows, list(plan.settings["grid"]))
        plots.add_legend(figure)
        plots.save_figure(figure, folder.path / picture)
        for row in rows:
            if row["failures"] or row["overclaims"]:
                warn(f"{row['method']} failed or overclaimed; see those columns of the CSV")
        lines = bad_calls(rows)
        last = plan.points[-1].experiment
        if last.is_over_time:
            lines += last.remarks(rows)
        for line in lines:
            tell(line)
        print(self.out / table, self.out / picture, sep="\n")
