"""Running the cells that a sweep's folder lacks."""

from collections import defaultdict

from urllc_cli.notices import run_jobs, warn
from urllc_cli.output.console import progress_bars, say
from urllc_cli.output.tables import Row
from urllc_cli.sweeps.folder import SweepFolder
from urllc_cli.sweeps.plan import Cell, Plan, changed_midway
from urllc_cli.sweeps.sources import Sources
from urllc_env.arrays import require_count


def run_sweep(
    plan: Plan, folder: SweepFolder, workers: int | None, dask_address: str | None
) -> list[Row]:
    """Save each missing cell as it comes, and return all rows."""
    if workers is not None:
        require_count("workers", workers)
        if dask_address is not None:
            warn("--workers has no effect with --dask, where the cluster's workers run")
    missing = folder.claim(plan)
    if done := len(plan.cells) - len(missing):
        say(f"{folder.name}: {done} of {len(plan.cells)} cells are already done")
    versions = {cell.name: cell.version for cell in missing}
    seen: dict[str, Sources] = defaultdict(dict)
    with progress_bars() as progress:
        results = run_jobs(Cell.run, missing, workers, dask_address)
        fields = ", ".join(plan.settings["grid"])
        for finished in progress.track(results, len(missing), description=fields):
            method, _, _, planned = versions[finished.name]
            for name, digest in (*planned.items(), *finished.sources.items()):
                if seen[method.label].setdefault(name, digest) != digest:
                    raise changed_midway(name)
            folder.save(finished)
    return [folder.row(cell) for cell in plan.cells]
