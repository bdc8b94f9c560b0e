"""Runs one cell. A job and its outcome are plain data, so a worker needs no shared disk."""

import hashlib
import platform
import tempfile
import threading
import time
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

import crlib
from crlib.sweeping.kernel import OwnKernel
from crlib.sweeping.plan import OUTPUT, declared_parameters


@cache
def versions() -> dict[str, str]:
    """What a cell's numbers can depend on. The source counts, because a checkout can be edited."""
    source = hashlib.sha256()
    for path in sorted(Path(crlib.__file__).parent.rglob("*.py")):
        source.update(path.read_text(encoding="utf-8").encode())
    return {
        "crlib": crlib.__version__,
        "crlib_source": source.hexdigest()[:16],
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: version(name) for name in ("numpy", "scipy", "pandas", "xarray")},
    }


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


def run_job(
    job: Job, stop: threading.Event | None = None, spare: list[OwnKernel] | None = None
) -> Outcome:
    """Execute the notebook. Setting `stop` abandons it.

    Given a list of `spare` kernels, the job takes one from it, and returns it if all went well.
    """
    if job.versions != versions():
        differ = {k: v for k, v in versions().items() if job.versions.get(k) != v}
        error = f"the worker has other library versions, {differ}. Install the same ones there."
        return Outcome(job.notebook.encode(), error=error)
    with tempfile.TemporaryDirectory(prefix="crlib-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        executed, result = scratch / "executed.ipynb", scratch / "result.nc"
        saves = OUTPUT in declared_parameters(job.notebook)
        parameters = job.parameters | ({OUTPUT: str(result)} if saves else {})
        kernel = spare.pop() if spare else OwnKernel(job.cores)
        failure: str | None = "abandoned"
        try:
            failure = _execute(job, kernel, parameters, executed, stop or threading.Event())
        finally:
            if spare is None or failure or not kernel.running:
                kernel.close()
            else:
                kernel.disconnect()
                spare.append(kernel)
        if failure is None and saves and not result.exists():
            failure = f"the notebook saved nothing at the path in its parameter `{OUTPUT}`"
        return Outcome(
            executed.read_bytes() if executed.exists() else job.notebook.encode(),
            result.read_bytes() if failure is None and saves else None,
            failure,
        )


def _execute(
    job: Job, kernel: OwnKernel, parameters: dict[str, Any], path: Path, stop: threading.Event
) -> str | None:
    """Returns what went wrong, if anything did."""
    deadline = time.monotonic() + (job.timeout or float("inf"))
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.1):
            if stop.is_set() or time.monotonic() > deadline:
                kernel.destroy()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    folder = job.folder if job.folder and Path(job.folder).is_dir() else kernel.home.name
    try:
        papermill.execute_notebook(
            nbformat.reads(job.notebook, as_version=4),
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
    return None
