"""The flags that `evaluate` and `sweep` share, and the experiment that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import tyro

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.network import OnNetwork
from urllc_cli.experiments.run_options import RunFlags, RunOptions
from urllc_cli.experiments.table import EXPERIMENTS, require_own
from urllc_cli.flags import spelled
from urllc_cli.methods.names import parse_methods
from urllc_cli.methods.settings import MethodOptions, require_taken
from urllc_cli.options import Reading, World
from urllc_cli.values import given
from urllc_env.evaluation.limits import MOST_SCORED
from urllc_env.files import load_qos
from urllc_env.instances.make_scenario import scenario_values
from urllc_env.instances.settings import ERROR_FIELDS, names_in
from urllc_env.names import require_known

_USUAL_INSTANCES = 200
_ENV_HELP = " ".join(f"{name}: {env.summary}." for name, env in EXPERIMENTS.items())
_DEFAULT_METHODS = {env.default_methods: name for name, env in reversed(EXPERIMENTS.items())}
_METHODS_HELP = (
    "Names, agent:PATH, agent-raw:PATH or module:object, each with an optional LABEL= in front. "
    "NAME:FILE is a rule as urllc tune left it. "
    "With --env traffic, bound adds the fewest misses with the future known. With --env band, "
    "blockwise: in front runs a one-block method. (default: "
    + "; ".join(
        ("" if name == "mask" else f"{name}: ") + methods.replace(",", ", ")
        for methods, name in reversed(_DEFAULT_METHODS.items())
    )
    + f"; under joint transmission: {OnNetwork.methods_for_joint.replace(',', ', ')})"
)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    env: Annotated[str, tyro.conf.arg(help=_ENV_HELP)] = "mask"
    methods: Annotated[str | None, tyro.conf.arg(help=_METHODS_HELP)] = None
    instances: Annotated[int | None, tyro.conf.arg(aliases=["--episodes"])] = None
    """How many problems, or episodes of traffic. The two names are one flag. (default: 200, or as
    many as --minutes allows if that alone ends the run)"""
    seed: int | None = None
    """Picks the test set, and the order of the method random. (default: 0)"""
    split: str | None = None
    """The part of --channels to use: train, validation, test or all. (default: test)"""
    time_limit: float | None = None
    """Seconds per instance for optimal and band-search. (default: 10; on a band 3 and 0.01)"""
    run_flags: RunFlags = field(default_factory=RunFlags)
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    @property
    def given_flags(self) -> set[str]:
        return set(given(self))

    def experiment(self, stored_methods: Sequence[str] = ()) -> Experiment:
        """`stored_methods` are the labels in a sweep that this goes on with."""
        require_known("env", self.env, EXPERIMENTS)
        env = EXPERIMENTS[self.env]
        options = given(self.world)
        require_own(env, options)
        if "channels" not in options:
            other_split = ["split"] if self.split not in (None, "test") else []
            for name in (*other_split, *(n for n in names_in(Reading) if n in options)):
                raise ValueError(f"{spelled(name)} only applies with --channels")
        if self.methods is None:
            methods = parse_methods(_default_methods(env, options, ",".join(stored_methods)))
        else:
            methods = parse_methods(self.methods)
        run_options = self._run_options(env)
        require_taken(env.settings, methods, self.method_options)
        return env(
            options=options,
            methods=methods,
            method_options=self.method_options,
            instances=self._instances(run_options),
            seed=self.seed or 0,
            split="test" if self.split is None else self.split,
            time_limit=env.default_time_limit if self.time_limit is None else self.time_limit,
            run_options=run_options,
        )

    def _instances(self, run_options: RunOptions) -> int:
        if self.instances is not None:
            return self.instances
        if run_options.minutes is not None and not run_options.is_open_ended:
            return MOST_SCORED
        return _USUAL_INSTANCES

    def _run_options(self, env: type[Experiment]) -> RunOptions:
        chosen = given(self.run_flags)
        if "max_episodes" in chosen and not chosen.keys() & {"precision", "target"}:
            raise ValueError("--max-episodes only applies with --precision or --target")
        if chosen and not env.is_over_time:
            raise ValueError(f"{spelled(next(iter(chosen)))} does not apply to --env {self.env}")
        return RunOptions(**chosen)


def _default_methods(env: type[Experiment], options: dict[str, Any], stored: str) -> str:
    """A sweep keeps the default that it began with."""
    if stored in (env.default_methods, env.methods_for_estimates, *env.earlier_default_methods):
        return stored
    if env.methods_for_joint and is_joint(options):
        return env.methods_for_joint
    return env.methods_for_estimates if _has_error(options) else env.default_methods


def is_joint(options: dict[str, Any]) -> bool:
    """By the flags, or by the scenario that they name."""
    return bool(scenario_values(options).get("cooperation") == "joint")


def _has_error(options: dict[str, Any]) -> bool:
    stated = scenario_values(options) | (load_qos(options["qos"]) if "qos" in options else {})
    ages_between_pilots = stated.get("pilot_period", 1) != 1
    return ages_between_pilots or any(stated.get(name) is not None for name in ERROR_FIELDS)
