"""What `evaluate` and `sweep` share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import tyro

from urllc_cli.environments.table import (
    DEFAULT_ENVIRONMENT,
    ENVIRONMENTS,
    find_environment,
    require_own,
)
from urllc_cli.experiment import Experiment, Spread
from urllc_cli.flags import spelled
from urllc_cli.methods.names import parse_methods
from urllc_cli.methods.settings import MethodOptions, require_taken
from urllc_cli.options import World
from urllc_cli.values import given
from urllc_env import make_scenario
from urllc_env.files import load_qos
from urllc_env.files.drawn import read_drawn
from urllc_env.instances.knowledge import ERROR_FIELDS

_ENV_HELP = " ".join(f"{name}: {env.summary}." for name, env in ENVIRONMENTS.items())
_DEFAULT_METHODS = {env.default_methods: name for name, env in reversed(ENVIRONMENTS.items())}
_METHODS_HELP = (
    "Names, agent:PATH, agent-raw:PATH or module:object, each with an optional LABEL= in front. "
    "With --env traffic, bound adds the fewest misses with the future known. With --env band, "
    "blockwise: in front runs a one-block method. (default: "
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
    """Seconds per instance for optimal and band-search. (default: 10; on a band 3 and 0.01)"""
    precision: float | None = None
    """With --env traffic: go on until each interval is within this share of its miss rate."""
    max_episodes: int | None = None
    """With --precision: stop here in any case. (default: 100000)"""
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
        if self.methods is None and self._has_error(options):
            default = env.methods_for_estimates
        methods = parse_methods(default if self.methods is None else self.methods)
        if self.max_episodes is not None and self.precision is None:
            raise ValueError("--max-episodes only applies with --precision")
        if self.precision is not None and not env.spreads:
            raise ValueError(f"--precision does not apply to --env {env.name}")
        most = Spread.max_episodes if self.max_episodes is None else self.max_episodes
        require_taken(env.settings, methods, self.method_options)
        return Experiment(
            env=env, options=options, methods=methods, method_options=self.method_options,
            instances=self.instances, seed=self.seed or 0,
            split="test" if self.split is None else self.split,
            time_limit=env.time_limit if self.time_limit is None else self.time_limit,
            spread=Spread(precision=self.precision, max_episodes=most),
        )  # fmt: skip

    @staticmethod
    def _has_error(options: dict[str, Any]) -> bool:
        """Of a channel file, only the record of `urllc draw` has a say in this."""
        drawn = read_drawn(options.get("channels"))
        if ERROR_FIELDS & {*options, *(drawn.scenario if drawn else ())}:
            return True
        if "qos" in options and ERROR_FIELDS & load_qos(options["qos"]).keys():
            return True
        return (
            "pilot_period" in options or make_scenario(options.get("scenario", "hotspot")).has_error
        )
