"""`urllc inspect`: what a channel file holds."""

import shlex
from dataclasses import dataclass
from pathlib import Path

import tyro

from urllc_cli.output.console import printable
from urllc_env.files import summarise


@dataclass(frozen=True)
class Inspect:
    """List a channel file's variables, shapes and gains, and the flags that would read it.

    Each suggestion shows the samples, users and antennas that it gives. Pass the one that matches
    how the file was written to solve, check, evaluate or train.
    """

    file: tyro.conf.Positional[Path]
    """Channels saved by NumPy, MATLAB, Octave or PyTorch, or as HDF5, CSV or text."""

    def run(self) -> None:
        summaries = summarise(self.file)
        lines = []
        for summary in summaries:
            lines.append(f"{summary.name or self.file.name}: {summary.description}")
            if summary.gains:
                lines.append(f"  gain per entry: {summary.gains}")
            for flags, outcome in summary.readings:
                lines.append(f"  {shlex.join(flags) or '(no flags)'}  ->  {outcome}")
        if any(summary.readings for summary in summaries):
            lines.append("A shape does not say which axis is which: choose by how it was written.")
            lines.append("Axes marked 0 are read at that index; drop marks the axis to split on.")
            lines.append("For --env network, name the axis of the stations: station.")
            lines.append("Add --conjugate if the file follows y = h^H x.")
        for line in lines:
            print(printable(line))
