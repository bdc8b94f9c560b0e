"""`sweep`: runs the missing cells, here or on a Dask cluster, and gathers the results."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Unpack

import xarray as xr
from filelock import FileLock, Timeout
from joblib import cpu_count
from tqdm import tqdm

from crlib.api.options import SweepOptions
from crlib.checking.validation import checked, showing
from crlib.errors import SweepError
from crlib.sweeping.folder import Folder
from crlib.sweeping.notebook import OUTPUT
from crlib.sweeping.plan import read_plan


@showing(SweepOptions)
def sweep(
    file: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    notebook: str | Path | None = None,
    **options: Unpack[SweepOptions],
) -> xr.Dataset:
    """Run a notebook through papermill for each cell of a grid, and gather the results.

    A cell that is already in `out` runs again only if its parameters, code, libraries or input
    files have changed.

    Parameters
    ----------
    file
        A sweep file, or its content as a dict: ``grid``, ``fixed``, and optionally ``cases``,
        ``notebook`` and ``inputs``.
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
    progress
        Whether to show a bar.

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
    plan, given = read_plan(file, notebook), checked("sweep", SweepOptions, options)
    folder, cells = Folder(Path(out).expanduser(), plan), plan.cells()
    if given.pop("dry_run"):
        folder.runs, changes = folder.survey()
        for number, cell in enumerate(cells):
            why = f"  (changed: {_listed(changes[number])})" if number in changes else ""
            print(f"{'done  ' if number in folder.runs else 'to run'}  {cell.label}{why}")
        return folder.stored(set_aside=False) or folder.gather()
    (folder.root / "cells").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder.root / ".lock").acquire(timeout=0)
    except Timeout:
        raise SweepError(
            f"Another sweep is writing to {out}. Wait, or use another folder."
        ) from None
    with lock:
        folder.tidy()
        folder.runs, failures = folder.survey()[0], []
        results = folder.stored(set_aside=True)
        if results is None or len(folder.runs) < len(cells):
            try:
                failures = _run_missing(folder, **given)
            finally:
                results = folder.write_results()
    if failures:
        headline = f"{len(failures)} of {len(cells)} cells failed. Run it again to retry them."
        raise SweepError("\n".join([headline, *failures]))
    if len(results) == 2:  # `completed` and `notebook`
        why = "saves no variable at" if plan.saves else "has no parameter"
        message = f"Nothing was gathered: the notebook {why} `{OUTPUT}`. "
        warnings.warn(f"{message}Save a Dataset with to_netcdf({OUTPUT}).", stacklevel=2)
    return results


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + ", ..." * (len(names) > 3)


def _run_missing(
    folder: Folder,
    workers: int | None,
    scheduler: str | None,
    timeout: float | None,
    progress: bool,
) -> list[str]:
    """Returns a report on each cell that failed."""
    from crlib.sweeping.cluster import on_cluster  # a finished sweep need not wait for papermill
    from crlib.sweeping.execution import Job, here

    cells, cores, failures = folder.plan.cells(), workers or cpu_count(), []
    missing = [number for number in range(len(cells)) if number not in folder.runs]
    each = 1 if scheduler else max(cores // max(len(missing), 1), 1)
    jobs = [Job(folder.plan, cells[number].parameters, each, timeout) for number in missing]
    outcomes = on_cluster(jobs, scheduler) if scheduler and jobs else here(jobs, cores)
    bar = tqdm(total=len(cells), initial=len(folder.runs), unit=" cells", disable=not progress)
    with closing(outcomes), bar:
        for job, outcome in outcomes:
            if report := folder.keep(missing[job], cells[missing[job]], outcome):
                failures.append(report)
                bar.set_postfix(failed=len(failures))
            bar.update()
    if changed := {x for k, each in folder.survey()[1].items() if k in folder.runs for x in each}:
        message = f"{_listed(sorted(changed))} changed while the sweep ran, or differs on a worker."
        warnings.warn(f"{message} Run it again to renew the cells that used it.", stacklevel=3)
    return failures
