"""The mask and sequential environments. They pose the same problems, one slot at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from urllc_cli.environments.base import Environment, Solving
from urllc_cli.experiment import Advance, Experiment, Row
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.output import schedules, tables
from urllc_env.evaluation.judge import Conduct, Judge
from urllc_env.evaluation.slots import evaluate
from urllc_env.instances.streams import distinct_problems, held_out_problems
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule
from urllc_env.pictures.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def judge_for_solving(scheduler: Any, method: Method, conduct: Conduct) -> Callable[[Any], Any]:
    judge = Judge(scheduler, tolerant=not method.is_ours, conduct=conduct)

    def answer(problem: Any) -> Any:
        schedule = judge(problem)
        return replace(schedule, upper_bound=judge.upper_bound) if method.is_ours else schedule

    return answer


def _draw(problem: Problem, schedule: Schedule, path: Path) -> None:
    from urllc_cli.output.plots import save_figure
    from urllc_env.pictures.figure import as_figure

    errors = None if problem.error_variance is None else schedule.error_probability
    scene = Scene(problem, schedule.sinr, schedule.power, error_probability=errors)
    save_figure(as_figure(scene), path)


class OneSlot(Environment):
    summary = "choose the users of one slot"
    default_methods = "optimal,agent,agent-raw,sca-tuned,beam,local-search,greedy,strongest,random"
    methods_for_estimates = "robust,backoff,agent,greedy,strongest,random,optimal"
    earlier_default_methods: ClassVar[tuple[str, ...]] = (
        "optimal,agent,agent-raw,sca-tuned,local-search,greedy,strongest,random",
    )
    yardsticks: ClassVar[tuple[str, ...]] = ("robust", "sca-tuned", "greedy")
    solving: ClassVar[Solving | None] = Solving(
        suits=lambda scenario: True, for_estimates="robust", time_limit=60.0,
        judge=judge_for_solving, as_json=schedules.as_json, as_line=schedules.as_line, draw=_draw,
        write=schedules.write_schedules,
    )  # fmt: skip

    def controls(self, experiment: Experiment) -> list[Method]:
        """Adding users in any order where they fit is strong: show what an agent adds to that."""
        names = []
        for method in filter(lambda method: method.is_agent, experiment.methods):
            path = f":{method.argument}" if method.argument else ""
            if experiment.method_options.infeasible is None:  # under a rule, both forms are raw
                has_raw = not path or experiment.schedulers[method.label].has_raw_form
                names += [f"agent{path}", *[f"agent-raw{path}"] * has_raw]
            names += ["strongest", "random"]
        return [Method.parse(name) for name in names]

    def size(self, experiment: Experiment) -> int:
        return min(
            experiment.instances, distinct_problems(experiment.scenario) or experiment.instances
        )

    def coverage(self, experiment: Experiment) -> str | None:
        size = self.size(experiment)
        return (
            f"{experiment.part} holds only {size} instances"
            if size < experiment.instances
            else None
        )

    def reference(self, experiment: Experiment) -> Any:
        """The scheduler behind the shares."""
        name = "robust" if experiment.scenario.has_error else "optimal"
        return self._listed(experiment, name) or experiment.build(Method.parse(name))

    @staticmethod
    def _listed(experiment: Experiment, name: str) -> Any:
        listed = (
            m for m in experiment.methods if m.is_ours and m.name == name and not m.is_blockwise
        )
        return next((experiment.schedulers[method.label] for method in listed), None)

    def evaluate(self, experiment: Experiment, advance: Advance) -> list[Row]:
        reference = self.reference(experiment)
        problems = held_out_problems(experiment.scenario, self.size(experiment), experiment.seed)
        results = evaluate(
            experiment.schedulers, _counted(problems, advance), reference=reference,
            strict=experiment.trusted,
        )  # fmt: skip
        return [asdict(result) for result in results]

    def table(self, rows: Sequence[Row], against: str | None) -> tables.Cells:
        return tables.as_cells(rows, against)

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        if tables.share_key(rows[0]):
            return []
        return ["no shares: nobody is served, or the optimum was not proven within --time-limit"]

    def plot(self, axes: "Axes", rows: Sequence[Row], fields: Sequence[str]) -> None:
        from urllc_cli.output import plots

        plots.draw_sweep(axes, rows, fields)


class Sequential(OneSlot):
    summary = "the same problems"
    solving = None

    def idle(self, experiment: Experiment) -> Idle:
        same = (
            "here: mask and sequential pose the same problems, and an agent acts as it was trained"
        )
        return {"env": same}


def _counted(problems: Iterable[Problem], advance: Advance) -> Iterator[Problem]:
    for problem in problems:
        yield problem
        advance(1)
