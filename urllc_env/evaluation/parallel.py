"""Independent jobs on local cores through joblib, or on a cluster through Dask."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from urllc_env.arrays import require_count

Job = TypeVar("Job")
Answer = TypeVar("Answer")
_SECONDS_TO_CONNECT = 15


def run_jobs(
    work: Callable[[Job], Answer],
    jobs: Sequence[Job],
    workers: int | None = None,
    dask_address: str | None = None,
) -> Iterator[Answer]:
    """Yield `work(job)` for each job as it finishes. `workers` defaults to all cores.

    Each job runs in the caller's working folder, so relative paths mean the same everywhere.
    """
    folder = str(Path.cwd())
    return _run(partial(_in_folder, folder, work), jobs, workers, dask_address, folder)


def _in_folder(folder: str, work: Callable[[Job], Answer], job: Job) -> Answer:
    """Workers outlive a call, and keep the folder in which they were started or last used."""
    # A cluster's machine may lack the folder, and needs none for a job that names no file.
    if Path(folder).is_dir():
        os.chdir(folder)
    return work(job)


def _run(
    work: Callable[[Job], Answer],
    jobs: Sequence[Job],
    workers: int | None,
    dask_address: str | None,
    folder: str,
) -> Iterator[Answer]:
    if workers is not None:
        require_count("workers", workers)
    if not jobs:
        return
    if dask_address is not None:
        if workers is not None:
            warnings.warn("workers has no effect on a Dask cluster", stacklevel=2)
        yield from _on_cluster(work, jobs, dask_address)
        return
    import joblib

    # Other `initargs` get other workers, which hold no module imported from an earlier folder.
    pool = joblib.Parallel(
        min(workers or joblib.cpu_count(), len(jobs)),
        return_as="generator_unordered",
        batch_size=1,
        initializer=os.chdir,
        initargs=(folder,),
    )
    yield from pool(joblib.delayed(work)(job) for job in jobs)


def _on_cluster(
    work: Callable[[Job], Answer], jobs: Sequence[Job], address: str
) -> Iterator[Answer]:
    """Dask gives the jobs of a worker that dies to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ValueError("--dask needs the 'dask' extra: pip install '.[dask]'") from error
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except OSError as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}") from error
    with client:
        futures = [client.submit(work, job, pure=False) for job in jobs]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
