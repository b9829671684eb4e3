"""`urllc tune`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import tyro

import urllc_env
from baselines.tuning.files import TunedFile, flat_setting
from baselines.tuning.parameters import Parameter, values_of
from baselines.tuning.search import LEAST_BUDGET, Found, Values, search
from urllc_cli.commands.comparison import Comparison
from urllc_cli.commands.tuned_file import require_replaceable, safe_place, source_of
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.inputs import guarding, named_inputs
from urllc_cli.experiments.limits import MOST_BUDGET
from urllc_cli.experiments.run_options import TuningRunFlags, Workers
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.methods.settings import MethodOptions
from urllc_cli.notices import run_jobs
from urllc_cli.options import World
from urllc_cli.output.console import print_table, progress_bars, say
from urllc_cli.output.figures import rate
from urllc_cli.values import given
from urllc_env.evaluation.failures import describe_error
from urllc_env.evaluation.limits import require_at_most
from urllc_env.names import require_known

_NOTHING_BETTER = "nothing better than the start was found, so the file holds the start's values"


@dataclass(frozen=True, kw_only=True)
class Tune:
    """Tune a rule's parameters for one setting, on validation instances.

    Give the setting at which the rule will be scored. Afterwards, NAME:FILE names the tuned rule.
    """

    methods: Annotated[str, tyro.conf.arg(aliases=["--method"], metavar="NAME")]
    """One rule that declares parameters: a name such as max-weight, or module:Class. With :FILE
    behind it, the search starts from that file."""
    out: Path = Path("tuned.toml")
    """The .toml file to write. Only an earlier tuning of the same rule is replaced."""
    env: str = "mask"
    """As in urllc evaluate."""
    budget: int | None = None
    """How many sets of parameters are scored. (default: 300; over time: 600)"""
    instances: Annotated[int | None, tyro.conf.arg(aliases=["--episodes"])] = None
    """Problems or episodes in each score. Raise it where losses are rare.
    (default: 200; band: 100; network: 12)"""
    seed: int = 0
    """Picks the validation sets and the search's own draws."""
    time_limit: float | None = None
    """Seconds per instance for band-search. (default: 0.01)"""
    run_flags: TuningRunFlags = field(default_factory=TuningRunFlags)
    where: Workers = field(default_factory=Workers)
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    def run(self) -> None:
        self.where.check()
        require_known("--out format", self.out.suffix.lower(), (".toml",))
        out = self.out.absolute()  # a plug-in may change the working folder
        with guarding([out]) as guard:
            experiment, budget = self._experiment()
            (method,) = experiment.methods
            guard.protect(named_inputs(experiment.options, [method]))
            experiment.require_bounded()
            setting = flat_setting(experiment.describe())
            with plugins_of([method]):
                rule = experiment.starting_rule(method)
                parameters, start = experiment.in_effect(rule), values_of(rule)
            guard.check()
        if not parameters:
            raise ValueError(
                f"{method.label} declares no parameters to tune; a class declares them in a dict "
                "named tunable"
            )
        require_replaceable(out, method, setting)
        warn_of_idle(experiment.idle(), given(self))

        with plugins_of([method]):
            experiment = experiment.for_tuning(rule)
        found = self._search(experiment, parameters, start, budget)
        is_better = found.values != start
        record = {
            "budget": budget,
            "instances": experiment.size(),
            "seed": self.seed,
            **({"estimator": experiment.run_options.estimator} if experiment.is_over_time else {}),
            "before": abs(found.before),
            "after": abs(found.after),
            "found_better": is_better,
            "release": urllc_env.__version__,
            **source_of(method),
        }
        if not is_better:
            record["note"] = _NOTHING_BETTER
        place = safe_place(out, method)
        TunedFile(place, method.rule, self.env, found.values, setting).write(record)
        _print_found(experiment, parameters, start, found)
        spec = method.name if method.is_ours else f"{method.name}:{method.argument}"
        say(f"saved; name it as {spec}:{self.out.with_name(place.name)}")

    def _experiment(self) -> tuple[Experiment, int]:
        """The experiment that gives one score, and how many scores the search may spend."""
        experiment = Comparison(
            env=self.env,
            methods=self.methods,
            seed=self.seed,
            time_limit=self.time_limit,
            run_flags=self.run_flags,
            method_options=self.method_options,
            world=self.world,
        ).experiment()
        if len(experiment.methods) > 1:
            raise ValueError("a file holds one rule, so give one in --methods")
        usual_budget, usual_instances = experiment.tuning_effort
        budget = usual_budget if self.budget is None else self.budget
        require_at_most("--budget", budget, MOST_BUDGET, least=LEAST_BUDGET)
        instances = usual_instances if self.instances is None else self.instances
        return replace(experiment, instances=instances, split="validation"), budget

    def _search(
        self,
        experiment: Experiment,
        parameters: Mapping[str, Parameter],
        start: Values,
        budget: int,
    ) -> Found:
        with progress_bars() as progress:
            task = progress.add_task("tuning", total=budget)

            def losses(candidates: Sequence[Values], seed: int) -> list[float]:
                found = self._losses(experiment, candidates, seed)
                description = f"tuning, best {_worded(experiment, min(found))}"
                progress.update(task, advance=len(found), description=description)
                return found

            return search(parameters, start, losses, budget, self.seed)

    def _losses(
        self, experiment: Experiment, candidates: Sequence[Values], seed: int
    ) -> list[float]:
        """Each process scores a share of the candidates, so it draws the instances once."""
        import joblib

        workers, dask = self.where.workers, self.where.dask
        shares = len(candidates)
        if dask is None:
            shares = min(shares, workers or joblib.cpu_count())
        numbered = list(enumerate(candidates))
        jobs = [dict(numbered[first::shares]) for first in range(shares)]
        parts = run_jobs(partial(_scored, experiment, seed), jobs, workers, dask)
        return [loss for _, loss in sorted(pair for part in parts for pair in part)]


def _scored(
    experiment: Experiment, seed: int, candidates: dict[int, Values]
) -> list[tuple[int, float]]:
    method = replace(experiment.methods[0], tuned="")
    with plugins_of([method]):
        rules = {str(n): experiment.build(method, **values) for n, values in candidates.items()}
        try:
            return list(zip(candidates, experiment.losses(rules, seed), strict=True))
        except (Exception, SystemExit) as error:
            if method.is_ours:
                raise
            raise ValueError(f"{method.label} failed with {describe_error(error)}") from error


def _print_found(
    experiment: Experiment, searched: Collection[str], start: Values, found: Found
) -> None:
    before, after = _worded(experiment, found.before), _worded(experiment, found.after)
    if found.values == start:
        print(f"Not tuned: {_NOTHING_BETTER}.")
        print(f"On validation: {before}.")
        if experiment.is_over_time and not found.before:
            say(
                "the start lost no packet, so nothing could beat it; raise the load or --episodes, "
                "or on a network try --estimator splitting"
            )
        return
    cells = [[name, f"{start[name]:.4g}", f"{found.values[name]:.4g}"] for name in searched]
    title = f"On validation: {before} before, {after} after"
    print_table(title, ["parameter", "before", "after"], cells)


def _worded(experiment: Experiment, loss: float) -> str:
    return f"{rate(loss, 3)} lost" if experiment.is_over_time else f"{-loss:.3f} users served"
