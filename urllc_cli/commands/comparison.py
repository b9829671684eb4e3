"""What `evaluate` and `sweep` share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import tyro

from urllc_cli.environments.table import (
    DEFAULT_ENVIRONMENT,
    ENVIRONMENTS,
    find_environment,
    require_own,
)
from urllc_cli.experiment import Experiment
from urllc_cli.flags import spelled
from urllc_cli.methods.names import parse_methods
from urllc_cli.methods.settings import MethodOptions, require_taken
from urllc_cli.options import World
from urllc_cli.values import given

_ENV_HELP = " ".join(f"{name}: {env.summary}." for name, env in ENVIRONMENTS.items())
_DEFAULT_METHODS = {env.default_methods: name for name, env in reversed(ENVIRONMENTS.items())}
_METHODS_HELP = (
    "Names, agent:PATH, agent-raw:PATH or module:object, each with an optional LABEL= in front. "
    "With --env traffic, bound adds the fewest misses with the future known. (default: "
    + "; ".join(
        ("" if name == DEFAULT_ENVIRONMENT else f"{name}: ") + methods.replace(",", ", ")
        for methods, name in reversed(_DEFAULT_METHODS.items())
    )
    + ")"
)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    env: Annotated[str, tyro.conf.arg(help=_ENV_HELP)] = DEFAULT_ENVIRONMENT
    methods: Annotated[str | None, tyro.conf.arg(help=_METHODS_HELP)] = None
    instances: Annotated[int, tyro.conf.arg(aliases=["--episodes"])] = 200
    """How many problems, or episodes of traffic. The two names are one flag."""
    seed: int | None = None
    """Picks the test set, and the order of the method random. (default: 0)"""
    split: str | None = None
    """The part of --channels to use: train, validation, test or all. (default: test)"""
    time_limit: float | None = None
    """Seconds per instance for optimal. Shares of the optimum are left out if it runs out.
    (default: 10)"""
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    @property
    def given_flags(self) -> set[str]:
        return set(given(self))

    def experiment(self, stored_methods: Sequence[str] = ()) -> Experiment:
        """`stored_methods` are the labels in a sweep that this goes on with."""
        env, options = find_environment(self.env), given(self.world)
        require_own(env, options)
        if self.world.cell.channels is None:
            other_split = ["split"] if self.split not in (None, "test") else []
            for name in (*other_split, *given(self.world.reading)):
                raise ValueError(f"{spelled(name)} only applies with --channels")
        stored = ",".join(stored_methods)
        default = stored if stored in env.earlier_default_methods else env.default_methods
        methods = parse_methods(default if self.methods is None else self.methods)
        require_taken(env.settings, methods, self.method_options)
        return Experiment(
            env=env, options=options, methods=methods, method_options=self.method_options,
            instances=self.instances, seed=self.seed or 0,
            split="test" if self.split is None else self.split,
            time_limit=10.0 if self.time_limit is None else self.time_limit,
        )  # fmt: skip
