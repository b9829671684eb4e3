"""`urllc capacity`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from urllc_cli.commands.comparison import Comparison
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.inputs import guarding, named_inputs
from urllc_cli.experiments.run_options import CapacityRunFlags, Workers
from urllc_cli.experiments.table import EXPERIMENTS
from urllc_cli.experiments.traffic import OverTime
from urllc_cli.flags import spelled
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.settings import MethodOptions
from urllc_cli.options import World
from urllc_cli.output.console import print_table, say
from urllc_cli.output.failures import require_none_failed
from urllc_cli.output.figures import short_rate
from urllc_cli.output.table_files import as_csv
from urllc_cli.output.tables import RESULTS_VERSION, Row
from urllc_cli.sweeps.capacity.folder import CapacityFolder
from urllc_cli.sweeps.capacity.quantities import Load, Quantity
from urllc_cli.sweeps.capacity.search import Curve, NeverWorkedError, Search
from urllc_cli.sweeps.plan import settings_of, versions_of
from urllc_cli.values import given, parse_values
from urllc_env.arrays import as_floats
from urllc_env.evaluation.capacity import load_at
from urllc_env.names import require_known
from urllc_env.storage import write_text

_USUAL_LOSSES = "1e-3,1e-4,1e-5"


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """Find the load that each scheduler over time carries at given shares of packets lost.

    The load rises until more than the highest loss is lost, then falls step by step to the lowest,
    and is interpolated in between. Run the same command again to finish a search that was stopped.
    """

    env: str = "traffic"
    """Or network."""
    methods: str | None = None
    """As in urllc evaluate. (default: agent,max-weight,edf; network: agent,distilled,utility)"""
    losses: str | None = None
    """The shares of packets missed, comma-separated. (default: --target, or 1e-3,1e-4,1e-5)"""
    first_load: float = 0.45
    """Packets per slot and user, where the search starts."""
    load_step: float = 0.02
    """From each load to the next."""
    seed: int = 0
    """Picks the test episodes."""
    split: str | None = None
    """The part of --channels to use: train, validation, test or all. (default: test)"""
    out: Path = Path("results/capacity")
    """The folder for loads.csv, points.csv, capacity.png and the finished points."""
    run_flags: CapacityRunFlags = field(default_factory=CapacityRunFlags)
    where: Workers = field(default_factory=Workers)
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    def run(self) -> None:
        self.where.check()
        losses = self._losses()
        quantity = self._quantity()
        folder = CapacityFolder(self.out)
        with guarding([folder.path / name for name in folder.results]) as guard:
            base = self._experiment()
            guard.protect(named_inputs(base.options, base.methods))
            quantity.require_variable(base)
            versions = versions_of(base)
            settings = {**settings_of(base, versions), "points": [base.describe()]}
            guard.check()
        warn_of_idle(base.idle(), given(self))
        if coverage := base.coverage():
            say(coverage)
        folder.claim(settings)
        curves: list[Curve] = []
        failed: list[Row] = []
        with folder.resumable():
            for number, version in enumerate(versions):
                try:
                    curves.append(Search(base, quantity, folder, number, version).curve(losses))
                except NeverWorkedError as failure:
                    failed.append(failure.row)
        if curves:
            _write_results(folder, quantity, curves, losses)
            _print_results(quantity, curves, losses)
            for remark in base.remarks([row for curve in curves for row in curve.measured]):
                say(remark)
            say(f"saved in {self.out}")
        require_none_failed(failed)

    def _losses(self) -> list[float]:
        """From the highest to the lowest."""
        flag, text = "--losses", self.losses
        if text is None:
            target = given(self.run_flags).get("target")
            flag, text = "--target", _USUAL_LOSSES if target is None else repr(target)
        losses = sorted(as_floats(flag, parse_values(text)).tolist(), reverse=True)
        if not 0 < losses[-1] <= losses[0] < 1:
            raise ValueError(f"{flag} must lie between 0 and 1, got {text}")
        return losses

    def _quantity(self) -> Quantity:
        quantity = Load(self.first_load, self.load_step)
        for name in given(self.world):
            if name in quantity.settings:
                raise ValueError(
                    f"{spelled(name)} is what this command finds; give {quantity.start_flag}"
                )
        return quantity

    def _experiment(self) -> Experiment:
        over_time = {name: kind for name, kind in EXPERIMENTS.items() if issubclass(kind, OverTime)}
        require_known("env", self.env, over_time)
        kind = over_time[self.env]
        experiment = Comparison(
            env=self.env,
            methods=kind.capacity_methods if self.methods is None else self.methods,
            seed=self.seed,
            split=self.split,
            run_flags=self.run_flags,
            method_options=self.method_options,
            world=self.world,
        ).experiment()
        run_options = replace(experiment.run_options, **asdict(self.where))
        if run_options.target is not None:
            # The search needs each point's loss. Near the target, a verdict would never come.
            user_target = run_options.user_target or run_options.target
            run_options = replace(run_options, target=None, user_target=user_target)
        instances = min(kind.first_episodes, run_options.max_episodes)
        return replace(experiment, instances=instances, run_options=run_options)


def _write_results(
    folder: CapacityFolder, quantity: Quantity, curves: Sequence[Curve], losses: Sequence[float]
) -> None:
    from urllc_cli.output import plots

    loads_file, points_file, picture = (folder.path / name for name in folder.results)
    points = [row for curve in curves for row in curve.measured]
    loads = [
        {
            "method": curve.measured[0]["method"],
            "loss": loss,
            **load_at(curve.enclosing, loss, quantity.name),
            "format_version": RESULTS_VERSION,
        }
        for curve in curves
        for loss in losses
    ]
    write_text(loads_file, as_csv(loads))
    write_text(points_file, as_csv(points))
    figure, (axes,) = plots.new_figure()
    plots.draw_sweep(axes, points, [quantity.name])
    for loss in losses:
        axes.axhline(loss, color="black", linewidth=0.7, linestyle="--")
    plots.add_legend(figure)
    plots.save_figure(figure, picture)


def _print_results(quantity: Quantity, curves: Sequence[Curve], losses: Sequence[float]) -> None:
    header = ["method", *(f"loss {short_rate(loss)}" for loss in losses)]
    rows = [
        [curve.measured[0]["method"], *(_cell(quantity, curve, loss) for loss in losses)]
        for curve in curves
    ]
    print_table(f"{quantity.title}, with 95 % intervals", header, rows)


def _cell(quantity: Quantity, curve: Curve, loss: float) -> str:
    found = load_at(curve.enclosing, loss, quantity.name)
    if found["load"] is not None:
        load, low, high = ("?" if x is None else quantity.written(x) for x in found.values())
        return f"{load} [{low}, {high}]"
    hardest = curve.measured[0]
    # With no interval and no loss, nothing is known.
    if (hardest["high95"] or hardest["miss_rate"] or 1) <= loss:
        return f"still met at {quantity.written(hardest[quantity.name])}"
    return "outside these points"
