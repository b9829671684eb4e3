"""`urllc reproduce`."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from urllc_cli.commands.comparison import Comparison
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.inputs import guarding, named_inputs
from urllc_cli.experiments.run_options import Workers
from urllc_cli.methods.names import Method
from urllc_cli.methods.settings import MethodOptions
from urllc_cli.notices import warn
from urllc_cli.output.table_files import as_csv
from urllc_cli.output.tables import RESULTS_VERSION, Row
from urllc_cli.sweeps.folder import SweepFolder
from urllc_cli.sweeps.grid import Grid
from urllc_cli.sweeps.plan import plan_sweep
from urllc_cli.sweeps.run import run_sweep
from urllc_env import held_out_problems
from urllc_env.storage import write_text

_METHODS = "exhaustive,sca-tuned,sca,shannon"
_PANELS: Grid = {
    "num_users": [4, 6, 8, 10, 12],
    "blocklength": [64, 96, 128, 192, 256],
    "error_prob": [1e-9, 1e-7, 1e-5, 1e-3],
}
_INSTANCES = 2000
_QUICK_INSTANCES = 40
_INSTANCES_OF_VERSION_1 = 200
_RESULTS = [
    f"{stem}.{kind}" for stem in ("panels", "convergence") for kind in ("csv", "png", "pdf")
]
_CURVES = 8


@dataclass(frozen=True)
class Reproduce:
    """Regenerate the letter's figure: users served against K, n and the error probability."""

    scenario: str = "paper"
    """paper, hotspot, or a TOML file."""
    quick: bool = False
    """Only 40 instances a point."""
    instances: int | None = None
    """Instances a point, for every method. (default: 2000)"""
    seed: int = 0
    """Picks the test set."""
    solver: str | None = None
    """compiled or cvxpy solves Algorithm 1's convex steps. (default: compiled)"""
    out: Path | None = None
    """The folder. By default results/reproduce-SCENARIO, with -quick added for --quick."""
    where: Workers = field(default_factory=Workers)

    def run(self) -> None:
        from urllc_cli.output import plots

        self.where.check()
        base = Comparison(
            methods=_METHODS,
            seed=self.seed,
            method_options=MethodOptions(solver=self.solver),
        ).experiment()
        base = replace(base, options={"scenario": self.scenario})
        name = base.scenario.name
        ending = "-quick" if self.quick else ""
        out = self.out or Path("results", f"reproduce-{Path(name).name}{ending}")
        with guarding([out / file for file in _RESULTS]) as guard:
            guard.protect(named_inputs(base.options))
        first = SweepFolder(out / next(iter(_PANELS)))
        instances = self._instances(first)
        base = first.continued(replace(base, instances=instances))

        panels, all_axes = plots.new_figure(len(_PANELS))
        table: list[Row] = []
        for axes, (swept, values) in zip(all_axes, _PANELS.items(), strict=True):
            plan = plan_sweep(base, {swept: values})
            rows, _ = run_sweep(plan, SweepFolder(out / swept), self.where)  # our methods raise
            plots.draw_sweep(axes, rows, [swept])
            fixed = {key: rows[0]["scenario_fields"].get(key) for key in _PANELS}
            table += [{"panel": swept, **fixed, **row} for row in rows]
        handles, labels = all_axes[0].get_legend_handles_labels()
        panels.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
        panels.suptitle(plots.as_text(f"{name}: {instances} instances a point, 95 % intervals"))

        courses = _convergence_curves(base)
        convergence, (axes,) = plots.new_figure()
        plots.draw_convergence(axes, list(courses.values()))
        axes.set_title(plots.as_text(f"{name}: Algorithm 1 on {len(courses)} instances"))
        points = [
            {"instance": i, "iteration": t, "objective": value, "format_version": RESULTS_VERSION}
            for i, course in courses.items()
            for t, value in enumerate(course)
        ]
        for stem, figure, data in (("panels", panels, table), ("convergence", convergence, points)):
            write_text(out / f"{stem}.csv", as_csv(data))
            for suffix in (".png", ".pdf"):
                plots.save_figure(figure, out / f"{stem}{suffix}")
            print(out / f"{stem}.png", "(also .pdf and .csv)")

    def _instances(self, first: SweepFolder) -> int:
        if self.instances is not None:
            if self.quick:
                warn("--quick has no effect on the number of instances beside --instances")
            return self.instances
        if self.quick:
            return _QUICK_INSTANCES
        # The same command goes on with a folder that it began under its earlier default.
        began_with = first.settings.get("instances")
        return (
            _INSTANCES_OF_VERSION_1
            if began_with == _INSTANCES_OF_VERSION_1 and first.is_version_1
            else _INSTANCES
        )


def _convergence_curves(base: Experiment) -> dict[int, tuple[float, ...]]:
    """The objective per iteration on the first instances where anyone passes the pre-filter."""
    algorithm, courses = base.build(Method.parse("sca")), {}
    for index, problem in enumerate(held_out_problems(base.scenario, base.instances, base.seed)):
        if objectives := algorithm(problem).objectives:
            courses[index] = objectives[0]
        if len(courses) == _CURVES:
            break
    return courses
