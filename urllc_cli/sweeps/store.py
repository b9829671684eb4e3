"""A sweep's folder: `sweep.json` with its settings, and a file in `cells` for each result."""

from pathlib import Path
from typing import Any

import urllc_env
from urllc_cli.experiment import Experiment, Row
from urllc_cli.notices import run_jobs
from urllc_cli.output.console import progress_bars, say
from urllc_cli.sweeps.grid import Cell, Grid, plan
from urllc_env.storage import read_document, write_document

_SWEEP, _CELL, _VERSION = "urllc-sweep", "urllc-sweep-cell", 1


def run_sweep(
    base: Experiment, grid: Grid, folder: Path, workers: int | None, dask_address: str | None
) -> list[Row]:
    """Compute the cells that `folder` lacks, saving each as it comes, and return all rows."""
    cells, settings = plan(base, grid)
    release = _claim(folder, settings)
    missing = [cell for cell in cells if not _cell_path(folder, cell.name).exists()]
    if missing and release != urllc_env.__version__:
        raise ValueError(f"{folder} was begun with urllc-env {release}; choose another --out")
    if len(missing) < len(cells):
        say(f"{folder}: {len(cells) - len(missing)} of {len(cells)} cells are already done")
    with progress_bars() as progress:
        finished = run_jobs(Cell.run, missing, workers, dask_address)
        for name, row in progress.track(finished, len(missing), description=", ".join(grid)):
            write_document(_cell_path(folder, name), _CELL, _VERSION, {"row": row})
    return [read_document(_cell_path(folder, cell.name), _CELL, _VERSION)["row"] for cell in cells]


def _claim(folder: Path, settings: dict[str, Any]) -> str:
    """Tie the folder to these settings. Returns the release that began the sweep."""
    path = folder / "sweep.json"
    if not path.exists():
        if any(not entry.name.startswith(".") for entry in folder.glob("*")):
            raise ValueError(f"{folder} is not empty and holds no sweep; choose another --out")
        content = {"release": urllc_env.__version__, "settings": settings}
        write_document(path, _SWEEP, _VERSION, content)
    stored = read_document(path, _SWEEP, _VERSION)
    changed = [key for key in settings if stored["settings"].get(key) != settings[key]]
    if changed:
        what = ", ".join(changed).replace("points", "scenario or seed")
        raise ValueError(
            f"{folder} holds a sweep with other settings ({what}); choose another --out"
        )
    return str(stored["release"])


def _cell_path(folder: Path, name: str) -> Path:
    return folder / "cells" / f"{name}.json"
