import subprocess
import sys
from pathlib import Path

import nbformat
import pytest


@pytest.fixture
def papermill(tmp_path):
    """Runs a notebook as a reader would, in a folder outside the checkout."""

    def run(path, **parameters):
        flags = [part for name, value in parameters.items() for part in ("-p", name, str(value))]
        command = [Path(sys.executable).with_name("papermill"), path, "out.ipynb", *flags]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0 and "unknown parameter" not in result.stderr, result.stderr
        return nbformat.read(tmp_path / "out.ipynb", 4)

    return run
