"""`urllc evaluate`."""

from dataclasses import dataclass, replace
from pathlib import Path

import tyro

from urllc_cli.commands.comparison import Comparison
from urllc_cli.experiments.base import Experiment
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.notices import warn
from urllc_cli.output import tables
from urllc_cli.output.console import print_json, print_table, progress_bars, say
from urllc_cli.output.tables import Row
from urllc_cli.values import given
from urllc_env.names import require_known
from urllc_env.storage import require_writable


@dataclass(frozen=True, kw_only=True)
class Evaluate(Comparison):
    """Measure methods side by side on the same unseen instances."""

    against: str | None = None
    """The method that the table's paired differences refer to. By default a usual yardstick
    if one is listed, such as sca-tuned or max-weight, or else the first."""
    json: bool = False
    """Print one JSON object per method and nothing else."""
    out: tyro.conf.UseAppendAction[tuple[Path, ...]] = ()
    """Also write the table to a .csv, .md, .tex or .jsonl file. May be repeated."""
    workers: int | None = None
    """Over time: processes to spread the episodes over. By default, all cores."""
    dask: str | None = None
    """Or the address of a Dask scheduler."""

    def run(self) -> None:
        for path in self.out:
            tables.require_table_path(path)
            require_writable(path, inputs=map(given(self.world).get, ("channels", "qos")))
        paths = [path.absolute() for path in self.out]  # a plug-in may change the working folder
        experiment = self.experiment()
        if not experiment.spreads and (self.workers, self.dask) != (None, None):
            raise ValueError(
                f"--workers and --dask do not apply to --env {self.env}; sweep has them"
            )
        spread = replace(experiment.spread, workers=self.workers, dask=self.dask)
        experiment = replace(experiment, spread=spread)
        with plugins_of(experiment.methods):
            if not self.json:
                experiment = _with_controls(experiment)
            against = self._yardstick(experiment)
            rows = self._measure(experiment)
        cells = tables.as_cells(rows, against)
        options = experiment.options_of(*experiment.methods)
        notes = [f"{name.replace('_', ' ')} {value}" for name, value in options.items()]
        cells = cells._replace(title="; ".join([cells.title, *notes]))
        if self.json:
            for row in rows:
                print_json(row)
        else:
            print_table(*cells)
        for line in (*tables.bad_calls(rows), *experiment.remarks(rows)):
            say(line)
        for path in paths:
            tables.write_table(path, rows, cells)

    def _measure(self, experiment: Experiment) -> list[Row]:
        described = experiment.describe()
        warn_of_idle(experiment.idle(), self.given_flags)
        if coverage := experiment.coverage():
            say(coverage)
        with progress_bars() as progress:
            total = None if self.precision else experiment.size()
            task = progress.add_task("evaluating", total=total)
            rows = experiment.run(lambda done: progress.advance(task, done))
        return tables.with_record(rows, described)

    def _yardstick(self, experiment: Experiment) -> str | None:
        labels = [method.label for method in experiment.methods]
        if self.against is None:
            usual = [label for label in experiment.yardsticks if label in labels]
            return [*usual, labels[0]][0] if len(labels) > 1 else None
        require_known("--against method", self.against, labels)
        if len(labels) == 1:
            warn("--against has no effect with a single method")
        elif self.json and not any(path.suffix.lower() in (".md", ".tex") for path in self.out):
            warn("--against has no effect with --json, whose rows hold every difference")
        return self.against


def _with_controls(experiment: Experiment) -> Experiment:
    methods = list(experiment.methods)
    for control in experiment.controls():
        if not any(
            m.label == control.label or replace(m, label=control.label) == control for m in methods
        ):
            methods.append(control)
    return replace(experiment, methods=tuple(methods))
