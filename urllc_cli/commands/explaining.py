"""The flags of `urllc evaluate` that say who loses packets on a network, and why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from pathlib import Path
from typing import Annotated, Self

import tyro

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.network import OnNetwork
from urllc_cli.flags import spelled
from urllc_cli.report.tables import devices_csv, trace_csv
from urllc_cli.report.words import FIGURE_FORMATS, FIGURES
from urllc_cli.values import given
from urllc_env.evaluation.explain.trace import MOST_TRACED, USUAL_TRACE_LIMIT
from urllc_env.evaluation.limits import require_at_most
from urllc_env.evaluation.traffic_result import NetworkResult
from urllc_env.names import require_known
from urllc_env.storage import is_same_file, write_text


@dataclass(frozen=True, kw_only=True)
class Explaining:
    """Explaining a network's losses.

    These change no figure. With --json, the causes of the losses are always given.
    """

    per_user: Path | None = None
    """Write each device's result to this .csv file."""
    trace: Path | None = None
    """Write each try of each lost packet to this .csv file."""
    trace_limit: int | None = None
    """The most lost packets of each method in --trace. (default: 10000)"""
    figures: Annotated[Path | None, tyro.conf.arg(metavar="FOLDER")] = None
    """Save the figures of --out FILE.html there, as PDF and PNG, with their data as CSV."""

    def checked(self, others: Sequence[Path]) -> Self:
        """With absolute paths, as a plug-in may change the working folder.

        `others` are the command's other outputs.
        """
        for name in ("per_user", "trace"):
            if (path := getattr(self, name)) is not None:
                require_known(f"{spelled(name)} format", path.suffix.lower(), (".csv",))
        if self.trace_limit is not None:
            if self.trace is None:
                raise ValueError("--trace-limit only applies with --trace")
            require_at_most("--trace-limit", self.trace_limit, MOST_TRACED)
        pairs = [*combinations(self.outputs, 2), *product(self.outputs, others)]
        for one, _ in filter(lambda pair: is_same_file(*pair), pairs):
            raise ValueError(f"{one} is named for two outputs; give each its own file")
        paths = {name: own.absolute() for name, own in given(self).items() if isinstance(own, Path)}
        return replace(self, **paths)  # type: ignore[arg-type]

    @property
    def outputs(self) -> list[Path]:
        files = [path for path in (self.per_user, self.trace) if path is not None]
        if self.figures is not None:
            names = product(FIGURES, FIGURE_FORMATS)
            files += [self.figures / f"{name}.{form}" for name, form in names]
        return files

    def asked_of(self, experiment: Experiment, *, has_page: bool, has_json: bool) -> Experiment:
        """`experiment`, set to collect what the outputs need."""
        if not isinstance(experiment, OnNetwork):
            for flag in (*map(spelled, given(self)), *["--out FILE.html"] * has_page):
                raise ValueError(f"{flag} needs --env network")
            return experiment
        per_user = has_page or self.per_user is not None or self.figures is not None
        trace = 0 if self.trace is None else self.trace_limit or USUAL_TRACE_LIMIT
        causes = per_user or has_json or trace > 0
        options = replace(experiment.run_options, per_user=per_user, causes=causes, trace=trace)
        return replace(experiment, run_options=options)

    def write_tables(self, results: Sequence[NetworkResult], seed: int) -> None:
        if self.per_user is not None:
            write_text(self.per_user, devices_csv(results))
        if self.trace is not None:
            write_text(self.trace, trace_csv(results, seed))
