"""Runs one cell. A job and its outcome are plain data, so a worker needs no shared disk."""

import ast
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import nbformat
from papermill.engines import NBClientEngine
from papermill.exceptions import PapermillExecutionError
from papermill.execute import raise_for_execution_errors
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook
from papermill.translators import PythonTranslator

from crlib.sweeping import sources
from crlib.sweeping.kernel import OwnKernel
from crlib.sweeping.notebook import OUTPUT, counts, names, parameters_cell, texts
from crlib.sweeping.plan import Plan


@dataclass(frozen=True)
class Job:
    plan: Plan
    parameters: dict[str, Any]
    cores: int
    timeout: float | None


@dataclass(frozen=True)
class Outcome:
    notebook: str
    error: str | None = None
    result: bytes | None = None
    used: sources.Used = field(default_factory=dict)


#: Each job's number with its outcome, in the order in which they finish.
Outcomes = Generator[tuple[int, Outcome], None, None]


def failed(job: Job, error: BaseException) -> Outcome:
    return Outcome(job.plan.notebook, f"{type(error).__name__}: {error}")


def here(jobs: list[Job], cores: int) -> Outcomes:
    """Threads suffice: each only waits for a kernel, which is a process of its own.

    A kernel takes seconds to start, so the default notebook, which leaves no state, reuses them.
    """
    stop, pool, spare = threading.Event(), ThreadPoolExecutor(cores), dict[int, OwnKernel]()

    def run(job: Job) -> Outcome:
        kernel, reuse = spare.pop(threading.get_ident(), None) or OwnKernel(job.cores), False
        try:
            outcome = run_job(job, kernel, stop.is_set)
            reuse = job.plan.is_default and not outcome.error
            return outcome
        finally:
            if reuse:
                spare[threading.get_ident()] = kernel
            else:
                kernel.close()

    try:
        numbers = {pool.submit(run, job): i for i, job in enumerate(jobs)}
        for future in as_completed(numbers):
            number, error = numbers.pop(future), future.exception()
            yield number, failed(jobs[number], error) if error else future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        for kernel in spare.values():
            kernel.close()


def run_job(job: Job, kernel: OwnKernel, abandoned: Callable[[], bool]) -> Outcome:
    """Execute the notebook, unless and until it is `abandoned`."""
    plan, result = job.plan, kernel.folder / "result.nc"
    result.unlink(missing_ok=True)
    parameters = job.parameters | ({OUTPUT: str(result)} if plan.saves else {})
    notebook = _parameterised(plan.notebook, parameters)
    watched = sources.named(texts(plan.notebook, job.parameters), plan.folder)
    watched |= {plan.folder / name for name in plan.inputs}
    folder = plan.folder if plan.folder.is_dir() and not plan.is_default else kernel.folder
    log, error, deadline = b"", None, time.monotonic() + (job.timeout or float("inf"))

    def after(cell: Any, **_: Any) -> None:
        nonlocal log
        log = kernel.log_file.read_bytes() if counts(cell) else log

    try:
        # papermill's execute_notebook would change the working directory of this whole process.
        with _stopped_when(lambda: abandoned() or time.monotonic() > deadline, kernel):
            notebook = NBClientEngine.execute_notebook(
                notebook,
                "python3",
                progress_bar=False,
                start_timeout=300,
                km=kernel,
                resources={"metadata": {"path": str(folder)}},
                on_cell_executed=after,
            )
        raise_for_execution_errors(notebook, None)
    except PapermillExecutionError as raised:
        error = f"{raised.ename}: {raised.evalue}"
    except RuntimeError as raised:
        error = f"lost its kernel, perhaps for lack of memory ({raised})"
        error = f"timed out after {job.timeout:g} s" if time.monotonic() > deadline else error
    if not error and plan.saves and not result.exists():
        error = f"the notebook saved nothing at the path in its parameter `{OUTPUT}`"
    if error:
        return Outcome(nbformat.writes(notebook), error)
    kernel.log_file.write_bytes(log)  # what only showed the result is not the next job's input
    used = sources.used(log, watched, plan.folder, kernel.folder, kernel.began)
    saved = result.read_bytes() if plan.saves else None
    return Outcome(nbformat.writes(notebook), None, saved, used)


def _parameterised(source: str, given: dict[str, Any]) -> Any:
    """If a default is computed from a given value, the cell is replayed with the values in it."""
    notebook = load_notebook_node(nbformat.reads(source, 4))
    notebook = parameterize_notebook(notebook, given, kernel_name="python3", language="python")
    if given.keys() & names(defaults := parameters_cell(source), ast.Load):
        lines = []
        for statement in defaults.body:
            own = [name for name in names(statement, ast.Store) if name in given]
            lines += [ast.unparse(statement)]
            lines += [f"{name} = {PythonTranslator.translate(given[name])}" for name in own]
        injected = next(x for x in notebook.cells if "injected-parameters" in x.metadata.tags)
        injected.source = "\n".join(lines)
    return notebook


@contextmanager
def _stopped_when(unwanted: Callable[[], bool], kernel: OwnKernel) -> Iterator[None]:
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.1):
            if unwanted():
                kernel.destroy()

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
        kernel.disconnect()
