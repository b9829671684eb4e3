"""What `solve` and `check` share: a channel file as a series of problems."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import tyro

from urllc_cli.notices import warn
from urllc_cli.options import OfFile
from urllc_cli.values import given
from urllc_env import Problem, Scenario, held_out_problems, make_scenario
from urllc_env.instances.streams import distinct_problems


@dataclass(frozen=True, kw_only=True)
class OnChannelFile:
    file: tyro.conf.Positional[Path]
    """Channels saved by NumPy, MATLAB, Octave or PyTorch, or as HDF5, CSV or text."""
    json: bool = False
    """Print one JSON object per sample and nothing else."""
    world: OfFile = field(default_factory=OfFile)

    def read(self) -> tuple[Scenario, Iterator[Problem]]:
        with warnings.catch_warnings(record=True) as held:
            scenario = make_scenario(channels=self.file, split="all", **given(self.world))
        samples = distinct_problems(scenario)
        if samples is None:
            raise ValueError(f"the scenario has {scenario.num_users} users, but the file has more")
        has_packets = scenario.stored is not None and "picks" in scenario.stored.per_user
        if (scenario.bits_choices or scenario.error_prob_choices) and not has_packets:
            raise ValueError("this scenario draws packets at random; give --bits and --error-prob")
        return scenario, _after_warnings(held, held_out_problems(scenario, samples))


def _after_warnings(
    held: list[warnings.WarningMessage], problems: Iterator[Problem]
) -> Iterator[Problem]:
    """Warnings wait for the first problem, so that the error for a bad flag stands alone."""
    for warning in held:
        warn(warning.message)
    yield from problems
