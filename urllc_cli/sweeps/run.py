"""Running the cells that a sweep's folder lacks."""

from urllc_cli.experiments.run_options import Workers
from urllc_cli.notices import run_jobs, warn
from urllc_cli.output.console import progress_bars, say
from urllc_cli.output.failures import never_worked
from urllc_cli.output.tables import Row
from urllc_cli.sweeps.folder import SweepFolder
from urllc_cli.sweeps.plan import Cell, Plan


def run_sweep(plan: Plan, folder: SweepFolder, where: Workers) -> tuple[list[Row], list[Row]]:
    """Save each missing cell as it comes.

    Returns:
        The rows of all saved cells, and those in which a method failed in every call.
    """
    if where.workers is not None and where.dask is not None:
        warn("--workers has no effect with --dask, where the cluster's workers run")
    folder.claim(plan.settings)
    missing = folder.missing(plan.cells)
    if done := len(plan.cells) - len(missing):
        say(f"{folder.name}: {done} of {len(plan.cells)} cells are already done")
    unmeasurable = {cell.name for cell in missing if cell.point.obstacle}
    missing = [cell for cell in missing if cell.name not in unmeasurable]
    by_name = {cell.name: cell for cell in missing}
    failed: dict[str, Row] = {}
    with folder.resumable(), progress_bars() as progress:
        results = run_jobs(Cell.run, missing, where.workers, where.dask)
        fields = ", ".join(plan.settings["grid"])
        for finished in progress.track(results, len(missing), description=fields):
            if never_worked(finished.row):
                failed[finished.name] = finished.row
            else:
                folder.save(by_name[finished.name], finished)
    unsaved = unmeasurable | failed.keys()
    rows = [folder.row(cell) for cell in plan.cells if cell.name not in unsaved]
    return rows, list(failed.values())
