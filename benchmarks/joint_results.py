"""What joint transmission carries: `hall FOLDER PICTURE`, or `phases FOLDER`.

Each point is a search of `urllc capacity` on one core, and is kept in FOLDER. So a stopped run
goes on where it was.
"""

import csv
import sys
from pathlib import Path

import numpy as np

from urllc_cli.main import main as urllc
from urllc_cli.output.plots import add_legend, new_figure, save_figure

_COOPERATIONS = {"none": "alone", "beams": "coordinated beams", "joint": "joint transmission"}
_STATIONS = (3, 6, 12)
_FIRST_DEVICES_A_STATION = {"none": 45, "beams": 50, "joint": 90}
_HALL = "--over num_devices --scenario nr-factory --methods priced --episode-length 100 --minutes 2"
_PHASES = (
    "--env network --num-users 20 --methods priced --losses 1e-3 --episode-length 40 "
    "--precision 0.6 --max-episodes 50"
)
_FIRST_LOADS = {None: 0.21, 0: 0.66, 5: 0.62, 10: 0.56, 20: 0.42, 40: 0.28}
"""By the phase error in degrees. None stands for no cooperation."""


def _search(flags: str, folder: Path) -> dict[str, str]:
    """The one row of its loads.csv."""
    if urllc(["capacity", *flags.split(), "--workers=1", f"--out={folder}"]):
        raise SystemExit(1)
    with (folder / "loads.csv").open() as file:
        return next(csv.DictReader(file))


def hall(folder: Path, picture: Path) -> None:
    figure, (axes,) = new_figure()
    for (cooperation, label), marker in zip(_COOPERATIONS.items(), "os^", strict=True):
        found = []
        for stations in _STATIONS:
            first = stations * _FIRST_DEVICES_A_STATION[cooperation]
            flags = f"--cooperation {cooperation} --num-stations {stations} --num-devices {first}"
            row = _search(f"{_HALL} {flags}", folder / f"{cooperation}-{stations}")
            figures = (row[key] or "nan" for key in ("estimate", "low95", "high95"))
            found.append([float(figure) for figure in figures])
        devices, low, high = np.transpose(found)
        arms = [devices - low, high - devices]
        axes.errorbar(_STATIONS, devices, arms, marker=marker, capsize=3, label=label)
    axes.set(xlabel="stations on 120 × 50 m", ylabel="devices carried at a loss of 1e-5")
    axes.set(xticks=_STATIONS, ylim=(0, None))
    axes.grid(alpha=0.3)
    add_legend(figure)
    save_figure(figure, picture)


def phases(folder: Path) -> None:
    for degrees, first in _FIRST_LOADS.items():
        joint = "" if degrees is None else f"--cooperation joint --phase-error-deg {degrees}"
        _search(f"{_PHASES} --first-load {first} {joint}", folder / f"phase-{degrees}")


if __name__ == "__main__":
    if sys.argv[1] == "hall":
        hall(Path(sys.argv[2]), Path(sys.argv[3]))
    else:
        phases(Path(sys.argv[2]))
