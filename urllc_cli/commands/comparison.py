"""What `evaluate` and `sweep` share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import tyro

from urllc_cli.experiments.base import Experiment, Spread
from urllc_cli.experiments.table import EXPERIMENTS, require_own
from urllc_cli.flags import spelled
from urllc_cli.methods.names import parse_methods
from urllc_cli.methods.settings import MethodOptions, require_taken
from urllc_cli.options import Reading, World
from urllc_cli.values import given
from urllc_env.files import load_qos
from urllc_env.instances.make_scenario import scenario_values
from urllc_env.instances.settings import ERROR_FIELDS, names_in
from urllc_env.names import require_known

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
    + ")"
)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    env: Annotated[str, tyro.conf.arg(help=_ENV_HELP)] = "mask"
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
    """With queues: go on until each interval is within this share of its miss rate."""
    max_episodes: int | None = None
    """With --precision: stop here in any case. (default: 100000)"""
    warm_up: int | None = None
    """Over time: slots played before each episode, in which no packet counts. By default, as
    many as the deadline and the load need."""
    user_target: float | None = None
    """Over time: report the share of users whose own loss is at most this. (default: 0.01)"""
    method_options: MethodOptions = field(default_factory=MethodOptions)
    world: World = field(default_factory=World)

    @property
    def given_flags(self) -> set[str]:
        return set(given(self))

    def experiment(self, stored_methods: Sequence[str] = ()) -> Experiment:
        """`stored_methods` are the labels in a sweep that this goes on with."""
        require_known("env", self.env, EXPERIMENTS)
        env, options = EXPERIMENTS[self.env], given(self.world)
        require_own(env, options)
        if "channels" not in options:
            other_split = ["split"] if self.split not in (None, "test") else []
            for name in (*other_split, *(n for n in names_in(Reading) if n in options)):
                raise ValueError(f"{spelled(name)} only applies with --channels")
        stored = ",".join(stored_methods)
        default = stored if stored in env.earlier_default_methods else env.default_methods
        if self.methods is None and _has_error(options):
            default = env.methods_for_estimates
        methods = parse_methods(default if self.methods is None else self.methods)
        if self.max_episodes is not None and self.precision is None:
            raise ValueError("--max-episodes only applies with --precision")
        for name in ("precision", "warm_up", "user_target"):
            if getattr(self, name) is not None and not env.spreads:
                raise ValueError(f"{spelled(name)} does not apply to --env {self.env}")
        most = Spread.max_episodes if self.max_episodes is None else self.max_episodes
        require_taken(env.settings, methods, self.method_options)
        return env(
            options=options, methods=methods, method_options=self.method_options,
            instances=self.instances, seed=self.seed or 0,
            split="test" if self.split is None else self.split,
            time_limit=env.default_time_limit if self.time_limit is None else self.time_limit,
            spread=Spread(
                precision=self.precision, max_episodes=most, warm_up=self.warm_up,
                user_target=Spread.user_target if self.user_target is None else self.user_target,
            ),
        )  # fmt: skip


def _has_error(options: dict[str, Any]) -> bool:
    stated = scenario_values(options) | (load_qos(options["qos"]) if "qos" in options else {})
    return "pilot_period" in options or any(stated.get(name) is not None for name in ERROR_FIELDS)
