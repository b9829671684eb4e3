"""What `solve` and `check` share: a channel file as a series of problems."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import tyro

from urllc_cli.notices import warn
from urllc_cli.options import Link, Reading, given
from urllc_env import Problem, Scenario, held_out_problems, make_scenario
from urllc_env.instances.streams import distinct_problems, stored_channels


@dataclass(frozen=True, kw_only=True)
class OnChannelFile:
    file: tyro.conf.Positional[Path]
    """Channels saved by NumPy, MATLAB, Octave or PyTorch, or as HDF5, CSV or text."""
    json: bool = False
    """Print one JSON object per sample and nothing else."""
    link: Link = field(default_factory=Link)
    reading: Reading = field(default_factory=Reading)

    def read(self) -> tuple[Scenario, Iterator[Problem]]:
        with warnings.catch_warnings(record=True) as held:
            scenario = make_scenario(
                channels=self.file, split="all", **given(self.link, self.reading)
            )
        samples = distinct_problems(scenario)
        if samples is None:
            raise ValueError(f"the scenario has {scenario.num_users} users, but the file has more")
        stored = stored_channels(scenario)
        has_packets = stored is not None and "picks" in stored.per_user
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
