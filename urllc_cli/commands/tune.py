"""`urllc tune`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import tyro

import urllc_env
from baselines.tuning.files import TunedFile, flat_setting
from baselines.tuning.parameters import parameters_of, values_of
from baselines.tuning.search import Values, search
from urllc_cli.commands.comparison import Comparison
from urllc_cli.experiments.base import Experiment
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.methods.settings import MethodOptions
from urllc_cli.notices import run_jobs
from urllc_cli.options import World
from urllc_cli.output.console import print_table, progress_bars, say
from urllc_cli.values import given
from urllc_env.names import require_known
from urllc_env.storage import require_writable


@dataclass(frozen=True, kw_only=True)
class Tune:
    """Tune a rule's parameters for one setting, on validation instances.

    Give the setting at which the rule will be scored. Afterwards, NAME:FILE names the tuned rule.
    """

    methods: Annotated[str, tyro.conf.arg(aliases=["--method"], metavar="NAME")]
    """One rule that declares parameters: a name such as max-weight, or module:Class. With :FILE
    behind it, the search starts from that file."""
    out: Path = Path("tuned.toml")
    """The .toml file to write."""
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
    warm_up: int | None = None
    """Over time: slots before each episode. By default, as many as the traffic needs."""
    workers: int | None = None
    """Processes. By default, all cores."""
    dask: str | None = None
    """The address of a Dask scheduler to run on, in place of --workers."""
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    def run(self) -> None:
        require_known("--out format", self.out.suffix.lower(), (".toml",))
        require_writable(
            out := self.out.absolute(), map(given(self.world).get, ("scenario", "qos"))
        )
        experiment = Comparison(
            env=self.env, methods=self.methods, seed=self.seed, time_limit=self.time_limit,
            warm_up=self.warm_up, method_options=self.method_options, world=self.world,
        ).experiment()  # fmt: skip
        budget, instances = experiment.tuning_effort
        budget = budget if self.budget is None else self.budget
        instances = instances if self.instances is None else self.instances
        experiment = replace(experiment, instances=instances, split="validation")
        if len(experiment.methods) > 1:
            raise ValueError("a file holds one rule, so give one in --methods")
        (method,) = experiment.methods
        with plugins_of([method]):
            rule = experiment.starting_rule(method)
            parameters, start = parameters_of(rule), values_of(rule)
        if not parameters:
            raise ValueError(
                f"{method.label} declares no parameters to tune; a class declares them in a dict "
                "named tunable"
            )
        warn_of_idle(experiment.idle(), given(self))
        with progress_bars() as progress:
            task = progress.add_task("tuning", total=budget)

            def losses(candidates: Sequence[Values], seed: int) -> list[float]:
                found = self._losses(experiment, candidates, seed)
                progress.update(
                    task,
                    advance=len(found),
                    description=f"tuning, best {_worded(experiment, min(found))}",
                )
                return found

            values, before, after = search(parameters, start, losses, budget, self.seed)
        record = {
            "budget": budget, "instances": experiment.size(), "seed": self.seed,
            "before": abs(before), "after": abs(after), "release": urllc_env.__version__,
        }  # fmt: skip
        setting = flat_setting(experiment.describe())
        TunedFile(out, method.rule, self.env, values, setting).write(record)
        cells = [[name, f"{start[name]:.4g}", f"{value:.4g}"] for name, value in values.items()]
        was, now = _worded(experiment, before), _worded(experiment, after)
        title = f"On validation: {was} before, {now} after"
        print_table(title, ["parameter", "before", "after"], cells)
        if values == start:
            say("nothing better than the start was found, so the file holds that")
        spec = method.name if method.is_ours else f"{method.name}:{method.argument}"
        say(f"saved; name it as {spec}:{self.out}")

    def _losses(
        self, experiment: Experiment, candidates: Sequence[Values], seed: int
    ) -> list[float]:
        """Each process scores a share of the candidates, so it draws the instances once."""
        import joblib

        shares = (
            len(candidates)
            if self.dask
            else min(self.workers or joblib.cpu_count(), len(candidates))
        )
        numbered = list(enumerate(candidates))
        jobs = [dict(numbered[first::shares]) for first in range(max(shares, 1))]
        parts = run_jobs(partial(_scored, experiment, seed), jobs, self.workers, self.dask)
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
            raise ValueError(
                f"{method.label} failed with {type(error).__name__}: {error}"
            ) from error


def _worded(experiment: Experiment, loss: float) -> str:
    return f"{100 * loss:.3g} % missed" if experiment.spreads else f"{-loss:.3f} users served"
