"""How long an evaluation over time goes on, and where.

A field of `RunOptions` is a keyword of `evaluate_traffic`. Declaring it here makes it a flag of
evaluate, sweep, capacity and tune, with its docstring as help, and a setting of their folders.
"""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field, fields, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import tyro

from urllc_cli.experiments.limits import MOST_WORKERS
from urllc_cli.flags import field_docstrings, shown
from urllc_env.evaluation.limits import MOST_ALLOWED, USUAL_MAX_EPISODES, require_at_most
from urllc_env.evaluation.traffic_result import COUNT, USER_TARGET


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where to run.

    This changes no count.
    """

    workers: int | None = None
    """Processes. By default, all cores."""
    dask: str | None = None
    """The address of a Dask scheduler to run on, in place of --workers."""

    def check(self) -> None:
        if self.workers is not None:
            require_at_most("--workers", self.workers, MOST_WORKERS)


_NO_SETTINGS = (*(own.name for own in fields(Workers)), "per_user", "causes", "trace")
"""These fields of `RunOptions` change no figure, and each command sets them in its own way."""


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The keywords of `evaluate_traffic` that a user sets."""

    estimator: str = COUNT
    """count, or on a network splitting, which measures rare losses far sooner."""
    target: float | None = None
    """A loss such as 1e-5. Go on until each method surely meets it or surely misses it."""
    precision: float | None = None
    """Go on until each interval is within this share of its loss."""
    minutes: float | None = None
    """End each run after about so long, with what it has."""
    max_episodes: int = USUAL_MAX_EPISODES
    """With --precision or --target: stop here in any case."""
    fixed_drops: int | None = None
    """On a network: go round so many drops, so that --target can judge each device."""
    warm_up: int | None = None
    """Slots played before each episode, in which no packet counts. By default, as many as the
    deadline and the load need."""
    user_target: float | None = None
    """The loss that each user must meet. (default: --target, or else 0.01)"""
    workers: int | None = 1
    dask: str | None = None
    per_user: bool = False
    causes: bool = False
    trace: int = 0

    def __post_init__(self) -> None:
        require_at_most("--max-episodes", self.max_episodes, MOST_ALLOWED)

    @property
    def is_open_ended(self) -> bool:
        """Whether a run may go on after its first episodes."""
        return self.precision is not None or self.target is not None

    def as_settings(self) -> dict[str, Any]:
        """What decides a result, as a folder stores it.

        A default is stored as None, so that a folder from before a field existed still matches.
        """
        settings = {
            name: None if value == getattr(RunOptions, name) else value
            for name, value in asdict(self).items()
            if name not in (*_NO_SETTINGS, "max_episodes")
        }
        if self.precision is not None:
            settings["precision"] = [self.precision, self.max_episodes]
        if self.target is not None:
            settings["target"] = [self.target, self.max_episodes]
        elif self.user_target == USER_TARGET:
            settings["user_target"] = None
        return settings


def _as_flags(name: str, without: Collection[str] = (), **defaults: Any) -> type:
    """`RunOptions` as a group of flags. One with no entry in `defaults` is None unless given."""
    kinds = get_type_hints(RunOptions)
    texts = field_docstrings(RunOptions)
    members = []
    for own in fields(RunOptions):
        if own.name in (*_NO_SETTINGS, *without):
            continue
        text = " ".join(texts[own.name].split())
        if default := shown(defaults.get(own.name, own.default)):
            text += f" (default: {default})"
        kind: Any = kinds[own.name] | None
        annotation = Annotated[kind, tyro.conf.arg(help=text)]
        members.append((own.name, annotation, field(default=defaults.get(own.name))))
    namespace = {"__module__": __name__, "__doc__": "Measuring over time."}
    return make_dataclass(name, members, namespace=namespace, frozen=True)


if TYPE_CHECKING:
    RunFlags = object
    CapacityRunFlags = object
    TuningRunFlags = object
else:
    RunFlags = _as_flags("RunFlags")
    CapacityRunFlags = _as_flags("CapacityRunFlags", precision=0.3, max_episodes=40_000)
    # The candidates of a search are compared by their loss, on the same number of episodes.
    TuningRunFlags = _as_flags(
        "TuningRunFlags", ("target", "precision", "minutes", "max_episodes", "user_target")
    )
