from pathlib import Path

import nbformat
import psutil
import pytest

#: Records each run in `log`, and misbehaves on request.
BODY = """
import os, pathlib, subprocess, tempfile, time
helper = subprocess.Popen(["sleep", "300"])
with open(log + ".started", "a") as file:
    print(os.getpid(), helper.pid, tempfile.mkdtemp(), file=file)
with open(log, "a") as file:
    print(x, file=file)
while x in hold and not pathlib.Path(log + ".go").exists():
    time.sleep(0.05)
if x == "raise":
    raise ValueError("on purpose")
if x == "die":
    os._exit(1)
import xarray as xr
xr.Dataset({"echo": repr(x), "threads": os.environ["OMP_NUM_THREADS"]}).to_netcdf(output)
"""


@pytest.fixture(scope="session")
def write_notebook():
    """From the source of its parameters cell and of the others. Its kernel is absent."""

    def write(folder, *sources):
        cells = list(map(nbformat.v4.new_code_cell, sources))
        cells[0].metadata["tags"] = ["parameters"]
        kernel = {"name": "absent", "display_name": "?", "language": "python"}
        notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
        nbformat.write(notebook, folder / "own.ipynb")
        return folder / "own.ipynb"

    return write


@pytest.fixture
def own(tmp_path, write_notebook):
    """Makes the content of a sweep over a user's notebook."""
    write_notebook(tmp_path, "x = 0\nhold = []\nlog = ''\noutput = None", BODY)
    return lambda *x, **fixed: {
        "grid": {"x": list(x)},
        "fixed": {"log": str(tmp_path / "log"), **fixed},
        "notebook": str(tmp_path / "own.ipynb"),
    }


@pytest.fixture
def runs(tmp_path):
    (tmp_path / "log").touch()
    return lambda: sorted((tmp_path / "log").read_text().splitlines())


@pytest.fixture
def leftovers(tmp_path):
    """The cells' processes and temporary folders that still exist."""

    def exists(word):
        if not word.isdecimal():
            return Path(word).exists()
        try:
            return psutil.Process(int(word)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return lambda: list(filter(exists, (tmp_path / "log.started").read_text().split()))


@pytest.fixture
def wait_until():
    import time

    def wait_until(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)

    return wait_until
