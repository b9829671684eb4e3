"""`urllc solve`."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from urllc_cli.commands.channel_file import OnChannelFile
from urllc_cli.experiments.band import Band
from urllc_cli.experiments.inputs import Guard, guarding, named_inputs
from urllc_cli.experiments.one_slot import OneSlot
from urllc_cli.idle import warn_of_idle
from urllc_cli.methods.names import Method
from urllc_cli.methods.plugins import plugins_of
from urllc_cli.methods.settings import MethodOptions, in_force, require_taken, untaken
from urllc_cli.notices import warn
from urllc_cli.output import schedules
from urllc_cli.output.console import print_json
from urllc_cli.output.schedules import require_schedule_path
from urllc_cli.values import given
from urllc_env import BandSchedule, Scenario
from urllc_env.evaluation.judge import Judge
from urllc_env.names import require_known
from urllc_env.pictures.scene import BandScene, Scene

_SECONDS_PER_BLOCK = 60.0


@dataclass(frozen=True, kw_only=True)
class Solve(OnChannelFile):
    """Choose users and beamformers for each sample of a channel file."""

    method: str | None = None
    """A method's name such as beam, greedy or sca-tuned; agent or agent:PATH; or module:object
    for your own. (default: optimal; under estimation error robust, or lookahead on a band)"""
    time_limit: float | None = None
    """Seconds per sample for optimal, which then returns its best set as not proven.
    Also for band-search. (default: 60; on a band 3 and 0.01)"""
    seed: int | None = None
    """For the method random. (default: 0)"""
    out: Path | None = None
    """Also write the schedules to a .npz, .mat or .csv file."""
    plot: Path | None = None
    """Draw the first sample's schedule to a .png, .pdf or .svg file."""
    method_options: MethodOptions = field(default_factory=MethodOptions)

    def run(self) -> None:
        self._check_formats()
        with guarding([path for path in (self.out, self.plot) if path]) as guard:
            guard.protect([self.file, *named_inputs(given(self.world))])
            scenario, problems = self.read()
            for_estimates = "lookahead" if scenario.num_blocks else "robust"
            default = for_estimates if scenario.has_error else "optimal"
            method = Method.parse(default if self.method is None else self.method)
            guard.protect(named_inputs({}, [method]))
            with plugins_of([method]):
                self._solve(method, scenario, problems, guard)

    def _solve(
        self, method: Method, scenario: Scenario, problems: Iterable[Any], guard: Guard
    ) -> None:
        # A plug-in may change the working folder.
        out, plot = (path and path.absolute() for path in (self.out, self.plot))
        env = Band if scenario.num_blocks else OneSlot
        options = asdict(self.method_options)
        usual = None if scenario.num_blocks else _SECONDS_PER_BLOCK
        time_limit = usual if self.time_limit is None else self.time_limit
        scheduler = env.make(method, {"seed": self.seed, "time_limit": time_limit, **options})
        if method.tuned:
            rule = scheduler.method if method.is_blockwise else scheduler
            rule.warn_if_tuned_elsewhere({"scenario": scenario.describe()})
        guard.check()
        require_taken(env.settings, [method], self.method_options)
        warn_of_idle(untaken(env.settings, [method]), given(self))
        record = {"method_options": in_force(env.settings, [method], options)}
        judge = Judge(scheduler, tolerant=not method.is_ours)
        answers = []
        for sample, problem in enumerate(problems):
            answer = judge(problem)
            if method.is_ours:
                answer = replace(answer, upper_bound=judge.upper_bound)
            if judge.calls.first_error:
                raise ValueError(f"{method.label}, sample {sample}: {judge.calls.first_error}")
            if self.json:
                head = {"sample": sample, "method": method.label}
                print_json(head | schedules.as_json(answer) | record)
            else:
                print(f"sample {sample}: {schedules.as_line(problem, answer)}", flush=True)
            if out:
                answers.append(answer)
            if plot and sample == 0:
                guard.check()
                _draw(problem, answer, plot)
        if judge.calls.overclaims:
            warn(f"{judge.calls.overclaims} answers named users whom they do not serve")
        if out:
            guard.check()
            schedules.write_schedules(
                out, answers, method.label, {"scenario": scenario.describe(), **record}
            )

    def _check_formats(self) -> None:
        if self.out:
            require_schedule_path(self.out)
        if self.plot:
            require_known("--plot format", self.plot.suffix.lower(), (".png", ".pdf", ".svg"))


def _draw(problem: Any, schedule: Any, path: Path) -> None:
    from urllc_cli.output.plots import save_figure
    from urllc_env.pictures.figure import as_figure

    scene: Scene | BandScene
    if isinstance(schedule, BandSchedule):
        scene = BandScene(problem, schedule.block_of, problem.num_blocks)
    else:
        errors = None if problem.error_variance is None else schedule.error_probability
        scene = Scene(problem, schedule.sinr, schedule.power, error_probability=errors)
    save_figure(as_figure(scene), path)
