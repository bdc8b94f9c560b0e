"""Runs jobs on a Dask cluster. Dask itself reruns those of a worker that dies."""

import logging
from contextlib import ExitStack, closing
from typing import Any

from crlib.errors import SweepError
from crlib.sweeping.execution import Job, Outcome, Outcomes, failed, run_job
from crlib.sweeping.kernel import OwnKernel
from crlib.sweeping.sources import versions

CONNECT_SECONDS = 30


def _run_on_worker(job: Job, wanted: dict[str, str]) -> Outcome:
    """Dask cannot stop a running task, so the task watches whether it is still wanted."""
    import distributed

    if differ := {name: x for name, x in versions().items() if wanted.get(name) != x}:
        error = f"the worker has other library versions, {differ}. Install the same there."
        return Outcome(job.plan.notebook, error)
    worker = distributed.get_worker()
    key = worker.get_current_task()

    def abandoned() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled" or "clos" in worker.status.name

    with closing(OwnKernel(job.cores)) as kernel:
        return run_job(job, kernel, abandoned)


def on_cluster(jobs: list[Job], address: str) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise SweepError(
            "A scheduler needs Dask. Install the project's extra: pip install '.[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise SweepError(f"No Dask scheduler answers at {address}: {error}") from None
    with ExitStack() as stack:
        # Dask logs a traceback when it gives up a lost scheduler, which the error below reports.
        for log in map(logging.getLogger, ("distributed.client", "distributed.utils")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        try:
            yield from _collected(stack.enter_context(client), jobs)
        except Exception as error:  # a lost connection takes many forms
            raise SweepError(
                f"The Dask scheduler at {address} was lost ({type(error).__name__}). Finished "
                "cells are kept; run the sweep again to resume."
            ) from None


def _collected(client: Any, jobs: list[Job]) -> Outcomes:
    import distributed

    futures = client.map(_run_on_worker, jobs, pure=False, wanted=versions())
    numbers = {future: number for number, future in enumerate(futures)}
    for future in distributed.as_completed(futures, loop=client.loop):
        number = numbers.pop(future)
        if future.status == "error":
            yield number, failed(jobs[number], future.exception())
        else:
            yield number, future.result()
        future.release()
