"""`sweep`: runs the missing cells, here or on a Dask cluster, and gathers the results."""

import threading
from collections.abc import Generator, Mapping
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
from crlib.results import save
from crlib.sweeping.execution import Job, Outcome, run_job, versions
from crlib.sweeping.folder import Folder
from crlib.sweeping.kernel import OwnKernel
from crlib.sweeping.plan import DEFAULT_NOTEBOOK, read_plan

#: Each job's number with its outcome, in the order in which they finish.
Outcomes = Generator[tuple[int, Outcome], None, None]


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
        `completed` and `notebook`.

    Raises
    ------
    crlib.SweepError
        If cells failed. The others are finished and saved first.
    """
    plan = read_plan(file, notebook)
    cores = cpu_count() if workers is None else arguments.whole("workers", workers, 1)
    timeout = None if timeout is None else arguments.number("timeout", timeout, 0)
    folder = Folder(Path(out), plan)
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
        cells = plan.cells()
        missing = [cell for cell in cells if folder.result(cell) is None]
        own = plan.notebook_path != DEFAULT_NOTEBOOK.resolve()
        where = str(plan.notebook_path.parent) if own else None
        each = 1 if scheduler else max(cores // max(len(missing), 1), 1)
        jobs = [Job(plan.notebook, c.parameters, versions(), where, each, timeout) for c in missing]
        outcomes = (
            _on_cluster(jobs, scheduler)
            if scheduler and jobs
            else _here(jobs, cores, reuse=not own)
        )
        failures, done = [], len(cells) - len(missing)
        bar = tqdm(total=len(cells), initial=done, unit=" cells", disable=not progress)
        with closing(outcomes), bar:
            for number, outcome in outcomes:
                if report := folder.keep(missing[number], outcome):
                    failures.append(report)
                    bar.set_postfix(failed=len(failures))
                bar.update()
        results = folder.gather()
        if results["completed"].any():
            save(results, folder.root / "results.nc")
    if failures:
        headline = f"{len(failures)} of {len(cells)} cells failed. Run it again to retry them."
        raise SweepError("\n".join([headline, *failures]))
    return results


def _failed(job: Job, error: BaseException) -> Outcome:
    return Outcome(job.notebook.encode(), error=f"{type(error).__name__}: {error}")


def _here(jobs: list[Job], cores: int, reuse: bool) -> Outcomes:
    """Threads suffice: each only waits for a kernel, which is a process of its own.

    Starting a kernel takes seconds, so with `reuse` each thread keeps its own between cells. That
    is safe only for a notebook that is known to leave no state behind.
    """
    stop, pool = threading.Event(), ThreadPoolExecutor(cores)
    spare: dict[int, list[OwnKernel]] = {}

    def run(job: Job) -> Outcome:
        return run_job(job, stop, spare.setdefault(threading.get_ident(), []) if reuse else None)

    try:
        numbers = {pool.submit(run, job): i for i, job in enumerate(jobs)}
        for future in as_completed(numbers):
            number, error = numbers.pop(future), future.exception()
            yield number, _failed(jobs[number], error) if error else future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        for kernels in spare.values():
            for kernel in kernels:
                kernel.close()


def _on_cluster(jobs: list[Job], address: str) -> Outcomes:
    """Dask itself reruns the cells of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise SweepError(
            "A scheduler needs Dask. Install the project's extra: pip install '.[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=30, set_as_default=False)
    except OSError as error:
        raise SweepError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        numbers = {client.submit(run_job, job, pure=False): i for i, job in enumerate(jobs)}
        for future in distributed.as_completed(list(numbers), loop=client.loop):
            number = numbers.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # whatever a worker raised
                outcome = _failed(jobs[number], error)
            future.release()
            yield number, outcome
