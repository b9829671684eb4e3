"""`urllc evaluate`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import tyro

from urllc_cli.commands.comparison import Comparison
from urllc_cli.commands.explaining import Explaining
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.devices import count_devices
from urllc_cli.experiments.inputs import guarding, named_inputs
from urllc_cli.experiments.progress import Advance
from urllc_cli.experiments.run_options import Workers
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.notices import warn
from urllc_cli.output import table_files, tables
from urllc_cli.output.console import print_json, print_table, progress_bars, say
from urllc_cli.output.failures import part_failed, require_none_failed
from urllc_cli.output.tables import Row
from urllc_cli.values import given
from urllc_env.names import require_known

_PAGE = ".html"
_WITH_DIFFERENCES = (".md", ".tex", _PAGE)


@dataclass(frozen=True, kw_only=True)
class Evaluate(Comparison):
    """Measure methods side by side on the same unseen instances.

    Episodes over time are spread over --workers or --dask.
    """

    against: str | None = None
    """The method that the table's paired differences refer to. By default a usual yardstick
    if one is listed, such as sca-tuned or max-weight, or else the first."""
    json: bool = False
    """Print one JSON object per method and nothing else."""
    out: tyro.conf.UseAppendAction[tuple[Path, ...]] = ()
    """Also write the table to a .csv, .md, .tex or .jsonl file, or on a network a report to an
    .html file. May be repeated."""
    explaining: Explaining = field(default_factory=Explaining)
    where: Workers = field(default_factory=Workers)

    def run(self, command: str = "") -> None:
        """`command` is as it was typed, for the report."""
        self.where.check()
        for path in self.out:
            table_files.require_table_path(path, _PAGE)
        paths = [path.absolute() for path in self.out]  # a plug-in may change the working folder
        pages = [path for path in paths if path.suffix.lower() == _PAGE]
        explaining = self.explaining.checked(paths)
        with guarding([*self.out, *explaining.outputs]) as guard:
            experiment = self._on_workers(self.experiment())
            has_json = self.json or any(path.suffix.lower() == ".jsonl" for path in paths)
            experiment = explaining.asked_of(experiment, has_page=bool(pages), has_json=has_json)
            guard.protect(named_inputs(experiment.options, experiment.methods))
            experiment.require_bounded()
            with plugins_of(experiment.methods):
                if not self.json:
                    experiment = _with_controls(experiment)
                self._check_against(experiment)
                described = experiment.describe()
                experiment.load_schedulers()
                guard.check()
                results = self._measure(experiment)
                rows, failed = part_failed(experiment.rows_of(results))
            if rows:
                rows = tables.with_record(rows, described)
                results = [own for own in results if any(own.method == r["method"] for r in rows)]
                remarks = [*tables.bad_calls(rows), *experiment.remarks(rows)]
                cells = self._show(experiment, rows, remarks)
                guard.check()
                for path in (path for path in paths if path not in pages):
                    table_files.write_table(path, rows, cells)
                explaining.write_tables(results, experiment.seed)
                if pages or explaining.figures:
                    from urllc_cli.report.page import Report

                    report = Report(
                        results, rows, cells, remarks, experiment.scenario.frame, command
                    )
                    report.write(pages, explaining.figures)
        require_none_failed(failed)

    def _on_workers(self, experiment: Experiment) -> Experiment:
        if not experiment.is_over_time and given(self.where):
            raise ValueError(
                f"--workers and --dask do not apply to --env {self.env}; sweep has them"
            )
        run_options = replace(experiment.run_options, **asdict(self.where))
        return replace(experiment, run_options=run_options)

    def _measure(self, experiment: Experiment) -> Sequence[Any]:
        warn_of_idle(experiment.idle(), self.given_flags)
        if coverage := experiment.coverage():
            say(coverage)
        with progress_bars() as progress:
            options = experiment.run_options
            total = None if options.is_open_ended or options.minutes else experiment.size()
            return experiment.results(Advance(progress, "evaluating", total))

    def _show(self, experiment: Experiment, rows: list[Row], remarks: list[str]) -> tables.Cells:
        """Print the results, and return their table."""
        against = self._yardstick(experiment, [row["method"] for row in rows])
        cells = tables.as_cells(rows, against, count_devices(experiment))
        options = experiment.options_of(*experiment.methods)
        settings = [f"{name.replace('_', ' ')} {value}" for name, value in options.items()]
        cells = cells._replace(title="; ".join([cells.title, *settings]))
        if self.json:
            for row in rows:
                print_json(row)
        else:
            print_table(*cells)
        for line in remarks:
            say(line)
        return cells

    def _check_against(self, experiment: Experiment) -> None:
        if self.against is None:
            return
        labels = [method.label for method in experiment.methods]
        require_known("--against method", self.against, labels)
        if len(labels) == 1:
            warn("--against has no effect with a single method")
        elif self.json and not any(path.suffix.lower() in _WITH_DIFFERENCES for path in self.out):
            warn("--against has no effect with --json, whose rows hold every difference")

    def _yardstick(self, experiment: Experiment, labels: list[str]) -> str | None:
        """The method that differences refer to, among the `labels` that have a result."""
        if self.against is not None:
            return self.against if self.against in labels else None
        if len(labels) == 1:
            return None
        return next((label for label in experiment.yardsticks if label in labels), labels[0])


def _with_controls(experiment: Experiment) -> Experiment:
    methods = list(experiment.methods)
    for control in experiment.controls():
        if not any(
            m.label == control.label or replace(m, label=control.label) == control for m in methods
        ):
            methods.append(control)
    return replace(experiment, methods=tuple(methods))
