"""The mask and sequential environments. They pose the same problems, one slot at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.progress import Advance
from urllc_cli.idle import Idle
from urllc_cli.methods.names import Method
from urllc_cli.output import tables
from urllc_cli.output.tables import Row
from urllc_env.evaluation.slots import evaluate
from urllc_env.instances.streams import distinct_problems, held_out_problems
from urllc_env.physics.problem import Problem


class OneSlot(Experiment):
    env = "mask"
    control_rule: ClassVar[str | None] = "greedy"
    summary = "choose the users of one slot"
    default_methods = "optimal,agent,agent-raw,sca-tuned,beam,local-search,greedy,strongest,random"
    methods_for_estimates = "robust,backoff,agent,greedy,strongest,random,optimal"
    earlier_default_methods: ClassVar[tuple[str, ...]] = (
        "optimal,agent,agent-raw,sca-tuned,local-search,greedy,strongest,random",
    )
    yardsticks: ClassVar[tuple[str, ...]] = ("robust", "sca-tuned", "greedy")

    def controls(self) -> list[Method]:
        """Adding users in any order where they fit is strong: show what an agent adds to that."""
        names = []
        for method in filter(lambda method: method.is_agent, self.methods):
            path = f":{method.argument}" if method.argument else ""
            if self.method_options.infeasible is None:  # under a rule, both forms are raw
                has_raw = not path or self.schedulers[method.label].has_raw_form
                names.append(f"agent{path}")
                if has_raw:
                    names.append(f"agent-raw{path}")
            names += ["strongest", "random"]
        if self.has_weights_agent:
            names.append("optimal")  # which equal weights give
        return [*map(Method.parse, names), *super().controls()]

    def size(self) -> int:
        return min(self.instances, distinct_problems(self.scenario) or self.instances)

    def reference(self) -> Any:
        """The scheduler behind the shares."""
        name = "robust" if self.scenario.has_error else "optimal"
        return self._listed(name) or self.build(Method.parse(name))

    def _listed(self, name: str) -> Any:
        listed = (m for m in self.methods if m.is_ours and m.name == name and not m.is_blockwise)
        return next((self.schedulers[method.label] for method in listed), None)

    def evaluate(self, advance: Advance) -> Sequence[Any]:
        reference = self.reference()
        problems = held_out_problems(self.scenario, self.size(), self.seed)
        return evaluate(
            self.schedulers,
            _counted(problems, advance),
            reference=reference,
            strict=self.trusted,
        )

    def losses(self, schedulers: Mapping[str, Any], seed: int) -> list[float]:
        problems = held_out_problems(self.scenario, self.size(), seed, "validation")
        return [-result.mean_served for result in evaluate(schedulers, problems, strict=schedulers)]

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        if tables.share_key(rows[0]):
            return super().remarks(rows)
        return ["no shares: nobody is served, or the optimum was not proven within --time-limit"]


class Sequential(OneSlot):
    env = "sequential"
    summary = "the same problems"

    def idle(self) -> Idle:
        same = (
            "here: mask and sequential pose the same problems, and an agent acts as it was trained"
        )
        return {**super().idle(), "env": same}


def _counted(problems: Iterable[Problem], advance: Advance) -> Iterator[Problem]:
    for problem in problems:
        yield problem
        advance(1)
