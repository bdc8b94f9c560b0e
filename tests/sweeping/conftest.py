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


@pytest.fixture
def own(tmp_path):
    """Makes the content of a sweep over a user's notebook."""
    parameters = nbformat.v4.new_code_cell("x = 0\nhold = []\nlog = ''\noutput = None")
    parameters.metadata["tags"] = ["parameters"]
    notebook = nbformat.v4.new_notebook(cells=[parameters, nbformat.v4.new_code_cell(BODY)])
    notebook.metadata["kernelspec"] = {"name": "absent", "display_name": "?", "language": "python"}
    nbformat.write(notebook, tmp_path / "own.ipynb")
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
