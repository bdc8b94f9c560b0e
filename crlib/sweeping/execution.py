"""Runs one cell. A job and its outcome are plain data, so a worker needs no shared disk."""

import json
import tempfile
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

from crlib.sweeping.fingerprint import MODULES, users_modules, versions
from crlib.sweeping.kernel import OwnKernel
from crlib.sweeping.plan import OUTPUT, declared_parameters

#: Runs after a user's notebook. No reading of the code could tell all that it imports.
LISTING = """import json, pathlib, sys
_ = [getattr(x, "__dict__", {{}}).get("__file__") for x in sys.modules.copy().values()]
pathlib.Path({!r}).write_text(json.dumps([x for x in _ if type(x) is type("")]))"""


@dataclass(frozen=True)
class Job:
    notebook: str
    parameters: dict[str, Any]
    versions: dict[str, str]
    #: Where the notebook runs, if the worker has that folder.
    folder: str | None
    cores: int
    timeout: float | None


@dataclass(frozen=True)
class Outcome:
    notebook: bytes
    result: bytes | None = None
    error: str | None = None


#: Each job's number with its outcome, in the order in which they finish.
Outcomes = Generator[tuple[int, Outcome], None, None]


def failed(job: Job, error: BaseException) -> Outcome:
    return Outcome(job.notebook.encode(), error=f"{type(error).__name__}: {error}")


def _mismatch(job: Job) -> str | None:
    here = versions(job.notebook, Path(job.folder) if job.folder else None)
    differ = {name: value for name, value in here.items() if job.versions.get(name) != value}
    return (
        (
            f"the worker has other library versions or other code, {differ}. Install the same "
            "there; or, if the code was edited during the sweep, run it again."
        )
        if differ
        else None
    )


def run_job(
    job: Job, abandoned: Callable[[], bool] = bool, spare: list[OwnKernel] | None = None
) -> Outcome:
    """Execute the notebook, unless and until it is `abandoned`.

    Given a list of `spare` kernels, the job takes one from it, and returns it if all went well.
    """
    if failure := _mismatch(job):
        return Outcome(job.notebook.encode(), error=failure)
    kernel, failure = spare.pop() if spare else OwnKernel(job.cores), "abandoned"
    try:
        with tempfile.TemporaryDirectory(dir=kernel.home.name, ignore_cleanup_errors=True) as name:
            executed, result = Path(name, "executed.ipynb"), Path(name, "result.nc")
            saves = OUTPUT in declared_parameters(job.notebook)
            parameters = job.parameters | ({OUTPUT: str(result)} if saves else {})
            failure = _execute(job, kernel, parameters, executed, abandoned) or _mismatch(job)
            if failure is None and saves and not result.exists():
                failure = f"the notebook saved nothing at the path in its parameter `{OUTPUT}`"
            return Outcome(
                executed.read_bytes() if executed.exists() else job.notebook.encode(),
                result.read_bytes() if failure is None and saves else None,
                failure,
            )
    finally:
        if spare is None or failure or not kernel.running:
            kernel.close()
        else:
            kernel.disconnect()
            spare.append(kernel)


def _execute(
    job: Job,
    kernel: OwnKernel,
    parameters: dict[str, Any],
    path: Path,
    abandoned: Callable[[], bool],
) -> str | None:
    """Returns what went wrong, if anything did."""
    deadline = time.monotonic() + (job.timeout or float("inf"))
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.1):
            if abandoned() or time.monotonic() > deadline:
                kernel.destroy()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    folder = job.folder if job.folder and Path(job.folder).is_dir() else kernel.home.name
    notebook, imported, began = (
        nbformat.reads(job.notebook, 4),
        path.with_suffix(".json"),
        time.time(),
    )
    if job.folder:
        notebook.cells.append(nbformat.v4.new_code_cell(LISTING.format(str(imported))))
    try:
        papermill.execute_notebook(
            notebook,
            str(path),
            parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            start_timeout=300,
            km=kernel,
            resources={"metadata": {"path": folder}},
        )
    except papermill.PapermillExecutionError as error:
        return f"{error.ename}: {error.evalue}"
    except (DeadKernelError, RuntimeError) as error:
        if time.monotonic() > deadline:
            return f"timed out after {job.timeout:g} s"
        return f"lost its kernel, perhaps for lack of memory ({error})"
    finally:
        finished.set()
        watcher.join()
    if job.folder and imported.exists():
        notebook = nbformat.read(path, 4)
        notebook.cells.pop()
        notebook.metadata[MODULES] = users_modules(json.loads(imported.read_text()), began)
        nbformat.write(notebook, path)
    return None
