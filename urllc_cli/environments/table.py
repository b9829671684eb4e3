"""The environments by name."""

from collections.abc import Collection

from urllc_cli.environments.band import Band
from urllc_cli.environments.base import Environment, Solving
from urllc_cli.environments.one_slot import OneSlot, Sequential
from urllc_cli.environments.traffic import OverTime
from urllc_env.instances.scenario import Scenario
from urllc_env.names import require_known

ENVIRONMENTS: dict[str, Environment] = {
    env.name: env
    for env in (OneSlot("mask"), Sequential("sequential"), OverTime("traffic"), Band("band"))
}
DEFAULT_ENVIRONMENT = next(iter(ENVIRONMENTS))


def find_environment(name: str) -> Environment:
    require_known("env", name, ENVIRONMENTS)
    return ENVIRONMENTS[name]


def solving_for(scenario: Scenario) -> tuple[Environment, Solving]:
    """The last environment that suits a channel file, since the first suits any."""
    return next(
        (env, env.solving)
        for env in reversed(ENVIRONMENTS.values())
        if env.solving and env.solving.suits(scenario)
    )


def require_own(env: Environment, names: Collection[str]) -> None:
    """Refuse the options that belong to another environment."""
    for other in ENVIRONMENTS.values():
        if stray := [n for n in names if n in other.own_fields and n not in env.own_fields]:
            raise ValueError(f"{', '.join(stray)} needs --env {other.name}")
