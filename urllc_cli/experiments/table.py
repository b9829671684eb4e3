"""The environments by name."""

from collections.abc import Collection

from urllc_cli.experiments.band import Band
from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.network import OnNetwork
from urllc_cli.experiments.one_slot import OneSlot, Sequential
from urllc_cli.experiments.traffic import OverTime

EXPERIMENTS: dict[str, type[Experiment]] = {
    k.env: k for k in (OneSlot, Sequential, OverTime, Band, OnNetwork)
}


def require_own(kind: type[Experiment], names: Collection[str]) -> None:
    """Refuse the options that belong to another environment."""
    for other in EXPERIMENTS.values():
        if stray := [n for n in names if n in other.own_fields and n not in kind.own_fields]:
            raise ValueError(f"{', '.join(stray)} needs --env {other.env}")
