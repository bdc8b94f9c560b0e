"""`sweep`: runs the missing cells, here or on a Dask cluster, and gathers the results."""

import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

import xarray as xr
from filelock import FileLock, Timeout
from joblib import cpu_count
from tqdm import tqdm

from crlib.checking import arguments
from crlib.errors import SweepError
from crlib.sweeping.cluster import on_cluster
from crlib.sweeping.execution import Job, Outcome, Outcomes, failed, run_job
from crlib.sweeping.folder import Folder
from crlib.sweeping.kernel import OwnKernel
from crlib.sweeping.plan import read_plan


def sweep(
    file: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    notebook: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    dry_run: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Run a notebook through papermill for each cell of a grid that is not yet in `out`.

    Parameters
    ----------
    file
        A sweep file, or its content as a dict: ``grid``, ``fixed``, and optionally ``cases`` and
        ``notebook``.
    out
        The folder for `results.nc` and the executed notebooks.
    notebook
        Your own notebook, instead of the one that calls `monte_carlo`.
    workers
        The cores to use on this machine, by default all.
    scheduler
        The address of a Dask scheduler whose workers run the cells instead.
    timeout
        Seconds after which a cell counts as failed.
    dry_run
        Print the cells and their state, and run and write nothing.

    Returns
    -------
    xarray.Dataset
        The notebook's variables with a dimension for each key of the grid, and each cell's
        `completed` and `notebook`. If the notebook has such a name, ours starts with `cell_`.

    Raises
    ------
    crlib.SweepError
        If cells failed. The others are finished and saved first.
    """
    plan = read_plan(file, notebook)
    cores = cpu_count() if workers is None else arguments.whole("workers", workers, 1)
    timeout = None if timeout is None else arguments.number("timeout", timeout, 0)
    folder = Folder(Path(out).expanduser(), plan)
    if dry_run:
        for cell in plan.cells():
            print(f"{'to run' if folder.result(cell) is None else 'done  '}  {cell.label}")
        return folder.gather()
    (folder.root / "cells").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder.root / ".lock").acquire(timeout=0)
    except Timeout:
        raise SweepError(
            f"Another sweep is writing to {out}. Wait, or use another folder."
        ) from None
    with lock:
        folder.tidy()
        folder.set_aside_stale_results()
        try:
            failures = _run_missing(folder, cores, scheduler, timeout, progress)
        finally:
            results = folder.write_results()
    if failures:
        headline = (
            f"{len(failures)} of {len(plan.cells())} cells failed. Run it again to retry them."
        )
        raise SweepError("\n".join([headline, *failures]))
    return results


def _run_missing(
    folder: Folder, cores: int, scheduler: str | None, timeout: float | None, progress: bool
) -> list[str]:
    """Returns a report on each cell that failed."""
    plan, cells = folder.plan, folder.plan.cells()
    missing = [cell for cell in cells if folder.result(cell) is None]
    where = str(plan.own_folder) if plan.own_folder else None
    each = 1 if scheduler else max(cores // max(len(missing), 1), 1)
    jobs = [
        Job(plan.notebook, c.parameters, folder.versions, where, each, timeout) for c in missing
    ]
    outcomes = on_cluster(jobs, scheduler) if scheduler and jobs else _here(jobs, cores, not where)
    failures, done = [], len(cells) - len(missing)
    bar = tqdm(total=len(cells), initial=done, unit=" cells", disable=not progress)
    with closing(outcomes), bar:
        for number, outcome in outcomes:
            if report := folder.keep(missing[number], outcome):
                failures.append(report)
                bar.set_postfix(failed=len(failures))
            bar.update()
    return failures


def _here(jobs: list[Job], cores: int, reuse: bool) -> Outcomes:
    """Threads suffice: each only waits for a kernel, which is a process of its own.

    Starting a kernel takes seconds, so with `reuse` each thread keeps its own between cells. That
    is safe only for a notebook that is known to leave no state behind.
    """
    stop, pool = threading.Event(), ThreadPoolExecutor(cores)
    spare: dict[int, list[OwnKernel]] = {}

    def run(job: Job) -> Outcome:
        return run_job(
            job, stop.is_set, spare.setdefault(threading.get_ident(), []) if reuse else None
        )

    try:
        numbers = {pool.submit(run, job): i for i, job in enumerate(jobs)}
        for future in as_completed(numbers):
            number, error = numbers.pop(future), future.exception()
            yield number, failed(jobs[number], error) if error else future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        for kernels in spare.values():
            for kernel in kernels:
                kernel.close()
